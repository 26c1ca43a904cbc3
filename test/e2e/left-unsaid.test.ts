// What would otherwise pass with no trace, or with a false one.
import { setTimeout as sleep } from 'node:timers/promises';
import { Module } from '@nestjs/common';
import { FramexFactory, FramexModule } from 'framex';
import { describe, expect, onTestFinished, test } from 'vitest';
import { metricOf } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { framex, launchApp, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { documentOf, sendJson, startUpstream } from '../support/upstream.js';

describe.each(NATS ? ['--no-use-cluster', '--use-cluster'] : ['--no-use-cluster'])('%s', (mode) => {
  test('an event that a disabled or a full listener misses is logged and counted', async () => {
    const cwd = folderWith({
      'config.toml': `load_plugins = ["plugins"]
        disabled_plugins = ["off"]
        units.busy = { max_ongoing_requests = 1, max_queued_requests = 0 }`,
      'plugins/off.ts': pluginSource('off', { members: `@framex.OnBusEvent('a') hear() {}` }),
      'plugins/busy.ts': pluginSource('busy', {
        members: `@framex.OnBusEvent('a') hear() { return new Promise(() => {}); }`,
      }),
      'plugins/emitter.ts': pluginSource('emitter', {
        members: 'constructor(private readonly bus: framex.PluginBus) {}',
        result: `this.bus.emit('a')`,
      }),
    });
    const service = await startService([mode, '--dashboard'], { cwd });
    for (let count = 0; count < 3; count++) await service.data('/api/v1/emitter');

    for (const [plugin, count] of [
      ['off', 3],
      ['busy', 2],
    ] as const) {
      const series = `framex_calls_total{api="event:${plugin}.ThePlugin.hear#0",plugin="${plugin}",outcome="failed"}`;
      await expect.poll(() => metricOf(service, series)).toBe(count);
      const lines = new RegExp(`"a" was dropped for the listener ${plugin}.ThePlugin.hear`, 'g');
      await expect.poll(() => service.seen.output.match(lines)).toHaveLength(1);
    }
  });

  test('an upstream is told that a trace is sampled only if the client said so', async () => {
    const upstream = await startUpstream(documentOf(['GET /trace']), ({ headers }, response) =>
      sendJson(response, headers.traceparent),
    );
    const cwd = folderWith({
      'config.toml': `load_plugins = ["caller.ts"]
        load_builtin_plugins = ["proxy"]
        server.enable_proxy = true
        plugins.proxy.proxy_urls = ["${upstream.url}"]`,
      'caller.ts': pluginSource('caller', {
        options: `requiredRemoteApis: ['/trace']`,
        members: 'constructor(private readonly api: framex.PluginApiService) {}',
        result: `this.api.callPluginApi('/trace')`,
      }),
    });
    const service = await startService([mode], { cwd });
    const headers = { traceparent: `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01` };
    expect([
      (await service.send('/trace')).body,
      await service.data('/api/v1/caller'),
      await service.data('/api/v1/caller', { headers }),
    ]).toEqual(
      [/-00$/, /-00$/, /^00-a{32}-.*-01$/].map((pattern) => expect.stringMatching(pattern)),
    );
  });

  test.each(['throw new Error("no")', 'process.exit(1)'])(
    'what a constructor logs is printed when it ends the boot by %s',
    async (ending) => {
      const cwd = folderWith({
        'broken.ts': `import { Logger } from '@nestjs/common';\n${pluginSource('broken', {
          members: `constructor() { new Logger('broken').error('The licence has expired'); ${ending}; }`,
        })}`,
      });
      const { code, output } = await framex(
        ['run', mode, '--port', '0', '--dashboard-port', '0', '--load-plugins', 'broken.ts'],
        { cwd },
      );
      expect([code, output]).toEqual([1, expect.stringContaining('The licence has expired')]);
      if (ending.startsWith('throw')) expect(output).toMatch(/at new ThePlugin .*broken.ts/);
    },
  );
});

test('what a factory of the settings logs is printed when it throws', async () => {
  const cwd = folderWith({
    'app.ts': `import { Logger, Module } from '@nestjs/common';
      import { FramexModule } from 'framex';
      const useFactory = () => { new Logger('vault').warn('The vault is sealed'); throw new Error('no'); };
      @Module({ imports: [FramexModule.forRootAsync({ useFactory })] })
      export class AppModule {}`,
  });
  const app = launchApp(`${cwd}/app.ts`, { cwd });
  await app.closed;
  expect(app.seen.output).toContain('The vault is sealed');
});

test('two apps that are created at once each have their own root module', async () => {
  const create = async (delay: number) => {
    class Own {}
    const framexModule = FramexModule.forRoot({ configFile: false });
    @Module({
      imports: [sleep(delay, { module: class {}, imports: [framexModule] })],
      providers: [Own],
    })
    class Root {}
    const app = await FramexFactory.create(Root, { logger: false });
    onTestFinished(() => app.close());
    const { container } = app as any;
    const outline = [...container.getModules().values()]
      .flatMap(({ providers }) => [...providers.values()])
      .find(({ name }) => name === 'AppOutline').instance;
    return outline.app.providers.includes(Own);
  };
  expect(await Promise.all([create(0), create(50)])).toEqual([true, true]);
});
