// Reloading, scaling and replacing the replicas of a running service.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { childrenOf, metricOf, operate, pidsOf, steadyLoad } from '../support/cluster.js';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import {
  framex,
  freePort,
  isAlive,
  launchApp,
  ROOT,
  serving,
  startService,
} from '../support/process.js';
import { CHROMIUM, NATS, openPage } from '../support/programs.js';

const IMPORTS = `import { appendFileSync, existsSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { APP_GUARD } from '@nestjs/core';
`;
const shop = (version: string, members = '', options = '') =>
  IMPORTS + pluginSource('shop', { version, result: `'${version}'`, members, options });
const FRONT = pluginSource('front', {
  options: `requiredRemoteApis: ['/api/v1/shop']`,
  result: `this.api.callPluginApi('/api/v1/shop')`,
  members: `constructor(private readonly api: framex.PluginApiService) {}
  @framex.OnRequest('/held') async held() { const fs = await import('node:fs'); while (!fs.existsSync('go')) await new Promise((resolve) => setTimeout(resolve, 20)); return 'held'; }`,
});
const SLOW = `@framex.OnRequest('/slow') async slow() { await sleep(100); return process.pid; }`;
/** Its stream ends when the test writes the file `go`. */
const STREAM = `@framex.OnRequest('/drip', { stream: true }) async *drip() { yield 'first'; while (!existsSync('go')) await sleep(20); yield 'last'; }`;

async function startShop(source: string, { config = '', env = {} } = {}) {
  const cwd = folderWith({ 'shop.ts': source, 'front.ts': FRONT, 'config.toml': config });
  const service = await startService(['--use-cluster', '--load-plugins', '.'], { cwd, env });
  return { ...service, cwd, edit: (text: string) => writeFiles(cwd, { 'shop.ts': text }) };
}
const repliesOf = (outcomes: { status: number; data: unknown }[]) =>
  [...new Set(outcomes.map(({ status, data }) => `${status} ${data}`))].sort();
const eitherWay = (id: number) => (id % 2 ? '/api/v1/shop' : '/api/v1/front');

