import { onTestFinished } from 'vitest';
import { findProgram } from '../../scripts/system-programs.js';
import { makeFolder, removeFolder } from './folder.js';
import { freePort, freeze, launch } from './process.js';

export const CHROMIUM = findProgram('chromium');
export const NATS = findProgram('nats');

/** A page that records each request to a host other than loopback, and makes none. */
export async function openPage(options = {}) {
  const args = [
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
    '--disable-quic',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost',
  ];
  const { chromium } = await import('playwright-core'); // It loads slowly, and few files need it.
  const browser = await chromium.launch({ executablePath: CHROMIUM, args });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, ...options });
  const outside: string[] = [];
  const errors: string[] = [];
  page.on(
    'request',
    (request) =>
      /^(http:\/\/(127\.0\.0\.1|localhost)|data:|blob:)/.test(request.url()) ||
      outside.push(request.url()),
  );
  page.on('pageerror', (error) => errors.push(error.message));
  return { page, outside, errors };
}

/** A broker that is not started yet, and keeps its port and its files across restarts. */
export async function natsServer(...args: string[]) {
  const port = await freePort();
  const folder = makeFolder();
  let running;
  return {
    folder,
    url: `nats://127.0.0.1:${port}`,
    env: { CLUSTER__SERVERS: `["nats://127.0.0.1:${port}"]`, CLUSTER__STORE_IN_BROKER: 'true' },
    async start() {
      running = launch(NATS, [
        '-a',
        '127.0.0.1',
        '-p',
        String(port),
        '-js',
        '-sd',
        folder,
        ...args,
      ]);
      await running.waitFor(/Server is ready/);
      return this;
    },
    kill: () => running?.stop(),
    freeze: () => freeze(running.child.pid),
    thaw: () => running.child.kill('SIGCONT'),
    async remove() {
      await running?.stop();
      removeFolder(folder);
    },
  };
}

/** A broker for this test alone. */
export async function startNats(...args: string[]) {
  const nats = await natsServer(...args);
  onTestFinished(() => nats.remove());
  return nats.start();
}
