import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import { createNodeResolver, importX } from 'eslint-plugin-import-x';
import globals from 'globals';
import typescript from 'typescript-eslint';

const FEATURES = [
  'http',
  'auth',
  'proxy',
  'remote',
  'database',
  'cluster',
  'store',
  'events',
  'jobs',
  'cache',
  'mcp',
  'telemetry',
  'dashboard',
  'echo',
];
/** Lowest first. Each may import those before it. */
const GROUND = ['common', 'config', 'schema', 'loader', 'core', 'openapi', 'paths'];

/** What each project may import. Imports run downward, and no feature imports another. */
const BELOW = {
  ...Object.fromEntries(GROUND.map((lib, floor) => [`libs/${lib}`, GROUND.slice(0, floor)])),
  ...Object.fromEntries(FEATURES.map((lib) => [`libs/${lib}`, GROUND])),
  'libs/framex': [...GROUND, ...FEATURES],
  'libs/testing': [...GROUND, ...FEATURES, 'framex'],
  'apps/cli': [...GROUND, ...FEATURES, 'framex'],
  'apps/example': [],
};

const PRIVATE_PARTS = {
  regex: '^(@nestjs/[\\w-]+|class-validator|class-transformer|express)/',
  message: "A library's own files are private. Reach them from the lib's `internals` folder.",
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
  if (GROUND.includes(project.replace('libs/', ''))) {
    patterns.push({
      regex: '^(express|@nestjs/platform-|@nats-io/)',
      message: 'The ground floor knows no transport.',
    });
  }
  const restrict = (files, patterns) => ({
    files: [`${project}/src/${files}`],
    ignores: ['**/*.spec.ts'],
    rules: { 'no-restricted-imports': ['error', { patterns }] },
  });
  return [restrict('**/*.ts', [...patterns, PRIVATE_PARTS]), restrict('internals/*.ts', patterns)];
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
      'import-x/no-cycle': ['error', { ignoreExternal: true, includeTypes: true }],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      'no-restricted-syntax': [
        'error',
        {
          selector:
            'AssignmentExpression[left.object.name=/^(request|response|call|channel)$/][right.type=/Function/]',
          message:
            'V8 puts a function that is assigned to a property in the old generation, where it keeps its request alive. Name it first.',
        },
      ],
    },
  },
  ...Object.entries(BELOW).flatMap(importRules),
  { files: ['test/package/{nest-new,plain-app}/**'], languageOptions: { globals: globals.jest } },
  // Tests need no types, and a handler under test may ignore what it is given.
  {
    files: ['test/**', '**/*.spec.ts'],
    rules: {
      '@typescript-eslint/no-explicit-any': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_' }],
    },
  },
);