describe.skipIf(!NATS)('framex plugins reload', () => {
  test('replaces each replica under load, lets a stream end, doubles no tick, and routes, docs and tools follow', async () => {
    const tick = `@framex.OnTimer({ every: 0.5 }) tick() { appendFileSync('ticks', Math.floor(Date.now() / 500) + '\\n'); }`;
    const config = '[units.shop]\nnum_replicas = 2\n[mcp]\nenable = true\nexpose = ["/api/v1/*"]';
    const service = await startShop(
      shop('1', `${STREAM} ${tick} @framex.OnRequest('/old') old() {}`),
      { config },
    );
    const before = await pidsOf(service, 'shop');
    const stream = await service.open('/api/v1/drip');
    const load = steadyLoad(service, eitherWay, 2);

    service.edit(shop('2', `${tick} @framex.OnRequest('/fresh') fresh() {}`));
    const reloading = operate(service, 'reload shop');
    await service.waitFor(/Draining replica/);
    writeFiles(service.cwd, { go: '' });
    const { code, stderr, json } = await reloading;

    expect([code, json().message]).toEqual([
      0,
      expect.stringContaining('2 replica(s) run the code that is on disk'),
    ]);
    expect(stderr).toMatch(
      /Starting replica 1 of 2[^]*is serving[^]*Draining[^]*Starting replica 2 of 2/,
    );
    expect(await stream.text()).toMatch(/first[^]*last[^]*event: finish/);
    expect(repliesOf(await load.stop())).toEqual(['200 1', '200 2']);
    expect([await service.data('/api/v1/front'), await Promise.all(before.map(isAlive))]).toEqual([
      '2',
      [false, false],
    ]);
    const tools = await service.send('/mcp', {
      json: { jsonrpc: '2.0', id: 1, method: 'tools/list' },
      headers: { accept: 'application/json, text/event-stream' },
    });
    const { text: docs } = await service.send('/api/v1/openapi.json');
    expect([
      [await service.status('/api/v1/fresh'), await service.status('/api/v1/old')],
      ...[docs, tools.text].map((text) => [text.includes('fresh'), text.includes('drip')]),
    ]).toEqual([
      [200, 404],
      [true, false],
      [true, false],
    ]);
    const ticks = readFileSync(join(service.cwd, 'ticks'), 'utf8').trim().split('\n');
    expect(ticks).toEqual([...new Set(ticks)]);
  }, 120_000);

  test('keeps the old replicas, and exits with 1 and the reason, for each kind of bad code', async () => {
    const env = { SERVER__START_TIMEOUT: '2', SERVER__ON_PLUGIN_FAILURE: 'continue' };
    const service = await startShop(shop('1'), { env });
    const before = await pidsOf(service, 'shop');
    const load = steadyLoad(service, eitherWay, 1);
    const hook = `@framex.OnHook('before', '/api/v1/front') deny() { throw new Error('seen'); }`;

    for (const [source, reason] of [
      ['export class {', /shop\.ts/],
      [
        shop('2', `${hook} onStart() { throw new Error('no database'); }`),
        /"shop" failed to start/,
      ],
      [shop('2', 'onStart() { process.exit(3); }'), /exited with code 3/],
      [shop('2', `${hook} checkHealth() { return false; }`), /"shop" failed its health check/],
      [
        shop('2').replace("'/shop'", "'/store'"),
        /"front" needs "\/api\/v1\/shop", which nothing offers/,
      ],
      [shop('2', '', `requiredRemoteApis: ['/api/v1/frnt']`), /"shop" needs "\/api\/v1\/frnt"/],
      [
        shop('2', `@framex.OnRequest('/held') taken() {}`),
        /GET \/api\/v1\/held is declared by both/,
      ],
      [
        shop('2', '', 'providers: [{ provide: APP_GUARD, useValue: { canActivate: () => true } }]'),
        /adds the APP_GUARD .* restart/,
      ],
      [pluginSource('other'), /has no plugin "shop"/],
    ] as const) {
      service.edit(source);
      const { code, stderr } = await operate(service, 'reload shop');
      expect([code, stderr]).toEqual([1, expect.stringMatching(reason)]);
      expect(stderr).toContain('Its old replicas stay');
    }

    expect([repliesOf(await load.stop()), await pidsOf(service, 'shop')]).toEqual([
      ['200 1'],
      before,
    ]);
    expect(await service.status('/ready')).toBe(200);
    expect(service.seen.output).toMatch(/ERROR.* The reload of plugin "shop" failed/);
  }, 240_000);

  test('fails no call when hooks are renamed or dropped, not even one that began before', async () => {
    const hooks = (name: string) => `@framex.OnHook('before', '/api/v1/front') ${name}Before() {}
  @framex.OnHook('after', '/api/v1/held') ${name}After() { return '${name}'; }`;
    const service = await startShop(shop('1', hooks('old')));
    const held = service.send('/api/v1/held');
    const load = steadyLoad(service, () => '/api/v1/front', 2);

    service.edit(shop('2', hooks('renamed')));
    await operate(service, 'reload shop');
    writeFiles(service.cwd, { go: '' });
    expect((await held).data).toBe('renamed');
    service.edit(shop('3'));
    await operate(service, 'reload shop');

    expect(repliesOf(await load.stop())).toEqual(['200 1', '200 2', '200 3']);
  }, 120_000);

  test('lets a stream on an old replica hear the event that it waits for', async () => {
    const waiting = `constructor(private readonly bus: framex.PluginBus) {}
  @framex.OnRequest('/say') say() { return this.bus.emit('done', 'last'); }
  @framex.OnRequest('/wait', { stream: true }) async *wait() { const heard = new Promise((resolve) => this.bus.on('done', resolve)); yield 'first'; yield await heard; }`;
    const service = await startShop(shop('1', waiting));
    const [old] = await pidsOf(service, 'shop');
    const stream = await service.open('/api/v1/wait');

    service.edit(shop('2', waiting));
    const reloading = operate(service, 'reload shop');
    await expect.poll(() => pidsOf(service, 'shop')).not.toContain(old);
    await service.data('/api/v1/say');

    expect([await stream.text(), (await reloading).code]).toEqual([
      expect.stringMatching(/last[^]*event: finish/),
      0,
    ]);
  });

  test('keeps the counts of the old replica, and tells of a cut call and of a new required argument', async () => {
    const service = await startShop(shop('1', STREAM), { env: { SERVER__SHUTDOWN_TIMEOUT: '1' } });
    for (let count = 0; count < 5; count++) await service.data('/api/v1/shop');
    const stream = await service.open('/api/v1/drip');

    service.edit(shop('2').replace('get()', `get(@framex.Arg('size') size: number)`));
    const { stderr, json } = await operate(service, 'reload shop');

    expect([await stream.text(), stderr, json().message]).toEqual([
      expect.stringContaining('SHUTTING_DOWN'),
      expect.stringContaining('used all of server.shutdown_timeout'),
      expect.stringMatching(
        /now requires "size". Calls from plugin "front" fail unless they pass it.$/,
      ),
    ]);
    expect(
      await metricOf(
        service,
        'framex_calls_total{api="GET /api/v1/shop",plugin="shop",outcome="ok"}',
      ),
    ).toBe(5);
  });

  test("takes a group, in an app of FramexFactory, with the dashboard's key, and says where old code is left", async () => {
    const app = (version: string) => `import * as nest from '@nestjs/common';
import { APP_GUARD } from '@nestjs/core';
import * as framex from 'framex';
@nest.Controller('cats') class Cats { @nest.Get() all() { return '${version}'; } }
@nest.Module({ controllers: [Cats], providers: [{ provide: APP_GUARD, useValue: { canActivate: () => true } }] }) class CatsModule {}
const plugins = [framex.asPlugin(CatsModule, { name: 'cats', version: '${version}' })];
@nest.Module({ imports: [framex.FramexModule.forRoot({ plugins, settings: { cluster: { groups: { pets: ['cats'] } } } })] }) export class AppModule {}`;
    const [cwd, key] = [
      folderWith({ 'app.ts': app('1') }),
      { SERVER__DASHBOARD_KEY: 'a-long:key' },
    ];
    const service = await serving(
      launchApp('app.ts', { cwd, env: { SERVER__USE_CLUSTER: 'true', ...key } }),
    );
    writeFiles(cwd, { 'app.ts': app('2') });

    expect(await operate(service, 'reload pets')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('SERVER__DASHBOARD_KEY'),
    });
    expect((await operate(service, 'reload pets', key)).json().message).toMatch(
      /^Reloaded group "pets"[^]*Copies keep the old code/,
    );
    expect((await service.send('/cats')).text).toBe('2');
    expect((await operate(service, 'reload cat', key)).stderr).toContain('Did you mean "cats"?');
  });

  test('SIGTERM in the middle leaves no process, and the command fails', async () => {
    const service = await startShop(shop('1'));
    service.edit(shop('2', `async onStart() { console.log('onStart runs'); await sleep(3000); }`));
    const reloading = operate(service, 'reload shop');
    await service.waitFor(/onStart runs/);
    const children = await childrenOf(service);

    expect([await service.stop('SIGTERM'), (await reloading).code]).toEqual([0, 1]);
    await expect
      .poll(() => Promise.all(children.map(({ pid }) => isAlive(pid))))
      .not.toContain(true);
  });

  test.skipIf(!CHROMIUM)(
    "the dashboard's Restart says that the code is the old, and Reload brings the new",
    async () => {
      const service = await startShop(shop('1'));
      const { page, errors } = await openPage();
      await page.goto(service.dashboardLink);
      const press = (place: string, name: string) =>
        page.locator(place, { hasText: 'shop' }).getByRole('button', { name }).click();
      service.edit(shop('2'));

      await press('#plugins tr', 'Restart');
      await expect
        .poll(() => page.locator('#notice').textContent())
        .toMatch(/with the code that it had\. Reload/);
      await press('#notice', 'Reload');
      await expect
        .poll(() => page.locator('#notice').textContent())
        .toMatch(/^Reloaded plugin "shop"/);
      expect(await service.data('/api/v1/shop')).toBe('2');

      service.edit('export class {');
      await press('#members tr', 'Reload');
      await expect
        .poll(() => page.getByRole('alert').textContent())
        .toMatch(/Its old replicas stay/);
      await page.screenshot({ path: `${ROOT}test/.output/dashboard-reload.png`, fullPage: true });
      expect(errors).toEqual([]);
    },
  );
});

