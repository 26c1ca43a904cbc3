// Bodies that are within the size limit, and a heap that cannot take them all.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { afterEach, beforeAll, expect, onTestFinished, test } from 'vitest';
import { formOf } from '../support/client.js';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';

const MB = 2 ** 20;
const JSON_TYPE = { 'content-type': 'application/json' };
const FORM_TYPE = { 'content-type': 'application/x-www-form-urlencoded' };

const listOf = (item: string, size: number) =>
  `[${`${item},`.repeat(size / (item.length + 1))}${item}]`;
const batchOf = (item: string, size: number) => `{"items":${listOf(item, size)}}`;
const ROWS = Buffer.from(batchOf(`{"sku":"A-1234","note":"${'n'.repeat(100)}"}`, 9 * MB));

const env = {
  NODE_OPTIONS: '--max-old-space-size=256',
  MCP__ENABLE: 'true',
  AUTH__RULES: '{"/mcp":"public"}',
};

inBothModes([fixture('large-bodies.ts')], env, (service, isCluster) => {
  const post = (path: string, body: unknown, headers: Record<string, string> = JSON_TYPE) =>
    service.send(`/api/v1/${path}`, { body, headers });
  const outcomeOf = async (...request: Parameters<typeof post>) => {
    const { status, body } = await post(...request);
    return body.code ?? status;
  };
  const heldCount = () => service.data('/api/v1/held');

  let pid: number;
  beforeAll(async () => void (pid = await service.data('/api/v1/pid')));
  afterEach(async () => {
    await service.data('/api/v1/release');
    expect(await service.data('/api/v1/pid')).toBe(pid);
    expect(service.seen.output).not.toContain('out of memory');
  });

  test('3 MB of empty objects reach the handler, and the store, jobs and events refuse them', async () => {
    const [list, batch] = [listOf('{}', 3 * MB), batchOf('{}', 3 * MB)];
    expect(await outcomeOf('class', list)).toBe(200);
    expect(await outcomeOf('schema', list)).toBe(200);
    for (const path of ['set', 'update'])
      expect((await post(path, batch)).body).toMatchObject({
        code: 'STORE_VALUE_TOO_LARGE',
        message: expect.stringMatching(/^The value for "key" would take more than 524288 bytes/),
      });
    for (const path of ['enqueue', 'emit', 'emit-durable'])
      expect((await post(path, batch)).body).toMatchObject({
        status: 413,
        message: expect.stringContaining('would take more than'),
      });
  });

  test.each(['{}', '[0]'])('3 MB of %s can be passed on, and 1 MB emitted', async (item) => {
    const [large, batch] = [batchOf(item, 3 * MB), batchOf(item, MB)];
    const { length } = JSON.parse(batch).items;
    expect((await post('forward', large)).data).toBe(JSON.parse(large).items.length);
    expect(await outcomeOf('emit', batch)).toBe(200);
    await expect.poll(() => service.data('/api/v1/heard')).toBe(length);
  });

  test('events that slow listeners hold have a bound, past which emit is refused', async () => {
    const emit = (size = MB) => outcomeOf('emit-slow', batchOf('{}', size));
    expect([await emit(), await emit(), await emit(10)]).toEqual([200, 'QUEUE_FULL', 200]);
    await service.data('/api/v1/release');
    await expect.poll(() => emit()).toBe(200);
    await expect.poll(heldCount).toBe(1);
  });

  test('jobs for which there is no memory wait for their turn', async () => {
    const batch = batchOf('{}', 480_000);
    for (let count = 0; count < 6; count++)
      expect(await outcomeOf('enqueue-slow', batch)).toBe(200);
    await sleep(1200);
    expect(await heldCount()).toBeOneOf([1, 2, 3]);
    await expect
      .poll(() => service.data('/api/v1/release').then(() => service.data('/api/v1/done')))
      .toBe(6);
  });

  test('one body that would not fit once it is parsed gets 413, however it comes', async () => {
    const [list, batch] = [listOf('{}', 9 * MB), batchOf('{}', 9 * MB)];
    const file = new File([list], 'items.json', { type: 'application/json' });
    const withLongNumber = `{"items":[12345678901234567891,${listOf('{}', 3 * MB)}]}`;
    const requests: Parameters<typeof post>[] = [
      ['any', batch],
      ['any', gzipSync(batch), { ...JSON_TYPE, 'content-encoding': 'gzip' }],
      [
        'any',
        Buffer.from(batchOf('{}', 4.9 * MB), 'utf16le'),
        { 'content-type': 'application/json; charset=utf-16le' },
      ],
      ['any', withLongNumber],
      ['any', `items=${list}`, FORM_TYPE],
      ['any', formOf({ items: list }), {}],
      ['any', formOf({ items: file }), {}],
      ['wide', listOf('{}', 3 * MB)],
    ];
    const call = `{"jsonrpc":"2.0","id":1,"method":"ping","params":${batch}}`;
    expect(await service.status('/mcp', { body: call, headers: JSON_TYPE })).toBe(413);
    // A replica reads a body with the same code, and each of these takes a while.
    for (const [index, request] of requests.slice(0, isCluster ? 1 : undefined).entries())
      expect([index, await outcomeOf(...request)]).toEqual([index, 'BODY_TOO_LARGE']);
  });

  if (!isCluster)
    test('a form is decoded in little more memory than its text', async () => {
      for (const unit of ['%41', '+'])
        expect(await outcomeOf('set', `a=${unit.repeat((9 * MB) / unit.length)}`, FORM_TYPE)).toBe(
          'STORE_VALUE_TOO_LARGE',
        );
      expect(await outcomeOf('set', `a${'[bc]'.repeat(2 * MB)}=1`, FORM_TYPE)).toBe(
        'VALIDATION_FAILED',
      );
    });

  const floods: [number, string, unknown, Record<string, string>][] = [
    [40, 'JSON', ROWS, JSON_TYPE],
    [10, 'gzip', gzipSync(ROWS), { ...JSON_TYPE, 'content-encoding': 'gzip' }],
    [10, 'a form', Buffer.from(`items=${'x'.repeat(9 * MB)}`), FORM_TYPE],
  ];
  test.for(isCluster ? floods.slice(0, 1) : floods)(
    'of %i bodies of 9 MB as %s, those with no room get 503',
    async ([count, , body, headers]) => {
      const replies: Awaited<ReturnType<typeof post>>[] = [];
      const all = Array.from({ length: count }, async () =>
        replies.push(await post('hold', body, headers)),
      );
      await expect.poll(async () => replies.length + (await heldCount())).toBe(count);
      expect(replies.length).toBeGreaterThan(count - 5);
      for (const { body, headers } of replies)
        expect([body.code, headers.get('retry-after')]).toEqual(['QUEUE_FULL', '1']);
      expect(await outcomeOf('any', batchOf('{"a":1}', 30_000))).toBe(200);

      await service.data('/api/v1/release');
      await Promise.all(all);
      expect(replies.at(-1)!.status).toBe(200);
      expect(await outcomeOf('any', body, headers)).toBe(200);
    },
  );

  test('a body counts for as long as its handler runs, also once the client has left', async () => {
    const [body, leaving] = [batchOf('{}', 3 * MB), new AbortController()];
    const options = { body, headers: JSON_TYPE, signal: leaving.signal };
    const left = service.send('/api/v1/hold', options).catch(() => undefined);
    await expect.poll(heldCount).toBe(1);
    leaving.abort();
    await left;
    expect(await outcomeOf('any', body)).toBe('QUEUE_FULL');
    await service.data('/api/v1/release');
    expect(await outcomeOf('any', body)).toBe(200);
  });

  if (isCluster)
    test('a replica that is called by name refuses what it has no room for', async () => {
      const statuses = (await post('fan-out', batchOf('{}', MB / 2))).data;
      expect(new Set(statuses)).toEqual(new Set([200, 'QUEUE_FULL']));
    });

  test('clients that lie or stall do not shut out the others', async () => {
    const stall = async (framing: string, bytes: Buffer | string) => {
      const socket = connect(Number(new URL(service.url).port), '127.0.0.1');
      onTestFinished(() => void socket.destroy());
      await once(socket, 'connect');
      socket.write(
        `POST /api/v1/any HTTP/1.1\r\nHost: a\r\nContent-Type: application/json\r\n${framing}\r\n\r\n`,
      );
      await new Promise((resolve) => socket.write(bytes, resolve));
    };
    for (let count = 0; count < 8; count++) {
      await stall(`Content-Length: ${ROWS.length}`, '{');
      await stall(`Content-Length: ${ROWS.length}`, ROWS.subarray(0, -1));
      await stall('Transfer-Encoding: chunked', `${(9 * MB).toString(16)}\r\n${' '.repeat(MB)}`);
    }
    await sleep(1200);
    await expect.poll(() => outcomeOf('any', ROWS), { interval: 500 }).toBe(200);
  });
});
