import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderWith, pluginSource } from '../support/folder.js';
import { framex, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

const word = (text: string) => `export default '${text}' as string;`;
/** What is imported, and what it exports. */
const IMPORTS = {
  '@shared/money.js': 'money',
  '@shared/money': 'money',
  '@shared/tax': 'tax',
  '@second/rate.js': 'rate',
  '~config': 'config',
  'shared/money': 'money',
  '#shared/money.js': 'money',
  '#built/money.js': 'money',
  '@shared/data.json': 'data',
  './made.js': 'made',
  linked: 'source',
  'installed/deep': 'deep',
  events: 'builtin',
};

test.for(['--no-use-cluster', '--use-cluster'])(
  'imports resolve as tsc has them, on threads too (%s)',
  async (mode, { skip }) => {
    skip(mode === '--use-cluster' && !NATS);
    const names = Object.keys(IMPORTS);
    const root = folderWith({
      'base.json': `{ // A comment, and a comma too many.
      "compilerOptions": { "baseUrl": "app/src", "customConditions": ["source"], "paths": {
        "@shared/*": ["shared/*"], "@second/*": ["absent/*", "other/*"], "~config": ["config.ts"], "installed/*": ["types/*"], } } }`,
      'app/tsconfig.json':
        '{ "extends": "../base.json", "compilerOptions": { "rootDir": "src", "outDir": "dist", "rootDirs": ["src", "generated"] } }',
      'app/generated/made.ts': word('made'),
      'app/package.json':
        '{ "type": "module", "imports": { "#shared/*": "./src/shared/*", "#built/*": "./dist/shared/*" } }',
      'app/src/shared/money.ts': word('money'),
      'app/src/shared/tax/index.ts': word('tax'),
      'app/src/shared/data.json': '"data"',
      'app/src/other/rate.ts': word('rate'),
      'app/src/config.ts': word('config'),
      'app/src/events.ts': word('not the builtin'),
      'app/src/types/deep.d.ts': '',
      'app/node_modules/installed/deep.js': "module.exports = 'deep';",
      'linked/package.json':
        '{ "type": "module", "exports": { "source": "./index.ts", "default": "./absent.js" } }',
      'linked/tsconfig.json': '{ "compilerOptions": { "paths": { "@shared/*": ["./own/*"] } } }',
      'linked/index.ts': "export { default } from '@shared/money.js';",
      'linked/own/money.ts': word('source'),
      'app/src/work.ts': `import { remote } from 'framex';
      ${names.map((name, index) => `import _${index} from '${name}';`).join('\n')}
      export const all = remote(() => [${names.map((_, index) => `_${index}`)}].map((each) => (typeof each === 'string' ? each : 'builtin')));`,
      'app/src/foo.ts': `import { all } from './work.js';\n${pluginSource('foo', { result: 'Promise.all([all(), all.remote()])' })}`,
    });
    const cwd = join(root, 'app');
    mkdirSync(join(cwd, 'node_modules'), { recursive: true });
    symlinkSync(join(root, 'linked'), join(cwd, 'node_modules/linked'));
    const { data } = await startService([mode, '--load-plugins', 'foo'], { cwd });
    expect(await data('/api/v1/foo')).toEqual(Array(2).fill(Object.values(IMPORTS)));
  },
);

const check = (files: Record<string, string>, entry = 'foo') =>
  framex(['check', '--load-plugins', entry], { cwd: folderWith(files) });
const ALIASES = {
  'tsconfig.json': '{ "compilerOptions": { "paths": { "shared/*": ["./lib/*"] } } }',
};

test.each<[string, Record<string, string>, string]>([
  [
    "import 'shared/money.js'",
    ALIASES,
    'is an alias in tsconfig.json, and there is no file at lib/money.ts',
  ],
  ["import '@shared/money.js'", {}, 'neither an installed package nor an alias'],
  ["import 'lib/money'", { 'lib/money.ts': '' }, 'neither an installed package nor an alias'],
  [
    'class A { id?: number }',
    { 'tsconfig.json': '{ "extends": "./absent.json" }' },
    'tsconfig.json cannot be read',
  ],
  [
    "import { a } from './a.json'; void a",
    { 'a.json': '{ "a": 1 }' },
    'Write: import data from …, and read data.a',
  ],
  ['void __dirname', {}, 'Write import.meta.dirname'],
])('%s gets advice that fits', async (line, files, advice) => {
  const { code, stderr } = await check({ ...files, 'foo.ts': `${line};` });
  expect([code, stderr, /npm install|import type/.test(stderr)]).toEqual([
    1,
    expect.stringContaining(advice),
    false,
  ]);
});

test('the boot warns of what would fail or be missed later, and of nothing else', async () => {
  const { stdout } = await check(
    {
      'plugins/late.ts': pluginSource('late', { result: "[__dirname, require('a')]" }),
      'plugins/fine.ts': `const __filename = 'a'; // __dirname\n${pluginSource('fine', { result: "[__filename, '__dirname']" })}`,
      'plugins/heir.ts': `${pluginSource('base').replace('export class', 'class')}\n@framex.Plugin({ name: 'heir', version: '1' }) export class Heir extends ThePlugin {}`,
    },
    'plugins',
  );
  expect(stdout.split('\n').filter((line) => line.startsWith('Warning'))).toEqual([
    expect.stringContaining('plugins/late.ts uses __dirname, which an ES module does not have'),
    expect.stringContaining('plugins/late.ts uses require'),
  ]);
});

test('a plugin that its file does not export fails the boot', async () => {
  const files = {
    'plugins/shop.ts': pluginSource('shop'),
    'plugins/shy.ts': pluginSource('shy').replace('export class', 'class'),
  };
  expect(await check(files, 'plugins')).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(
      /shy.ts does not export ThePlugin.*Write: export class ThePlugin/,
    ),
  });
});

test('a stack from a thread has the lines of the .ts file', async () => {
  const cwd = folderWith({
    'work.ts': `import { remote } from 'framex'; export const fail = remote(() => { throw new Error('no'); });`,
    'foo.ts': `import { fail } from './work.js';\n${pluginSource('foo', { result: 'fail.remote()' })}`,
  });
  const { status, waitFor } = await startService(['--load-plugins', 'foo'], { cwd });
  await status('/api/v1/foo');
  expect((await waitFor(/work\.ts:(\d+)/))[1]).toBe('1');
});

test('a provider that is missing names its plugin and the list', async () => {
  const { stderr } = await check({
    'foo.ts': `import { Plugin } from 'framex';
      class Prices {}
      @Plugin({ name: 'shop', version: '1' }) export class A { constructor(prices: Prices) {} }`,
  });
  expect(stderr).toMatch(/Prices at index \[0\] is available in plugin "shop".*\n.*in "providers"/);
  expect(stderr).not.toContain('AModule');
});
