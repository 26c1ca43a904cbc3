import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { type Call, codeForStatus, isErrorStatus, PluginApiError, type Upgrade } from '#core';
import { withoutKey } from './conceal-key.js';
import { createAgent } from './create-agent.js';
import { replyHeaders, requestHeaders } from './relay-headers.js';
import { sayGoodbye } from './say-goodbye.js';
import type { Replied, UpstreamTarget } from './upstream-target.js';

/** They tell a client that is refused what to do. */
const OF_REFUSAL = ['www-authenticate', 'retry-after', 'sec-websocket-version'];

/** Joins a client's WebSocket to the upstream's own `path`. Resolves when either side has closed. */
export function relayWebSocket(
  target: UpstreamTarget,
  upgrade: Upgrade,
  path: string,
  call: Call,
): Promise<void> {
  const { request, head, accept } = upgrade;
  const { socket } = request;
  const { origin, base } = target.address;
  const url = base + path + (/\?[^#]*/.exec(request.url ?? '')?.[0] ?? '');
  const headers = {
    ...requestHeaders(target, request, path, call),
    connection: 'Upgrade',
    upgrade: 'websocket',
  };

  const connect = (replied: Replied): Promise<void> =>
    new Promise((resolve, reject) => {
      const follow = (outgoing: ClientRequest): void => {
        const fail = (error: Error): void => {
          reject(error);
          outgoing.destroy();
        };
        const stopListening = call.onAbort(fail);
        // http-proxy would hang up without a word, and pass on the body of a path that only looks like a WebSocket's.
        outgoing.removeAllListeners('error').on('error', (error) => fail(target.explain(error)));
        outgoing
          .removeAllListeners('response')
          .on('response', ({ statusCode = 502, headers: given }) => {
            replied(statusCode);
            const advice = OF_REFUSAL.filter((name) => given[name]).map((name) => [
              name,
              withoutKey(String(given[name]), target.keyFor(path)),
            ]);
            const status = isErrorStatus(statusCode) ? statusCode : 502;
            fail(
              new PluginApiError({
                status,
                code: codeForStatus(status),
                message: `The upstream refused the WebSocket with status ${statusCode}`,
                headers: Object.fromEntries(advice) as Record<string, string>,
              }),
            );
          });
        outgoing.setTimeout(target.timeout * 1000, () =>
          fail(target.explain({ code: 'ETIMEDOUT' })),
        );
        outgoing.prependListener('upgrade', (reply: IncomingMessage, upstream: Socket) => {
          replied(101);
          stopListening();
          accept();
          reply.headers = {
            ...replyHeaders(target, reply.headers, path, request),
            connection: 'Upgrade',
            upgrade: 'websocket',
          };
          // Whatever one side has sent still reaches the other.
          upstream.once('close', () => socket.destroySoon());
          socket.once('close', () => (upstream.destroySoon(), resolve()));
        });
        // After http-proxy has joined the two, or a listener would take the first bytes from it.
        outgoing.on('upgrade', (_, upstream: Socket) => sayGoodbye(upgrade, upstream, call));
      };
      createProxyMiddleware({
        target: origin,
        agent: createAgent(origin),
        changeOrigin: !target.keepsHost,
        ejectPlugins: true,
        plugins: [
          (server) => {
            // By the next tick, http-proxy has added the listeners that ours replace.
            server.on('proxyReqWs', (outgoing) => process.nextTick(follow, outgoing));
            server.on('error', (error) => reject(target.explain(error)));
          },
        ],
      }).upgrade(Object.assign(request, { url, headers }), socket, head);
    });
  return target.attempt(call, false, connect);
}
