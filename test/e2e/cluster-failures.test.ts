import { describe, expect, test } from 'vitest';
import { collect } from '../support/client.js';
import { childrenOf, pidsOf, REPLICATED, startCluster, steadyLoad } from '../support/cluster.js';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import {
  forThisTest,
  framex,
  isAlive,
  launch,
  ROOT,
  serving,
  startService,
} from '../support/process.js';
import { NATS } from '../support/programs.js';

const THREE = { UNITS__COUNTER__NUM_REPLICAS: '3' };

describe.skipIf(!NATS)('a cluster on its private broker', () => {
  test('with retries, a call that was on the only replica waits for the next, over HTTP and by name', async () => {
    const cwd = folderWith({
      'only.ts': `import { existsSync } from 'node:fs';\n${pluginSource('only', {
        members: `@framex.OnRequest('/safe', { retries: 1 }) safe(@framex.Arg('id') id: string) {
          if (existsSync('killed')) return id;
          console.log('holds', id, 'on', process.pid);
          return new Promise(() => undefined);
        }`,
      })}`,
      'caller.ts': pluginSource('caller', {
        options: `requiredRemoteApis: ['/api/v1/safe']`,
        members: 'constructor(private readonly api: framex.PluginApiService) {}',
        result: `this.api.callPluginApi('/api/v1/safe', { id: 'named' })`,
      }),
    });
    const { data, waitFor } = await startService(['--use-cluster', '--load-plugins', '.'], { cwd });
    const replies = Promise.all([data('/api/v1/safe?id=direct'), data('/api/v1/caller')]);
    await waitFor(/holds direct/);
    const [, pid] = await waitFor(/holds named on (\d+)\n/);
    writeFiles(cwd, { killed: '' });
    process.kill(Number(pid), 'SIGKILL');
    expect(await replies).toEqual(['direct', 'named']);
  });

  test('under load on three replicas, SIGTERM fails no call, SIGKILL only those on that replica, and none runs twice', async () => {
    const service = await startCluster(THREE);
    const [stopped, killed] = await pidsOf(service, 'counter');
    const load = steadyLoad(service, (id) => `/api/v1/work?id=${id}`);
    const further = async () => {
      const count = load.outcomes.length;
      await expect.poll(() => load.outcomes.length).toBeGreaterThan(count + 200);
    };

    await further();
    process.kill(stopped, 'SIGTERM');
    await expect.poll(() => isAlive(stopped)).toBe(false);
    await further();
    expect(load.outcomes.filter(({ status }) => status !== 200)).toEqual([]);

    // Long calls, so that some are sure to be in flight on the one that dies.
    const long = Array.from({ length: 30 }, (_, index) =>
      service.send(`/api/v1/work?id=long${index}&ms=3000`),
    );
    await service.waitFor(new RegExp(`ran long\\d+ on ${killed}`));
    process.kill(killed, 'SIGKILL');
    const lost = (await Promise.all(long)).filter(({ status }) => status !== 200);
    await further();

    const failed = (await load.stop()).filter(({ status }) => status !== 200);
    const runs = [...service.seen.output.matchAll(/ran (\w+) on (\d+)/g)].map(([, id, pid]) => ({
      id,
      pid: Number(pid),
    }));
    expect(new Set(lost.map(({ body }) => `${body.status} ${body.code}`))).toEqual(
      new Set(['503 REPLICA_LOST']),
    );
    expect(
      failed.filter(
        ({ id, status }) =>
          status !== 503 || runs.some((run) => run.id === String(id) && run.pid !== killed),
      ),
    ).toEqual([]);
    expect(new Set(runs.map(({ id }) => id)).size).toBe(runs.length);
    await expect.poll(() => pidsOf(service, 'counter')).toHaveLength(3);
  });

  test('a plugin that spins slows no other, and its call still returns', async () => {
    const service = await startCluster();
    const spinning = service.data('/api/v1/spin?ms=6000');
    await service.waitFor(/spinning on/);
    const queued = service.status('/api/v1/work?id=behind');
    expect(await Promise.race([spinning, service.status('/api/v1/other')])).toBe(200);
    expect([await spinning, await queued]).toEqual(['spun', 200]);
  });

  test('a plugin that crashes gives 503, and comes back with back-off', async () => {
    const service = await startCluster();
    for (const wait of ['0.25', '0.5']) {
      expect((await service.send('/api/v1/crash')).body).toMatchObject({
        status: 503,
        code: 'REPLICA_LOST',
      });
      await service.waitFor(
        new RegExp(`plugin "counter" exited with code 7. Starting another in ${wait} s`),
      );
      expect(await service.status('/api/v1/other')).toBe(200);
      const seen = new Set();
      await expect
        .poll(async () => seen.add(await service.status('/api/v1/work?id=a')).has(200))
        .toBe(true);
      expect(seen).not.toContain(404);
    }
  });

  test.each(['/api/v1/sicken', '/api/v1/spin?ms=600000'])(
    'a replica that fails its health check after %s is replaced',
    async (path) => {
      const service = await startCluster({
        UNITS__COUNTER: '{"health_check_period_s": 0.2, "health_check_timeout_s": 1.5}',
      });
      const before = await service.data('/api/v1/work?id=a');
      await service.send(path);
      await expect
        .poll(async () => ((await service.send('/api/v1/work?id=b')).data ?? before) !== before)
        .toBe(true);
    },
  );

  test('a replica that dies mid-stream gives an error to its client and its caller', async () => {
    const service = await startCluster();
    const [direct, byName] = [
      await service.stream('/api/v1/pids'),
      await service.stream('/api/v1/other/pids'),
    ];
    process.kill(((await direct.next()).value as any).data.pid, 'SIGKILL');
    for (const events of [direct, byName])
      expect((await collect(events)).at(-1)).toMatchObject({
        event: 'error',
        data: { status: 503, code: 'REPLICA_LOST' },
      });
  });

  test('the private broker is restarted, and no child outlives a SIGKILL of the ingress, even one that spins', async () => {
    const service = await startCluster();
    const broker = async () =>
      (await childrenOf(service)).find(({ name }) => name.includes('nats'))!.pid;
    process.kill(await broker(), 'SIGKILL');
    await service.waitFor(/The broker is back/);
    await expect.poll(() => service.status('/api/v1/work?id=a')).toBe(200);

    void service.status('/api/v1/spin?ms=600000').catch(() => undefined);
    await service.waitFor(/spinning on/);
    const children = await childrenOf(service);
    expect(children).toHaveLength(4);
    service.child.kill('SIGKILL');
    await expect
      .poll(() => Promise.all(children.map(({ pid }) => isAlive(pid))))
      .not.toContain(true);
  });

  test('Ctrl+C drains the calls in flight, and leaves no child', async () => {
    const service = await startCluster();
    const children = await childrenOf(service);
    const slow = service.status('/api/v1/work?id=slow&ms=1000');
    await service.waitFor(/ran slow/);
    expect([await service.stop('SIGINT'), await slow]).toEqual([0, 200]);
    await expect
      .poll(() => Promise.all(children.map(({ pid }) => isAlive(pid))))
      .not.toContain(true);
  });

  test('with three replicas a timer fires once per period, also after its holder dies, and an event arrives once', async () => {
    const service = await startCluster({ ...THREE, TICKS: 'on' });
    const ticks = () =>
      [...service.seen.output.matchAll(/tick (\d+) on (\d+)/g)].map(([, second, pid]) => ({
        second,
        pid: Number(pid),
      }));
    for (let id = 0; id < 20; id++) await service.data(`/api/v1/other/emit?id=e${id}`);
    await expect.poll(() => service.seen.output.match(/heard/g)?.length).toBe(20);

    const count = ticks().length;
    await expect.poll(() => ticks().length).toBeGreaterThan(count + 1);
    process.kill(ticks().at(-1)!.pid, 'SIGKILL');
    await expect.poll(() => ticks().length).toBeGreaterThan(count + 4);
    expect(new Set(ticks().map(({ second }) => second)).size).toBe(ticks().length);
    expect(service.seen.output.match(/heard e\d+/g)!.sort()).toEqual(
      Array.from({ length: 20 }, (_, id) => `heard e${id}`).sort(),
    );
  });

  test.each([
    [
      { options: "requiredRemoteApis: ['/api/v1/wrok']" },
      /Plugin "bad" needs "\/api\/v1\/wrok".*Did you mean "\/api\/v1\/work"/,
    ],
    [
      { members: "onStart() { throw new Error('no database'); }" },
      /Plugin "bad" failed to start: no database/,
    ],
    [
      { members: "@framex.OnRequest('/other') twin() {}" },
      /GET \/api\/v1\/other is declared by both/,
    ],
  ])('a boot error is told once, as it is locally: %j', async (source, message) => {
    const { code, stderr } = await framex(
      [
        'run',
        '--use-cluster',
        '--port',
        '0',
        '--no-dashboard',
        '--load-plugins',
        'bad',
        ...REPLICATED,
      ],
      { cwd: folderWith({ 'bad.ts': pluginSource('bad', source) }) },
    );
    expect([code, stderr, stderr.match(/^framex:|^\s+at /gm)]).toEqual([
      1,
      expect.stringMatching(message),
      ['framex:'],
    ]);
  });
});

