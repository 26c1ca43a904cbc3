import { chmodSync, chownSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { clientOf } from '../support/client.js';
import { folderWith, pluginSource } from '../support/folder.js';
import {
  forThisTest,
  framex,
  framexInShell,
  launch,
  type Service,
  startService,
} from '../support/process.js';
import { NATS } from '../support/programs.js';

const FILES = {
  'keeper.ts': `import * as framex from 'framex';
@framex.Plugin({ name: 'keeper', version: '1', requiredRemoteApis: ['keeper.Keeper.later'] })
export class Keeper {
  constructor(private store: framex.PluginStore, private jobs: framex.PluginJobs, private context: framex.PluginContext) {}
  @framex.OnRequest('/keep', { cache: true }) async keep() {
    await this.store.set('card', 1);
    await this.jobs.enqueue('keeper.Keeper.later');
    return this.context.dataDir;
  }
  @framex.OnRequest() later() {}
}`,
};
const FOLDERS = ['store', 'jobs', 'plugins/keeper', 'dashboard'];
const modeOf = (...parts: string[]) => (statSync(join(...parts)).mode & 0o7777).toString(8);
const linkOf = ({ dashboardUrl }: Service, cwd: string, env = {}) =>
  framex(['dashboard', '--dashboard-port', new URL(dashboardUrl!).port], { cwd, env });

for (const isCluster of [false, true])
  describe.skipIf(isCluster && !NATS)(isCluster ? 'in a cluster' : 'in one process', () => {
    const start = (cwd: string, env = {}) =>
      startService([isCluster ? '--use-cluster' : '--dashboard', '--load-plugins', 'keeper'], {
        cwd,
        env: { CACHE__ENABLED: 'true', CACHE__MODE: 'file', ...env },
      });

    test('data_dir is private to its owner, and so is one that was open', async () => {
      const cwd = folderWith(FILES);
      const modes = (names: string[]) => names.map((name) => modeOf(cwd, '.framex', name));
      const first = await start(cwd);
      await first.data('/api/v1/keep');
      await expect.poll(() => modes(['', 'cache', ...FOLDERS])).toEqual(Array(6).fill('700'));
      await first.stop('SIGTERM');

      for (const name of ['', ...FOLDERS]) chmodSync(join(cwd, '.framex', name), 0o755);
      await start(cwd);
      expect(modes(['', 'store', 'jobs', 'dashboard'])).toEqual(Array(4).fill('700'));
    });

    test('the dashboard takes only the key that the ingress has made, and keeps it over a restart', async () => {
      const cwd = folderWith(FILES);
      const service = await start(cwd);
      const { status } = clientOf(service.dashboardUrl!);
      const disable = (headers = {}) =>
        status('/api/plugins/keeper/disable', { method: 'POST', headers });
      expect([
        await status('/api/state'),
        await status('/api/calls?request=1'),
        await status('/api/jobs/1/retry', { method: 'POST' }),
        await disable(),
        await disable({ authorization: '' }),
        await status('/metrics'),
        await service.status('/api/v1/keep'),
      ]).toEqual([401, 401, 401, 401, 401, 200, 200]);

      const key = readFileSync(join(cwd, '.framex/dashboard/key'), 'utf8');
      expect([key.length, modeOf(cwd, '.framex/dashboard/key')]).toEqual([64, '600']);
      expect((await linkOf(service, cwd)).stdout).toBe(`${service.dashboardUrl}/#key=${key}\n`);
      expect(await disable({ authorization: key })).toBe(200);
      expect(service.seen.output).not.toContain(key);

      await service.stop('SIGTERM');
      expect((await start(cwd)).dashboardLink).toContain(key);
    });
  });

describe('a data_dir that is not ours to change', () => {
  const start = (cwd: string, DATA_DIR: string) =>
    startService(['--dashboard', '--load-plugins', 'keeper'], { cwd, env: { DATA_DIR } });

  test.each([
    ['the working folder', '.', '755'],
    ['a folder above it', '..', '755'],
    ['a sticky folder', '../shared', '1777'],
  ])('%s stays as it is, with private folders in it', async (_, dataDir, mode) => {
    const cwd = join(
      folderWith({ 'app/keeper.ts': FILES['keeper.ts'], 'shared/other': '' }),
      'app',
    );
    chmodSync(join(cwd, dataDir), mode);
    await (await start(cwd, dataDir)).data('/api/v1/keep');
    expect(['', ...FOLDERS].map((name) => modeOf(cwd, dataDir, name))).toEqual([
      mode,
      ...FOLDERS.map(() => '700'),
    ]);
  });

  test.skipIf(process.getuid?.() !== 0)("another owner's stays as it is", async () => {
    const cwd = folderWith(FILES);
    mkdirSync(join(cwd, 'volume'), 0o755);
    chownSync(join(cwd, 'volume'), 12_345, 12_345);
    await (await start(cwd, 'volume')).data('/api/v1/keep');
    expect([modeOf(cwd, 'volume'), modeOf(cwd, 'volume/store')]).toEqual(['755', '700']);
  });

  test('nothing is written to a folder in it that stays open, and the boot says how to close that', async () => {
    const cwd = folderWith({ '.framex/dashboard/other': '' });
    chmodSync(join(cwd, '.framex/dashboard'), 0o1777);
    expect(await framex(['run', '--port', '0', '--dashboard'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/Other accounts can use .*chmod 700 '.*dashboard'/),
    });
  });
});

describe('framex dashboard', () => {
  test('prints the key of the settings, or says where it has looked for one', async () => {
    const cwd = folderWith();
    const env = { SERVER__DASHBOARD_KEY: 'a b&c', SERVER__DASHBOARD_HOST: '0.0.0.0' };
    expect((await framex(['dashboard'], { cwd, env })).stdout).toBe(
      'http://127.0.0.1:8260/#key=a%20b%26c\n',
    );
    expect(await framex(['dashboard'], { cwd })).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/no key.*\.framex\/dashboard\/key/),
    });
  });

  test('ingresses that start at once in one folder have one key', async () => {
    const cwd = folderWith({ 'a.ts': pluginSource('a') });
    const services = await Promise.all([1, 2, 3].map(() => startService(['--dashboard'], { cwd })));
    const replies = await Promise.all(services.map((each) => each.askDashboard('/api/state')));
    expect(replies.map(({ status }) => status)).toEqual([200, 200, 200]);
  });

  test.skipIf(process.platform !== 'linux')('on a terminal, the boot shows the link', async () => {
    const cwd = folderWith();
    const line = `exec ${framexInShell(cwd)} run --port 0 --dashboard --dashboard-port 0`;
    const terminal = forThisTest(launch('script', ['-qfc', line, '/dev/null'], { cwd }));
    const [, key] = await terminal.waitFor(/Log in to the dashboard: http:\S+#key=(\w+)\s/);
    expect(key).toBe(readFileSync(join(cwd, '.framex/dashboard/key'), 'utf8'));
    await terminal.stop('SIGTERM');
  });
});
