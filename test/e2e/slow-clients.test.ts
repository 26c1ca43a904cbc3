import { setTimeout as sleep } from 'node:timers/promises';
import { Req, UploadedFile, UseInterceptors } from '@nestjs/common';
import { FileInterceptor } from '@nestjs/platform-express';
import { Arg, OnRequest, Plugin } from 'framex';
import { expect, onTestFinished, test } from 'vitest';
import { startApp } from '../support/app.js';
import { startCluster } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { beginPost, openSocket } from '../support/socket.js';
import { documentOf, sendJson, startProxy, startUpstream } from '../support/upstream.js';

const post = { methods: ['POST' as const] };
const running = { now: 0, most: 0 };

@Plugin({ name: 'desk', version: '1' })
class Desk {
  @OnRequest('/quick') quick() {
    return 'quick';
  }

  @OnRequest('/json', post)
  async json(@Arg('model', { type: Object }) model: object) {
    running.most = Math.max(running.most, ++running.now);
    await sleep(50);
    running.now--;
    return model;
  }

  @OnRequest('/file', post)
  @UseInterceptors(FileInterceptor('file'))
  file(@UploadedFile() file) {
    return file.size;
  }

  @OnRequest('/bytes', post)
  async bytes(@Req() request) {
    await sleep(Number(request.query.wait ?? 0));
    let size = 0;
    for await (const chunk of request) size += chunk.length;
    return size;
  }
}

const MULTIPART = {
  type: 'multipart/form-data; boundary=b',
  start: '--b\r\nContent-Disposition: form-data; name="file"; filename="a"\r\n\r\nab',
};
const BYTES = { type: 'application/octet-stream' };
const TIMED_OUT = /^HTTP\/1.1 408 [^]*Connection: close[^]*server.body_timeout[^]*"BODY_TIMEOUT"/;
const desk = (
  bodyTimeout: number,
  settings: object = { baseIngressConfig: { maxOngoingRequests: 2 } },
) =>
  startApp({
    plugins: [Desk],
    settings: { ...settings, server: { bodyTimeout, ...settings['server'] } },
  });

function trickle(opened: { socket }[]) {
  const timer = setInterval(() => opened.forEach(({ socket }) => socket.write(' ')), 100);
  onTestFinished(() => clearInterval(timer));
}

test.each([
  ['json', {}],
  ['json', { start: '' }],
  ['json', { type: 'application/x-www-form-urlencoded' }],
  ['file', MULTIPART],
  ['bytes', BYTES],
])('thirteen silent bodies at /%s get 408, and leave their places', async (path, body) => {
  const { url, data } = await desk(0.5);
  const stalled = await Promise.all(
    Array.from({ length: 13 }, () => beginPost(url, `/api/v1/${path}`, body)),
  );
  for (const { closed } of stalled) expect(await closed).toMatch(TIMED_OUT);
  expect(await data('/api/v1/quick')).toBe('quick');
});

test('bodies that trickle keep no place at the ingress, and the cap holds once they are whole', async () => {
  const { url, data } = await desk(600, { server: { ingressConfig: { maxOngoingRequests: 2 } } });
  const slow = await Promise.all(
    Array.from({ length: 13 }, () => beginPost(url, '/api/v1/json', { length: 8, start: '{"a"' })),
  );
  expect(await data('/api/v1/quick')).toBe('quick');
  running.most = 0;
  for (const { socket } of slow) socket.write(':12}');
  for (const { received } of slow) await expect.poll(received).toContain('"data":{"a":12}');
  expect(running.most).toBe(2);
});

test('a handler that reads a trickle gives way to the calls that wait for its place', async () => {
  const { url, data } = await desk(0.5);
  const slow = await Promise.all([1, 2, 3].map(() => beginPost(url, '/api/v1/bytes', BYTES)));
  trickle(slow);
  await sleep(100);
  expect(await data('/api/v1/quick')).toBe('quick');
  expect(await slow[0].closed).toMatch(/^HTTP\/1.1 408 [^]*too slowly/);
});

test('a long, live upload passes, and so does one that we are slow to read', async () => {
  const { url, data } = await desk(1);
  const live = await beginPost(url, '/api/v1/bytes', { ...BYTES, length: 26 });
  trickle([live]);
  expect(await data('/api/v1/bytes?wait=2500', { body: Buffer.alloc(4_000_000) })).toBe(4_000_000);
  await expect.poll(live.received, { timeout: 10_000 }).toContain('"data":26');
});

test('a silent body on its way upstream gets 408, and the upstream is let go', async () => {
  let closed = false;
  const upstream = await startUpstream(documentOf(['POST /up']), (request, response) =>
    request
      .on('close', () => (closed = true))
      .on('end', () => sendJson(response, 1))
      .resume(),
  );
  const { url } = await startProxy({ proxyUrls: [upstream.url] }, { server: { bodyTimeout: 0.5 } });
  expect(await (await beginPost(url, '/up')).closed).toMatch(TIMED_OUT);
  await expect.poll(() => closed).toBe(true);
});

test('a silent body on its way to a replica gets 408', async () => {
  const members = `@framex.OnRequest('/take', { methods: ['POST'] }) take(@framex.Arg('model', { type: Object }) model) { return model; }`;
  const { url, data } = await startCluster({ SERVER__BODY_TIMEOUT: '0.5' }, [
    '--load-plugins',
    folderWith({ 'a.ts': pluginSource('a', { members }) }),
  ]);
  expect(await (await beginPost(url, '/api/v1/take')).closed).toMatch(TIMED_OUT);
  expect(await data('/api/v1/take', { json: { a: 1 } })).toEqual({ a: 1 });
});

test('on a replica, a body may wait for its reader or its place, and a trickle gives way', async () => {
  const members = `@framex.OnRequest('/bytes', { methods: ['POST'] }) async bytes(@Req() request) {
    await new Promise((resolve) => setTimeout(resolve, Number(request.query.wait ?? 0)));
    let size = 0;
    for await (const chunk of request) size += chunk.length;
    return size;
  }`;
  const source = `import { Req } from '@nestjs/common';\n${pluginSource('a', { members })}`;
  const { url, data } = await startCluster(
    { SERVER__BODY_TIMEOUT: '1', UNITS__A__MAX_ONGOING_REQUESTS: '1' },
    ['--load-plugins', folderWith({ 'a.ts': source })],
  );
  const sizes = [1000, 4_000_000];
  const late = sizes.map((size) => data('/api/v1/bytes?wait=1500', { body: Buffer.alloc(size) }));
  expect(await Promise.all(late)).toEqual(sizes);

  const slow = await Promise.all([1, 2].map(() => beginPost(url, '/api/v1/bytes', BYTES)));
  trickle(slow);
  expect(await Promise.race(slow.map(({ closed }) => closed))).toMatch(
    /^HTTP\/1.1 408 [^]*too slowly/,
  );
});

test('a client that pipelines requests and leaves keeps no place', async () => {
  const { url, data } = await desk(600, { server: { ingressConfig: { maxOngoingRequests: 2 } } });
  for (let round = 0; round < 3; round++) {
    const { socket } = await openSocket(url);
    socket.write(
      'POST /api/v1/bytes?wait=300 HTTP/1.1\r\nHost: a\r\n\r\nGET /api/v1/quick HTTP/1.1\r\nHost: a\r\n\r\n',
    );
    await sleep(100);
    socket.destroy();
  }
  expect(await data('/api/v1/quick')).toBe('quick');
});
