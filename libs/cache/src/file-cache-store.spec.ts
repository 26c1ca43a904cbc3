import { readdirSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderWith } from '../../../test/support/folder.js';
import { FileCacheStore } from './file-cache-store.js';

const keyOf = (index: number) => String(index).padStart(64, '0');

test('processes that share a folder keep it near its size, and clear away abandoned drafts', async () => {
  const draft = `${crypto.randomUUID()}.tmp`;
  const folder = folderWith({ [draft]: '' });
  utimesSync(join(folder, draft), 0, 0);
  const stores = [new FileCacheStore(folder, 50), new FileCacheStore(folder, 50)];
  for (let index = 0; index < 300; index++)
    await stores[index % 2].set(keyOf(index), { json: '1', expires: null });
  expect(readdirSync(folder).length).toBeLessThanOrEqual(56);
  expect(readdirSync(folder)).not.toContain(draft);
  expect([await stores[0].get(keyOf(0)), await stores[0].get(keyOf(265))]).toMatchObject([
    undefined,
    { json: '1' },
  ]);
});
