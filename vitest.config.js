import { defineConfig } from 'vitest/config';

/** Those that need no broker, browser or install, and start few processes. */
const QUICK = [
  '{apps,libs}/**/*.spec.ts',
  'test/e2e/{auth,boot,cache,entities,host-app,input,nest-features,proxy-mounting,proxy-relay}.test.ts',
  'test/e2e/released-programs.test.ts',
];

const FULL_WAY = `${import.meta.dirname}/test/support/full-way.js`;

export default defineConfig({
  // `tsconfig.json` leaves the tests out, so their decorators are configured here.
  oxc: { target: 'es2022', decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    projects: [
      { extends: true, test: { name: 'quick', include: QUICK } },
      {
        extends: true,
        test: {
          name: 'slow',
          include: ['test/**/*.test.ts'],
          exclude: [...QUICK, '**/node_modules/**', 'test/.output/**'],
        },
      },
      {
        extends: true,
        test: {
          name: 'full way',
          include: ['test/e2e/{auth,behaviour,input}.test.ts'],
          setupFiles: [FULL_WAY],
          env: { NODE_OPTIONS: `--import "${FULL_WAY}"` },
        },
      },
    ],
    // `framex` and `#core` are the built package, run by Node as a user's would be.
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
    maxWorkers: 2,
  },
});
