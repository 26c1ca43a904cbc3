import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Agent } from 'undici';
import { expect, onTestFinished, test } from 'vitest';
import { startServer } from '../../../../test/support/upstream.js';
import { withOneTrace } from './with-one-trace.js';

test('undici publishes a request as it is asked for, with headers that can still be changed', async () => {
  const instrument = ({ request }: any) => request.addHeader('traceparent', 'theirs');
  subscribe('undici:request:create', instrument);
  onTestFinished(() => void unsubscribe('undici:request:create', instrument));
  const { url } = await startServer((request, response) =>
    response.end(request.headers.traceparent),
  );
  const agent = new Agent();
  onTestFinished(() => agent.destroy());
  const send = () =>
    agent.request({ origin: url, path: '/', method: 'GET', headers: { traceparent: 'ours' } });
  const replies = await Promise.all([withOneTrace(send), withOneTrace(send), send()]);
  expect(await Promise.all(replies.map(({ body }) => body.text()))).toEqual([
    'theirs',
    'theirs',
    'ours, theirs',
  ]);
});
