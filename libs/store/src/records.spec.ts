import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { collect } from '../../../test/support/client.js';
import { folderWith } from '../../../test/support/folder.js';
import { LmdbBackend } from './lmdb-backend.js';
import { Records } from './records.js';
import { ScopedStore } from './scoped-store.js';
import { exportStore, importStore } from './store-archive.js';

function open() {
  const backend = new LmdbBackend(join(folderWith(), 'store'));
  const records = new Records(backend);
  onTestFinished(() => records.close());
  return { backend, records, store: new ScopedStore(records, { plugin: 'a' }) };
}

const entriesOf = async (backend) => (await collect(backend.entries())).flat();

// What format 1 is. Users have stored this, so it must keep opening.
const ARCHIVE =
  '{"framexStore":1}\n{"plugin":"a","user":"7","key":"k","value":{"n":1},"expires":9999999999999}\n{"records":1}\n';

test('format 1 opens, on a back end and as an archive', async () => {
  const [stored, imported] = [open(), open()];
  await stored.backend.swap('format', Buffer.from('1'), 0);
  await stored.backend.swap(
    '820e20e3b99ecc84c5f98ee27dbc7d16.33e16bc480019ee4a86b6fb0c02650da',
    Buffer.from(ARCHIVE.split('\n')[1]),
    0,
  );
  await importStore(imported.records, ARCHIVE, 'file');
  for (const { store, records } of [stored, imported]) {
    expect([
      await store.scope({ user: 7 }).get('k'),
      (await collect(exportStore(records))).join(''),
    ]).toEqual([{ n: 1 }, ARCHIVE]);
  }
});

test('a newer format is refused, and nothing is written to it', async () => {
  const { backend, store, records } = open();
  await backend.swap('format', Buffer.from('2'), 0);
  for (const use of [store.get('k'), store.set('k', 1), store.list()])
    await expect(use).rejects.toThrow(
      'has format 2, and this FrameX reads format 1. Upgrade FrameX.',
    );
  await expect(importStore(records, ARCHIVE.replace(':1}', ':2}'), 'file')).rejects.toThrow(
    'file has format 2',
  );
  expect(await entriesOf(backend)).toEqual([]);
});

test.each([
  ['{}', 'not an archive'],
  [ARCHIVE.slice(0, -16), 'cut short'],
  [ARCHIVE.replace('{"records":1}', '{"plugin":"a"}\n{"records":2}'), 'line 3: it is not a record'],
])('a damaged archive imports nothing', async (text, message) => {
  const { records, backend } = open();
  await expect(importStore(records, text, 'file')).rejects.toThrow(message);
  expect(await entriesOf(backend)).toEqual([]);
});

test('an update that throws changes nothing, and one that does not keeps the expiry', async () => {
  const { store, records } = open();
  await store.set('k', 1, { ttl: 100 });
  await expect(store.update('k', () => Promise.reject(new Error('no')))).rejects.toThrow('no');
  await store.update<number>('k', (value) => value! + 1);
  expect(await records.read({ plugin: 'a' }, 'k')).toMatchObject({
    value: 2,
    expires: expect.any(Number),
  });
});

test('pages give each key once, in order, and expired keys go without holding a list up', async () => {
  const { store, backend } = open();
  const keys = Array.from({ length: 500 }, (_, index) => `k${index}`).sort();
  await Promise.all(
    keys.flatMap((key) => [store.set(key, key), store.set(`${key}old`, 0, { ttl: 0.001 })]),
  );
  const { swap } = backend;
  let proceed;
  const held = new Promise((resolve) => (proceed = resolve));
  backend.swap = (...args) => held.then(() => swap.apply(backend, args));

  const pages = [await store.list('', { limit: 150 })];
  while (pages.at(-1)!.length)
    pages.push(await store.list('k', { limit: 150, after: pages.at(-1)!.at(-1)!.key }));
  expect(pages.map(({ length }) => length)).toEqual([150, 150, 150, 50, 0]);
  expect(pages.flat().map(({ value }) => value)).toEqual(keys);
  proceed();
  await expect.poll(async () => (await entriesOf(backend)).length).toBe(500);
  await expect(store.list('', { limit: 0 })).rejects.toThrow('limit must be');
});

test('LMDB deletes a key only at the revision that was read', async () => {
  const { backend } = open();
  await backend.swap('key', Buffer.from('old'), 0);
  const { revision } = (await backend.read('key'))!;
  await backend.swap('key', Buffer.from('new'), revision);
  expect([
    await backend.swap('key', undefined, revision),
    String((await backend.read('key'))?.bytes),
  ]).toEqual([false, 'new']);
});
