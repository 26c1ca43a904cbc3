import {
  mkdirSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import { framex, ROOT } from '../support/process.js';

const CACHE = `${ROOT}node_modules/.cache/framex`;

/** A plugin that answers with a word, and with whether its process has loaded swc. */
function project() {
  const sourceOf = (word: string) =>
    pluginSource('foo', {
      result: `['${word}', /swc\\.[\\w-]+\\.node/.test(process.report.getReport().sharedObjects)]`,
    });
  const cwd = folderWith({ 'foo.ts': sourceOf('one') });
  const call = async () =>
    (await framex(['call', '/api/v1/foo', '--load-plugins', 'foo'], { cwd })).json();
  return { cwd, call, edit: (word: string) => writeFiles(cwd, { 'foo.ts': sourceOf(word) }) };
}

/** The file whose source map names the folder. Other tests write beside it meanwhile. */
function keptFor(cwd: string) {
  const files = readdirSync(CACHE, { withFileTypes: true })
    .filter((entry) => entry.isFile() && !entry.name.includes('.'))
    .map(({ name }) => join(CACHE, name))
    .filter((file) =>
      atob(/base64,([\w+/=]{400})/.exec(readFileSync(file, 'utf8'))?.[1] ?? '').includes(cwd),
    );
  expect(files).toHaveLength(1);
  onTestFinished(() => rmSync(files[0], { recursive: true }));
  return files[0];
}

test('a file is compiled once, and again after an edit that keeps its size and time', async () => {
  const { cwd, call, edit } = project();
  expect([await call(), await call()]).toEqual([
    ['one', true],
    ['one', false],
  ]);

  const { atime, mtime } = statSync(join(cwd, 'foo.ts'));
  edit('two');
  utimesSync(join(cwd, 'foo.ts'), atime, mtime);
  expect(await call()).toEqual(['two', true]);
  expect(statSync(keptFor(cwd)).mode & 0o777).toBe(0o600);
});

test('what was cut short is compiled again, and what cannot be kept still runs', async () => {
  const { cwd, call } = project();
  await call();
  const file = keptFor(cwd);
  writeFileSync(file, readFileSync(file).subarray(0, 200));
  expect(await call()).toEqual(['one', true]);

  rmSync(file);
  mkdirSync(file);
  expect(await call()).toEqual(['one', true]);
  expect(readdirSync(CACHE).filter((name) => join(CACHE, name).startsWith(`${file}.`))).toEqual([]);
});