for (const mode of ['--no-use-cluster', '--use-cluster']) {
  describe.skipIf(mode === '--use-cluster' && !NATS)(
    `starting and stopping are the same with ${mode}`,
    () => {
      const start = (files: Record<string, string>, env = {}) =>
        startService([mode, '--load-plugins', '.'], { cwd: folderWith(files), env });

      test('a plugin that failed to start runs no handler, and /ready follows checkHealth', async () => {
        const { status, send } = await start(
          {
            'bad.ts': pluginSource('bad', { members: 'onStart() { throw new Error(); }' }),
            'ill.ts': pluginSource('ill', { members: 'checkHealth() { return false; }' }),
          },
          { SERVER__ON_PLUGIN_FAILURE: 'continue' },
        );
        expect([
          await status('/api/v1/bad'),
          await status('/api/v1/ill'),
          (await send('/ready')).body.message,
        ]).toEqual([503, 200, 'Not ready: plugin "ill" failed its health check']);
      });

      test("a hook's plugin starts before one whose onStart makes it run, and look-alike tasks stay apart", async () => {
        const tasks = (rate: number) =>
          `import { remote } from 'framex'; const RATE = ${rate}; export const scale = remote((x: number) => x * RATE);`;
        const scaling = (name: string, more = {}) =>
          `import { scale } from './tasks.js';\n${pluginSource(name, { result: 'scale.remote(1)', ...more })}`;
        const service = await start({
          'a/tasks.ts': tasks(2),
          'a/a.ts': scaling('a'),
          'b/tasks.ts': tasks(100),
          'b/b.ts': scaling('b', {
            options: "requiredRemoteApis: ['/api/v1/a']",
            members:
              "constructor(private api: framex.PluginApiService) {} onStart() { return this.api.callPluginApi('/api/v1/a'); }",
          }),
          'c.ts': pluginSource('c', {
            members:
              "started = false; onStart() { this.started = true; } @framex.OnHook('before', '/api/v1/*') check() { if (!this.started) throw new Error('too early'); }",
          }),
        });
        expect([await service.data('/api/v1/a'), await service.data('/api/v1/b')]).toEqual([
          2, 100,
        ]);
      });

      test('at shutdown emitted events are handled, and onStop runs though a stream is connected', async () => {
        const pause = 'await new Promise((done) => setTimeout(done, 50));';
        const service = await start(
          {
            'a.ts': pluginSource('a', {
              members: `@framex.OnBusEvent('x') async hear() { ${pause} console.log('heard'); }`,
            }),
            'b.ts': pluginSource('b', {
              result: "Promise.all(Array.from({ length: 10 }, () => this.bus.emit('x')))",
              members: `constructor(private bus: framex.PluginBus) {} onStop() { console.log('b stopped'); } @framex.OnRequest('/forever', { stream: true }) async *forever() { for (;;) { yield 1; ${pause} } }`,
            }),
          },
          { SERVER__SHUTDOWN_TIMEOUT: '3', UNITS__A__MAX_ONGOING_REQUESTS: '1' },
        );
        const events = collect(await service.stream('/api/v1/forever'));
        await service.data('/api/v1/b');
        expect(await service.stop('SIGTERM')).toBe(0);
        await service.closed;
        expect([
          service.seen.output.match(/heard/g)?.length,
          service.seen.output.includes('b stopped'),
          (await events).at(-1)!.event,
        ]).toEqual([10, true, 'error']);
      });
    },
  );
}

