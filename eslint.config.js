import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import typescript from 'typescript-eslint';

const MIDDLE = [
  'http',
  'auth',
  'proxy',
  'remote',
  'cluster',
  'store',
  'events',
  'mcp',
  'telemetry',
  'dashboard',
  'echo',
];

/** What each project may import. Imports run downward, and never across a floor. */
const BELOW = {
  'libs/config': [],
  'libs/core': ['config'],
  ...Object.fromEntries(MIDDLE.map((lib) => [`libs/${lib}`, ['config', 'core']])),
  'libs/framex': ['config', 'core', ...MIDDLE],
  'libs/testing': ['config', 'core', ...MIDDLE, 'framex'],
  'apps/cli': ['config', 'core', ...MIDDLE, 'framex'],
  'apps/example': [],
};

function importRules([project, below]) {
  const patterns = [
    {
      regex: `^#(?!(${below.join('|')})$)`,
      message: `${project} may import: ${below.join(', ') || 'no lib'}.`,
    },
    { regex: '^\\..*/src/', message: "Import another lib through its index, as in '#core'." },
  ];
  if (project !== 'apps/example')
    patterns.push({ regex: '^framex($|/)', message: 'The package does not import itself.' });
  if (['libs/core', 'libs/config'].includes(project)) {
    patterns.push({
      regex: '^(express|@nestjs/platform-|@nats-io/)',
      message: 'The ground floor knows no transport.',
    });
  }
  return {
    files: [`${project}/src/**/*.ts`],
    ignores: ['**/*.spec.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  };
}

export default defineConfig(
  { ignores: ['**/dist', '**/node_modules', 'test/.output'] },
  js.configs.recommended,
  typescript.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['libs/*/assets/**'], languageOptions: { globals: globals.browser } },
  {
    files: ['{apps,libs}/*/src/**/*.ts'],
    ignores: ['**/*.spec.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { 'import-x': importX },
    settings: {
      'import-x/extensions': ['.ts'],
      'import-x/parsers': { '@typescript-eslint/parser': ['.ts'] },
      'import-x/resolver-next': [createNodeResolver({ extensionAlias: { '.js': ['.ts', '.js'] } })],
    },
    rules: {
      'import-x/no-cycle': ['error', { ignoreExternal: true }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
    },
  },
  ...Object.entries(BELOW).map(importRules),
  // Tests need no types, and a handler under test may ignore what it is given.
  {
    files: ['test/**', '**/*.spec.ts'],
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
);
