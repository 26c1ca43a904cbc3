import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { POSTGRES, sharedPostgres } from '../support/postgres.js';
import { CLI, forThisTest, framex, launch, startService } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';

const postgres = sharedPostgres();
const packageOf = (name: string, settings = '') =>
  folderWith({ 'package.json': JSON.stringify({ name }), 'config.toml': settings });

async function storeBucket(url: string) {
  const nats = await connect({ servers: url });
  onTestFinished(() => nats.close());
  return new Kvm(nats).open('framex_store');
}

/** `removeName` does what the manual says for a renamed service. */
const PLACES = [
  {
    place: 'a schema',
    isMissing: !POSTGRES,
    table: 'database',
    key: 'schema',
    async open() {
      const url = await postgres.createDatabase();
      return {
        env: { DATABASE__URL: url },
        removeName: () =>
          postgres.query(url, "DELETE FROM framex.formats WHERE part LIKE 'service %'"),
      };
    },
  },
  {
    place: 'a namespace',
    isMissing: !NATS,
    table: 'cluster',
    key: 'namespace',
    async open() {
      const { env, url } = await startNats();
      return {
        env: { ...env, SERVER__USE_CLUSTER: 'true' },
        removeName: async () => (await storeBucket(url)).delete('service'),
      };
    },
  },
];

for (const { place, isMissing, table, key, open } of PLACES)
  describe.skipIf(isMissing)(place, () => {
    test('refuses a second service, and either line of the refusal settles it', async () => {
      const { env } = await open();
      await startService([], { cwd: packageOf('shop'), env });
      const refusal = await startService([], { cwd: packageOf('@team/blog'), env }).then(
        () => '',
        String,
      );
      expect(refusal).toMatch(/belongs to the service "shop".*"@team\/blog".*each other's/);

      expect(refusal.match(/belongs to the service/g)).toHaveLength(1);

      const [join, leave] = [...refusal.matchAll(/^ {2}(\w+ = .*)$/gm)].map(([, line]) => line);
      expect([join, leave]).toEqual(['service = "shop"', `${key} = "team_blog"`]);
      for (const settings of [join, `[${table}]\n${leave}`])
        await startService([], { cwd: packageOf('@team/blog', settings), env });
    });

    test('goes to one of several services that start at once', async () => {
      const { env } = await open();
      const outcomes = await Promise.allSettled(
        ['a', 'b', 'c', 'd'].map((name) => startService([], { cwd: packageOf(name), env })),
      );
      const owner = 'abcd'[outcomes.findIndex(({ status }) => status === 'fulfilled')];
      expect(outcomes.flatMap((each) => ('reason' in each ? [String(each.reason)] : []))).toEqual(
        Array(3).fill(expect.stringContaining(`belongs to the service "${owner}"`)),
      );
    });

    test('is checked by a command, which claims nothing, and is free once its name is removed', async () => {
      const { env, removeName } = await open();
      const exportAs = (name: string) => framex(['store', 'export'], { cwd: packageOf(name), env });
      expect((await exportAs('tool')).code).toBe(0);
      await (await startService([], { cwd: packageOf('shop'), env })).stop('SIGTERM');
      expect([await exportAs('tool'), await exportAs('shop')]).toMatchObject([
        { code: 1, stdout: '', stderr: expect.stringContaining('service = "shop"') },
        { code: 0, stdout: expect.not.stringContaining('shop') },
      ]);

      await removeName();
      await startService([], { cwd: packageOf('renamed'), env });
      expect((await exportAs('shop')).stderr).toContain('service = "renamed"');
    });
  });

describe.skipIf(!NATS)('a broker', () => {
  test("refuses another service's worker", async () => {
    const { env } = await startNats();
    await startService(['--use-cluster'], { cwd: packageOf('shop'), env });
    const worker = forThisTest(
      launch(process.execPath, [CLI, 'worker', '--load-builtin-plugins', 'echo'], {
        cwd: packageOf('blog'),
        env,
      }),
    );
    await worker.waitFor(/service = "shop"/);
    expect(await worker.exited).toBe(1);
  });

  test('that has lost its files gets the name again from a process that runs', async () => {
    const nats = await startNats();
    await startService(['--use-cluster'], { cwd: packageOf('shop'), env: nats.env });
    await nats.kill();
    rmSync(join(nats.folder, 'jetstream'), { recursive: true });
    await nats.start();
    const store = await storeBucket(nats.url);
    await expect.poll(async () => (await store.get('service'))?.string()).toBe('shop');
  });
});
