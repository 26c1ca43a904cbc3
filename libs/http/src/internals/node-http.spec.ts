import { once } from 'node:events';
import { Agent, createServer, get } from 'node:http';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { ExpressAdapter } from '@nestjs/platform-express';
import express from 'express';
import { expect, test } from 'vitest';
import { startServer } from '../../../../test/support/upstream.js';
import { injectRequest } from './inject-request.js';
import { addedConnectionListeners, filterIncoming, stopAccepting } from './node-http.js';

test('the close of net.Server refuses new connections, and leaves an idle one open', async () => {
  const { server, url } = await startServer((_, response) => response.end('ok'));
  const agent = new Agent({ keepAlive: true });
  const ask = async (options) => text((await once(get(url, options), 'response'))[0]);
  await ask({ agent });
  stopAccepting(server);
  expect(await ask({ agent })).toBe('ok');
  await expect(ask({ agent: false })).rejects.toThrow('ECONNREFUSED');
});

test('a server has one connection listener of its own', () => {
  const listener = () => undefined;
  expect(addedConnectionListeners(createServer().on('connection', listener))).toEqual([listener]);
});

test("each chunk of a body arrives through the request's push", async () => {
  const { url } = await startServer(async (request, response) => {
    let seen = 0;
    filterIncoming(request, (chunk) => ((seen += chunk?.length ?? 0), chunk === null));
    response.end(`${(await text(request)).length} read, ${seen} seen`);
  });
  expect(await (await fetch(url, { method: 'POST', body: 'x'.repeat(200_000) })).text()).toBe(
    '0 read, 200000 seen',
  );
});

test("Node's messages, Express and its parsers work with no socket", async () => {
  const app = express().post('/', express.json(), (request, response) =>
    response.status(201).json([request.ip, request.body]),
  );
  const headers = { 'content-type': 'application/json', 'content-length': '3' };
  const seen: unknown[] = [];
  await new Promise<void>((end, fail) =>
    injectRequest(
      new ExpressAdapter(app),
      { method: 'POST', url: '/', headers, remoteAddress: '127.0.0.2' },
      Readable.from([Buffer.from('[1]')]),
      {
        head: (status) => seen.push(status),
        write: (chunk) => void seen.push(String(chunk)),
        end,
        fail,
      },
    ),
  );
  expect(seen).toEqual([201, '["127.0.0.2",[1]]']);
});

test('with no socket, the messages tell the same buffer sizes as with one', async () => {
  const seen: unknown[] = [];
  const app = express().get('/', ({ readableHighWaterMark }, response) => {
    const { writableHighWaterMark, writableLength, writableCorked } = response;
    seen.push({ readableHighWaterMark, writableHighWaterMark, writableLength, writableCorked });
    response.end();
  });
  await fetch((await startServer(app)).url);
  await new Promise<void>((end, fail) =>
    injectRequest(new ExpressAdapter(app), { method: 'GET', url: '/', headers: {} }, undefined, {
      head: () => undefined,
      write: () => undefined,
      end,
      fail,
    }),
  );
  expect(seen).toEqual([seen[0], seen[0]]);
});
