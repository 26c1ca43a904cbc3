import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { Settings, snakeCase } from '#config';
import { CONFIG_SCHEMA, ERROR_STATUSES } from '#core';
import { settingsSchema } from '../../libs/config/src/settings-schema.js';
import { ProxyConfig } from '../../libs/proxy/src/proxy-config.js';
import { folderWith, writeFiles } from '../support/folder.js';
import { ROOT, run } from '../support/process.js';

const read = (file: string) => readFileSync(join(ROOT, file), 'utf8');
const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

function samples(language: string) {
  const blocks = (page: string) => [
    ...read(page).matchAll(new RegExp(`^( *)\`\`\`${language}\n([^]*?)^\\1\`\`\``, 'gm')),
  ];
  return PAGES.filter((page) => !page.includes('api-report')).flatMap((page) =>
    blocks(page).map(([, , code], index) => ({
      name: `${page.replace(/\W/g, '-')}-${index}`,
      code,
    })),
  );
}

test('the TypeScript samples compile', async () => {
  // Inside the package, where `framex` resolves to the build. A sample may name its file for others to import.
  const folder = join(ROOT, 'test/.output/samples');
  const files = samples('ts').map(({ name, code }) => [
    /^\/\/ (\S+\.ts)\n/.exec(code)?.[1] ?? `${name}.ts`,
    code,
  ]);
  const compilerOptions = {
    strict: true,
    noEmit: true,
    module: 'nodenext',
    target: 'ES2023',
    skipLibCheck: true,
    types: ['node'],
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
  };
  rmSync(folder, { recursive: true, force: true });
  writeFiles(folder, {
    ...Object.fromEntries(files),
    'tsconfig.json': JSON.stringify({ compilerOptions }),
  });

  expect(files.length).toBeGreaterThan(15);
  expect(
    await run(process.execPath, [join(ROOT, 'node_modules/typescript/bin/tsc')], { cwd: folder }),
  ).toMatchObject({ code: 0, output: '' });
}, 180_000);

test.each(samples('toml'))('the settings sample $name loads', ({ code }) => {
  const settings = new Settings({ cwd: folderWith({ 'config.toml': code }), environment: {} });
  expect([
    settings.warnings,
    settings.readPlugin('proxy', ProxyConfig[CONFIG_SCHEMA]).value.timeout,
  ]).toEqual([[], expect.any(Number)]);
});

test('every setting is on the settings page', () => {
  const keysOf = ({ fields = {} }: any): string[] =>
    Object.entries(fields).flatMap(([key, field]) => [snakeCase(key), ...keysOf(field)]);
  const words = new Set(
    [...read('docs/settings.md').matchAll(/`([^`\n]+)`/g)].flatMap(([, code]) => code.split('.')),
  );
  expect(
    [...keysOf(settingsSchema), ...keysOf(ProxyConfig[CONFIG_SCHEMA])].filter(
      (key) => !words.has(key),
    ),
  ).toEqual([]);
});

test('the errors page has every code with its status, and no other', () => {
  const rows = [...read('docs/errors.md').matchAll(/^\| `([A-Z_]+)` +\| (\d+)/gm)].map(
    ([, code, status]) => [code, Number(status)],
  );
  expect(Object.fromEntries(rows)).toEqual(ERROR_STATUSES);
});

test('every run-time dependency has its reason', () => {
  expect(
    Object.keys(JSON.parse(read('package.json')).dependencies).filter(
      (name) => !read('docs/architecture.md').includes(`\`${name}\``),
    ),
  ).toEqual([]);
});

test('every link leads somewhere, and the README lists every page', () => {
  const anchorsOf = (file: string) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!http)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return !existsSync(join(ROOT, target)) || (anchor && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect([
    broken,
    PAGES.slice(1).filter((page) => !read('README.md').includes(`(${page})`)),
  ]).toEqual([[], []]);
});