test.skipIf(!NATS)(
  "in a FramexFactory app's cluster, middleware runs once, and settings rank as they do locally",
  async () => {
    const main = `import { ConfigModule } from '${ROOT}node_modules/@nestjs/config/dist/index.js';
    import { FramexFactory, FramexModule, OnRequest, Plugin } from '${ROOT}dist/libs/framex/src/public-api.js';
    class Config { word = ''; }
    class Foo { constructor(config) { this.config = config; } get() { return this.config.word; } }
    Reflect.defineMetadata('design:paramtypes', [Config], Foo);
    OnRequest('/foo')(Foo.prototype, 'get');
    Plugin({ name: 'foo', version: '1', configClass: Config })(Foo);
    const settings = { server: { port: 0, useCluster: true, enableDashboard: false }, plugins: { foo: { word: 'from code' } } };
    const app = await FramexFactory.create({ module: class App {}, imports: [ConfigModule.forRoot(), FramexModule.forRoot({ settings }), FramexModule.forPlugin(Foo)] });
    await app.use((request, response, next) => next(void response.appendHeader('set-cookie', 'pid=' + process.pid))).listen();`;
    const { send } = await serving(
      forThisTest(
        launch(process.execPath, ['main.mjs'], {
          cwd: folderWith({ 'main.mjs': main, '.env': 'PLUGINS__FOO__WORD=from the file' }),
        }),
      ),
    );
    const { data, headers } = await send('/api/v1/foo');
    expect([data, headers.getSetCookie().length]).toEqual(['from code', 1]);
  },
);
