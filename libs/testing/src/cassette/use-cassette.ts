import { once } from 'node:events';
import {
  createServer,
  type IncomingMessage,
  request as httpRequest,
  type ServerResponse,
} from 'node:http';
import { request as httpsRequest } from 'node:https';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { type Detour, UPSTREAM_CHANNEL } from '#proxy';
import { Tape, type TapedRequest } from './tape.js';

export interface Cassette {
  /** Lets upstream requests go to the network again. */
  eject(): Promise<void>;
}

/**
 * Records what the proxy and its upstreams say if `file` does not exist, and replays it if it does.
 * Call it before the app is made, so that the upstreams' documents are on it too.
 *
 * @example
 * const cassette = await useCassette('test/cassettes/billing.json');
 * onTestFinished(() => cassette.eject());
 */
export async function useCassette(file: string | URL): Promise<Cassette> {
  const name = file instanceof URL ? fileURLToPath(file) : file;
  const tape = new Tape(name);

  // A server on loopback, so that the proxy runs as it does in production, sockets and all.
  const server = createServer((incoming, response) => {
    readRequest(incoming).then(
      (request) =>
        tape.replaying ? replay(tape, name, request, response) : record(tape, request, response),
      () => response.destroy(),
    );
  });
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const divert = (message: unknown): void => {
    const detour = message as Detour;
    detour.via = { origin, base: `/${Buffer.from(detour.origin).toString('base64url')}` };
  };
  UPSTREAM_CHANNEL.subscribe(divert);

  return {
    async eject() {
      UPSTREAM_CHANNEL.unsubscribe(divert);
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}

async function readRequest(incoming: IncomingMessage): Promise<TapedRequest> {
  const [, origin = '', url = '/'] = /^\/([\w-]+)(.*)$/.exec(incoming.url ?? '') ?? [];
  return {
    origin: Buffer.from(origin, 'base64url').toString(),
    url,
    method: incoming.method ?? 'GET',
    headers: incoming.headers,
    body: await buffer(incoming),
  };
}

function replay(tape: Tape, name: string, request: TapedRequest, response: ServerResponse): void {
  const reply = tape.play(request);
  if (reply) return void response.writeHead(reply.status, reply.headers).end(reply.body);
  const message = `${request.method} ${request.url.split('?')[0]} with this input is not on the cassette ${name}. Delete the file to record anew.`;
  response.writeHead(502, { 'content-type': 'application/json' }).end(JSON.stringify({ message }));
}

function record(tape: Tape, request: TapedRequest, response: ServerResponse): void {
  const { origin, url: path, method, body } = request;
  // Uncompressed, so that a secret in a reply can be found.
  const headers = { ...request.headers, host: new URL(origin).host, 'accept-encoding': 'identity' };
  const outgoing = (origin.startsWith('https:') ? httpsRequest : httpRequest)(
    origin,
    { method, path, headers, agent: false },
    (reply) => {
      const { statusCode: status = 502, headers: replyHeaders } = reply;
      const chunks: Buffer[] = [];
      let kept = false;
      // Also when the caller leaves a stream early: the replay then needs no more than it read.
      const keep = (): void => {
        if (!kept)
          tape.record(request, { status, headers: replyHeaders, body: Buffer.concat(chunks) });
        kept = true;
      };
      reply
        .on('data', (chunk: Buffer) => chunks.push(chunk))
        .on('end', keep)
        .on('error', () => response.destroy());
      response.once('close', keep).writeHead(status, replyHeaders);
      reply.pipe(response);
    },
  );
  response.once('close', () => outgoing.destroy());
  outgoing.on('error', () => response.destroy()).end(body);
}