test('in one process, or with no service, the commands say what they need', async () => {
  const cwd = folderWith({ 'shop.ts': shop('1') });
  const service = await startService(['--dashboard', '--load-plugins', '.'], { cwd });
  const against = (port: unknown) =>
    framex(['plugins', 'reload', 'shop', '--dashboard-port', String(port)], { cwd });

  expect([
    await operate(service, 'reload shop'),
    await operate(service, 'scale shop 2'),
    await against(await freePort()),
    await against(new URL(service.url).port),
  ]).toMatchObject(
    [
      /needs cluster mode/,
      /needs cluster mode/,
      /Nothing answers at .* --dashboard-port/,
      /is no dashboard/,
    ].map((text) => ({
      code: 1,
      stderr: expect.stringMatching(text),
    })),
  );
});

describe.skipIf(!NATS)('the number of replicas', () => {
  const wanted = 'framex_plugin_replicas_wanted{plugin="shop"}';

  test('follows framex plugins scale and SIGHUP, and no call fails', async () => {
    const service = await startShop(shop('1'));
    const load = steadyLoad(service, eitherWay, 2);
    const count = async () => (await pidsOf(service, 'shop')).length;

    const [oldest] = await pidsOf(service, 'shop');
    await operate(service, 'scale shop 3');
    expect([await count(), await metricOf(service, wanted)]).toEqual([3, 3]);
    await operate(service, 'scale shop 1');
    expect([await count(), await isAlive(oldest)]).toEqual([1, false]);
    for (const bad of ['0', '1.5', 'many'])
      expect((await operate(service, `scale shop ${bad}`)).stderr).toContain(
        'must be from 1 to 999',
      );

    writeFiles(service.cwd, {
      'config.toml': '[units.shop]\nnum_replicas = 2\ntimeout = 9\n[units.shp]',
    });
    service.child.kill('SIGHUP');
    await expect.poll(count).toBe(2);
    expect(service.seen.output).toMatch(/Scaling plugin "shop" from 1 to 2/);
    expect(service.seen.output).toContain('apply after a restart: units.shop.timeout.');
    expect(service.seen.output).toContain('[units] names "shp"');

    service.edit('export class {');
    expect(await operate(service, 'scale shop 3')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('stays at 2'),
    });
    expect([repliesOf(await load.stop()), await metricOf(service, wanted)]).toEqual([['200 1'], 2]);
  }, 120_000);

  test.each([
    ['wait', SLOW],
    [
      'spin',
      `@framex.OnRequest('/slow') slow() { Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100); }`,
    ],
  ])(
    'follows the load of calls that %s, between min_replicas and max_replicas',
    async (_, api) => {
      const config =
        '[units.shop]\nautoscaling_config = { min_replicas = 0, max_replicas = 3, upscale_delay_s = 1, downscale_delay_s = 2 }';
      const service = await startShop(shop('1', api), { config });
      const count = async () => (await pidsOf(service, 'shop')).length;
      expect(await count()).toBe(1);

      const load = steadyLoad(service, () => '/api/v1/slow', 12);
      await expect.poll(count, { timeout: 60_000, interval: 250 }).toBe(3);
      expect(new Set((await load.stop()).map(({ status }) => status))).toEqual(new Set([200]));
      await expect.poll(count, { timeout: 40_000, interval: 250 }).toBe(1);
    },
    120_000,
  );
});

