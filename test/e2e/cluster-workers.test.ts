import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { REPLICATED, startCluster, startWorker, steadyLoad } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { forThisTest, framex, launchService, serving, startService } from '../support/process.js';
import { NATS, natsServer, startNats } from '../support/programs.js';
import { documentOf, startUpstream } from '../support/upstream.js';

const guest = (version: string, members = '') => ({
  'guest.ts': pluginSource('guest', { version, result: `'${version}'`, members }),
});

describe.skipIf(!NATS)('a cluster on a shared broker', () => {
  test.each(['SIGTERM', 'SIGKILL'] as const)(
    'a worker with a plugin that the ingress has never seen joins, and leaves by %s',
    async (signal) => {
      const { env } = await startNats();
      const service = await startCluster(env);
      const documented = async () =>
        '/api/v1/guest' in (await service.send('/api/v1/openapi.json')).body.paths;
      const byName = () => service.send('/api/v1/other/call?name=/api/v1/guest');
      expect([
        await service.status('/api/v1/guest'),
        (await byName()).status,
        await documented(),
      ]).toEqual([404, 503, false]);

      const worker = startWorker(guest('1.0.0'), env);
      await expect
        .poll(async () => [
          (await service.send('/api/v1/guest')).data,
          (await byName()).data,
          await documented(),
        ])
        .toEqual(['1.0.0', '1.0.0', true]);
      await worker.stop(signal);
      await expect
        .poll(async () => [await service.status('/api/v1/guest'), await documented()])
        .toEqual([404, false]);
    },
  );

  test('two versions of a plugin overlap in a rolling update behind two ingresses, and no call fails', async () => {
    const { env } = await startNats();
    const [first, second] = await Promise.all([startCluster(env, []), startCluster(env, [])]);
    const stranger = await startCluster({ ...env, CLUSTER__NAMESPACE: 'another' }, []);
    const old = startWorker(guest('1.0.0'), env);
    for (const each of [first, second])
      await expect.poll(() => each.status('/api/v1/guest')).toBe(200);
    const load = steadyLoad(first, () => '/api/v1/guest', 1);

    startWorker(guest('2.0.0', "@framex.OnRequest('/fresh') fresh() {}"), env);
    await expect.poll(() => second.status('/api/v1/fresh')).toBe(200);
    for (let round = 0; round < 20; round++) expect(await second.status('/api/v1/fresh')).toBe(200);
    expect(await old.stop('SIGTERM')).toBe(0);

    expect(new Set((await load.stop()).map(({ status, data }) => `${status} ${data}`))).toEqual(
      new Set(['200 1.0.0', '200 2.0.0']),
    );
    expect([await first.data('/api/v1/guest'), await stranger.status('/api/v1/guest')]).toEqual([
      '2.0.0',
      404,
    ]);
  });

  test('calls resume with no restart of ours when the broker starts late, and when it restarts', async () => {
    const nats = await natsServer();
    onTestFinished(() => nats.remove());
    const booting = forThisTest(
      launchService(['--use-cluster', ...REPLICATED], { cwd: folderWith(), env: nats.env }),
    );
    await booting.waitFor(/cannot be reached.*Waiting for it/);
    await nats.start();
    const service = await serving(booting);
    const [pid, count] = [
      await service.data('/api/v1/other'),
      await service.data('/api/v1/increment?times=3'),
    ];

    const cutOff = service.send('/api/v1/work?id=cut&ms=5000');
    await service.waitFor(/ran cut/);
    await nats.kill();
    expect([
      (await cutOff).body.code,
      await service.status('/api/v1/other'),
      await service.status('/ready'),
      await service.status('/ping'),
    ]).toEqual(['CLUSTER_UNAVAILABLE', 503, 503, 200]);

    await nats.start();
    await expect
      .poll(async () => [
        (await service.send('/api/v1/other')).data,
        (await service.send('/api/v1/increment?times=0')).data,
      ])
      .toEqual([pid, count]);
    startWorker(guest('1.0.0'), nats.env);
    await expect.poll(() => service.status('/api/v1/other/call?name=/api/v1/guest')).toBe(200);
  });

  test("a replica calls an upstream through the ingress's proxy", async () => {
    const upstream = await startUpstream(documentOf(['GET /upstream']));
    const service = await startCluster({ PLUGINS__PROXY__PROXY_URLS: `["${upstream.url}"]` }, [
      ...REPLICATED,
      '--load-builtin-plugins',
      'proxy',
      '--enable-proxy',
    ]);
    const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
    expect(
      await service.data('/api/v1/other/call?name=/upstream', {
        headers: { 'x-request-id': 'far', traceparent },
      }),
    ).toEqual({ method: 'GET', url: '/upstream' });
    expect(upstream.state.requests[0].headers).toMatchObject({
      'x-request-id': 'far',
      traceparent,
    });
    expect(await service.status('/upstream')).toBe(200);
  });

  test('credentials are sent, and wrong ones stop the boot with no secret in the message', async () => {
    const { env } = await startNats('--user', 'ada', '--pass', 'right-secret');
    const credentials = (password: string) => ({
      ...env,
      CLUSTER__USER: 'ada',
      CLUSTER__PASSWORD: password,
    });
    const { code, output } = await framex(['worker'], {
      cwd: folderWith(),
      env: credentials('wrong-secret'),
    });
    expect([code, output, output.includes('secret')]).toEqual([
      1,
      expect.stringContaining('refused our credentials'),
      false,
    ]);
    expect(await (await startCluster(credentials('right-secret'), [])).status('/ready')).toBe(200);
  });
});

