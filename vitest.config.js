import { defineConfig } from 'vitest/config';

export default defineConfig({
  // `tsconfig.json` leaves the tests out, so their decorators are configured here.
  oxc: { target: 'es2022', decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    include: ['{apps,libs}/**/*.spec.ts', 'test/**/*.test.ts'],
    // `framex` and `#core` are the built package, run by Node as a user's would be.
    server: { deps: { external: [/\/dist\//] } },
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 25 } },
    maxWorkers: 2,
  },
});
