// The test stands in for pm2, which opens a channel to its child and puts the app's options in its environment.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { expect, onTestFinished, test } from 'vitest';
import { folderWith, pluginSource } from '../support/folder.js';
import { CLI, fixture, freePort } from '../support/process.js';
import { NATS } from '../support/programs.js';

const FILES = {
  'config.toml': 'load_plugins = ["warm"]',
  'warm.ts': pluginSource('warm', {
    result: '(this.isWarm = true)',
    members: 'isWarm = false; checkHealth() { return this.isWarm; }',
  }),
  'app.ts': `import { Module } from '@nestjs/common';
    import { FramexModule } from 'framex';
    @Module({ imports: [FramexModule.forRoot()] }) export class AppModule {}`,
};
const WAYS = {
  'framex run': [CLI, 'run'],
  'framex run --watch': [CLI, 'run', '--watch'],
  FramexFactory: [fixture('main.js'), 'app.ts'],
};

async function start([entry, ...args]: string[], env: object) {
  const port = await freePort();
  const child = fork(entry, args, {
    cwd: folderWith(FILES),
    env: { ...process.env, SERVER__PORT: `${port}`, SERVER__DASHBOARD_PORT: '0', ...env },
    execArgv: [],
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  });
  const [messages, closed] = [[] as unknown[], once(child, 'close')];
  const stop = async () => void (child.kill(), await closed);
  onTestFinished(stop);
  child.on('message', (message) => messages.push(message));
  const status = async (path: string) => (await fetch(`http://127.0.0.1:${port}${path}`)).status;
  await expect.poll(() => status('/health'), { timeout: 50_000 }).toBe(200);
  return { messages, status, stop };
}

test.for([
  ['framex run', false],
  ['framex run', true],
  ['framex run --watch', false],
  ['FramexFactory', false],
  ['FramexFactory', true],
] as const)(
  'pm2 gets "ready" from %s once /ready passes (use_cluster = %s)',
  async ([way, isCluster], { skip }) => {
    skip(isCluster && !NATS);
    const { messages, status, stop } = await start(WAYS[way], {
      wait_ready: 'true',
      SERVER__USE_CLUSTER: `${isCluster}`,
    });
    expect([await status('/ready'), messages]).toEqual([503, []]);
    await status('/api/v1/warm');
    await expect.poll(() => messages).toEqual(['ready']);
    expect(await status('/ready')).toBe(200);
    await stop();
    expect(messages).toEqual(['ready']);
  },
);

test('a parent that has not asked, such as a test runner, gets no message', async () => {
  const { messages, status, stop } = await start(WAYS.FramexFactory, { LOAD_PLUGINS: '[]' });
  expect(await status('/ready')).toBe(200);
  await stop();
  expect(messages).toEqual([]);
});
