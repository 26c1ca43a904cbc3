import { defineConfig } from 'vitest/config';
import { BaseSequencer } from 'vitest/node';

/** Those that need no broker, browser or install, and start few processes. */
const QUICK = [
  'test/e2e/{auth,boot,cache,entities,host-app,input,nest-features,proxy-mounting,proxy-relay}.test.ts',
  'test/e2e/loose-input.test.ts',
];

const FULL_WAY = `${import.meta.dirname}/test/support/full-way.js`;

/** These take minutes, so they begin first, and no core waits for them at the end. */
const LONGEST = /test\/package\/|\/(replicas|job-failures|job-deaths|guide)\.test/;

class LongestFirst extends BaseSequencer {
  async sort(files) {
    const rank = ({ moduleId }) => Number(!LONGEST.test(moduleId));
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b));
  }
}

export default defineConfig({
  // `tsconfig.json` leaves the tests out, so their decorators are configured here.
  oxc: { target: 'es2022', decorator: { legacy: true, emitDecoratorMetadata: true } },
  test: {
    projects: [
      // A process for each of these files would take longer to load Nest than to run their tests.
      {
        extends: true,
        test: { name: 'unit', include: ['{apps,libs}/**/*.spec.ts'], isolate: false },
      },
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
    globalSetup: ['test/support/quick-node.js'],
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // A poll takes CPU time from the process that it waits for.
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 100 } },
    // Tests wait for timers and processes a third of the time, so three fill two cores.
    maxWorkers: 3,
    sequence: { sequencer: LongestFirst },
  },
});
