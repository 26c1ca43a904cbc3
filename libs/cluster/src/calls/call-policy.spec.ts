import { expect, test, vi } from 'vitest';
import { Call, failure, faultOf, PluginApiError } from '#core';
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