describe.skipIf(!NATS)('max_memory', () => {
  test('has a replica that passes it replaced with no failed call, and counted', async () => {
    const leak = `kept = []; @framex.OnRequest('/leak') leak() { this.kept.push(Buffer.alloc(400 * 1024 ** 2, 1)); }`;
    const service = await startShop(shop('1', leak), { env: { UNITS__SHOP__MAX_MEMORY: '450MB' } });
    const [before] = await pidsOf(service, 'shop');
    const load = steadyLoad(service, eitherWay, 1);
    const memory = () => metricOf(service, 'framex_plugin_memory_bytes{plugin="shop"}');
    expect(await memory()).toBeGreaterThan(30e6);

    await service.data('/api/v1/leak');
    await expect.poll(() => isAlive(before), { timeout: 40_000 }).toBe(false);

    expect(repliesOf(await load.stop())).toEqual(['200 1']);
    expect(
      await metricOf(service, 'framex_replica_restarts_total{plugin="shop",reason="memory"}'),
    ).toBe(1);
    expect(service.seen.output).toMatch(/takes \d+ MB, above its max_memory of 450 MB/);
  });

  test('that no replica could keep to is an error, and replaces none', async () => {
    const service = await startShop(shop('1'), { env: { UNITS__SHOP__MAX_MEMORY: '5MB' } });

    await service.waitFor(/before its first call.* Raise max_memory/);
    expect(service.seen.output).not.toContain('Replacing');
  });
});
