import { expect, onTestFinished, test, vi } from 'vitest';
import { Call, failure, faultOf, PluginApiError } from '#core';
import { noReplica } from '../wire/channels.js';
import { withRetries } from './call-policy.js';

const lost = failure('REPLICA_LOST', 'gone');

test.each([
  ['lost on this hop', lost, true, 3],
  ['lost on a later hop', new PluginApiError({ ...faultOf(lost), relayed: true }), true, 1],
  ['lost, with a body that cannot be sent again', lost, false, 1],
  ['refused', failure('QUEUE_FULL', 'busy'), true, 1],
])('a call that was %s is sent as often as it may be', async (_, error, canResend, times) => {
  const send = vi.fn(() => Promise.reject(error));
  await expect(withRetries(Call.root({}), 2, send, () => canResend)).rejects.toBe(error);
  expect(send).toHaveBeenCalledTimes(times);
});

test('a lost call that finds no replica for ten seconds fails as lost, since it may have run', async () => {
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => void vi.useRealTimers());
  const send = vi.fn(() => {
    vi.advanceTimersByTime(4000);
    return Promise.reject(send.mock.calls.length > 1 ? noReplica({ what: 'it' }) : lost);
  });
  await expect(withRetries(Call.root({}), 1, send)).rejects.toBe(lost);
  expect(send).toHaveBeenCalledTimes(4);
});
