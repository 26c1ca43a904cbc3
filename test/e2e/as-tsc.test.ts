// Each project is run twice: as the real `tsc` has compiled it, and from its sources.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import { framex, ROOT, run, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

const SOURCES = {
  'fields.ts': `const attempt = (make: () => unknown) => { try { return make(); } catch { return 'throws'; } };
    const mark = (...args: any[]) => {};
    class Base { id = 1; seen?: string; set name(name: string) { this.seen = name; } }
    class Redeclared extends Base { id!: number; }
    class Decorated extends Base { @mark id!: number; }
    class Declared extends Base { declare id: number; }
    class Assigned extends Base { name = 'ada'; }
    class Injected { url = this.config.url; constructor(private config: { url: string }) {} }
    class Empty { absent?: string; @mark marked?: string; }
    export const fields = () => ({
      redeclared: [new Redeclared().id, new Decorated().id, new Declared().id],
      setter: new Assigned().seen,
      injected: attempt(() => new Injected({ url: 'here' }).url),
      keys: Object.keys(new Empty()),
    });`,
  'effect.ts': 'export const unused = ((globalThis as any).effect = true);',
  'data.json': '{ "version": "1.2", "default": "own", "a-b": 1 }',
  'list.json': '["a", "b"]',
};

const main = (imports: string, result: string) =>
  `import { fields } from './fields.js';
import { unused } from './effect.js';
${imports}
export const result = () => ({ ...fields(), effect: (globalThis as any).effect, ${result} });`;

function project(compilerOptions: object, files: Record<string, string>) {
  const cwd = folderWith({
    ...SOURCES,
    'base.json': JSON.stringify({ compilerOptions }),
    'tsconfig.json': JSON.stringify({
      extends: './base.json',
      compilerOptions: {
        outDir: 'dist',
        noCheck: true,
        ignoreDeprecations: '6.0',
        resolveJsonModule: true,
        experimentalDecorators: true,
        emitDecoratorMetadata: true,
      },
      files: ['main.ts'],
    }),
    'foo.ts': `import { result } from './main.js';\n${pluginSource('foo', { result: 'result()' })}`,
    ...files,
  });
  symlinkSync(`${ROOT}node_modules`, join(cwd, 'node_modules'));
  return cwd;
}

async function byTsc(cwd: string) {
  const print = "import('./dist/main.js').then((m) => console.log(JSON.stringify(m.result())))";
  const { output } = await run('sh', ['-c', `node_modules/.bin/tsc && node -e "${print}"`], {
    cwd,
  });
  return JSON.parse(output);
}

async function byFramex(cwd: string) {
  const { json, code, stderr } = await framex(['call', '/api/v1/foo', '--load-plugins', 'foo'], {
    cwd,
  });
  return code ? stderr : json();
}

const ES_MODULE = { 'package.json': '{ "type": "module" }' };

test.each([
  { target: 'ES2021', module: 'commonjs' },
  { target: 'es6', module: 'nodenext' },
  { target: 'ES2022' },
  { target: 'ES2025', verbatimModuleSyntax: true },
  { module: 'nodenext' },
  { target: 'ESNext', useDefineForClassFields: false },
  { target: 'ES2020', useDefineForClassFields: true },
])('fields and unused imports work as tsc has them under %j', async (options) => {
  const cwd = project(options, { 'main.ts': main('', ''), ...(!options.module && ES_MODULE) });
  expect(await byFramex(cwd)).toEqual(await byTsc(cwd));
});

const WITH_JSON = {
  'main.ts': main(
    `import * as data from './data.json';
    import whole, * as list from "./list.json";
    import { passed } from './passed.js';`,
    'data, version: [data.version, passed.version], list: [list[1], list.length, typeof list.map, whole ?? list]',
  ),
  'passed.ts': "export * as passed from './data.json' with { type: 'json' };",
};

test.each([
  { module: 'commonjs', esModuleInterop: true },
  { module: 'commonjs', esModuleInterop: false },
  { module: 'nodenext' },
])('import * gives of a JSON file what tsc gives under %j', async (options) => {
  const cwd = project(options, WITH_JSON);
  expect(await byFramex(cwd)).toEqual(await byTsc(cwd));
});

test('import * of a JSON file is refused where the versions of tsc differ on it', async () => {
  expect(await byFramex(project({ module: 'commonjs' }, WITH_JSON))).toContain(
    'In tsconfig.json, add to compilerOptions: "esModuleInterop": false',
  );
});

test('what was compiled under other options is not used', async () => {
  const cwd = project({ target: 'ES2022' }, { 'main.ts': main('', '') });
  expect((await byFramex(cwd)).injected).toBe('throws');
  writeFiles(cwd, { 'base.json': '{ "compilerOptions": { "target": "ES2021" } }' });
  expect((await byFramex(cwd)).injected).toBe('here');
});

test.for(['--no-use-cluster', '--use-cluster'])(
  'the options hold on threads too, and Node warns of nothing (%s)',
  async (mode, { skip }) => {
    skip(mode === '--use-cluster' && !NATS);
    const cwd = project(
      { target: 'ES2021', module: 'nodenext' },
      {
        ...WITH_JSON,
        'work.ts': `import { remote } from 'framex'; import { result } from './main.js';
          export const work = remote(() => result());`,
        'foo.ts': `import { work } from './work.js';\n${pluginSource('foo', { result: 'Promise.all([work(), work.remote()])' })}`,
      },
    );
    const { data, seen } = await startService([mode, '--load-plugins', 'foo'], { cwd });
    expect(await data('/api/v1/foo')).toEqual(Array(2).fill(await byTsc(cwd)));
    expect(seen.stderr).toBe('');
  },
);