describe('the store across processes', () => {
  for (const mode of ['LMDB', 'JetStream']) {
    test.skipIf(mode === 'JetStream' && !NATS)(
      `on ${mode}, 1,000 concurrent updates from three processes lose none, and survive SIGKILL`,
      async () => {
        const nats = mode === 'JetStream' ? await startNats() : undefined;
        const options = {
          cwd: folderWith(),
          env: nats && { ...nats.env, SERVER__USE_CLUSTER: 'true' },
        };
        const members =
          "constructor(private store: framex.PluginStore) {} @framex.OnRequest('/add') async add(@framex.Arg('times') times: number) { await Promise.all(Array.from({ length: times }, () => this.store.update('n', (n = 0) => n + 1))); return [process.pid, await this.store.get('n')]; }";
        const args = [
          '--load-plugins',
          folderWith({ 'adder.ts': pluginSource('adder', { members }) }),
        ];
        const services = await Promise.all([0, 1, 2].map(() => startService(args, options)));

        const replies = await Promise.all(
          Array.from({ length: 50 }, (_, index) =>
            services[index % 3].data('/api/v1/add?times=20'),
          ),
        );
        expect(new Set(replies.map(([pid]) => pid)).size).toBe(3);
        await Promise.all([...services.map((service) => service.stop('SIGKILL')), nats?.kill()]);
        await nats?.start();
        expect((await (await startService(args, options)).data('/api/v1/add?times=0'))[1]).toBe(
          1000,
        );
      },
      120_000,
    );
  }

  test.skipIf(!NATS)('an export moves it from a local service to a cluster', async () => {
    const [cwd, { env }] = [folderWith(), await startNats()];
    await (await startService(REPLICATED, { cwd })).data('/api/v1/increment?times=5');
    expect((await framex(['store', 'export', 'backup.jsonl'], { cwd })).code).toBe(0);
    expect(
      (
        await framex(['store', 'import', join(cwd, 'backup.jsonl'), '--use-cluster'], {
          cwd: folderWith(),
          env,
        })
      ).json(),
    ).toEqual({ imported: 1 });
    expect(await (await startCluster(env)).data('/api/v1/increment?times=1')).toBe(6);
    expect((await framex(['store', 'export', '--use-cluster'], { cwd, env })).stdout).toContain(
      '{"plugin":"counter","key":"count","value":6}',
    );
  });
});
