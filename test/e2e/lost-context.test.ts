import { AsyncLocalStorage } from 'node:async_hooks';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { CallCarrier, OnBusEvent, Plugin, PluginJobs } from 'framex';
import { describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { folderWith, writeFiles } from '../support/folder.js';
import { framex, ROOT, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

const STORES = {
  'nestjs-cls': `import { ClsModule, ClsService } from 'nestjs-cls';
const [imports, providers, Store] = [[ClsModule.forRoot()], [], ClsService];
const enter = (cls, tenant, next) => cls.runWith({ tenant }, next);
const tenantIn = (cls) => cls.get('tenant');`,
  "a provider's field": `import { AsyncLocalStorage } from 'node:async_hooks';
class Tenants { private current = new AsyncLocalStorage(); }
const [imports, providers, Store] = [[], [Tenants], Tenants];
const enter = (tenants, tenant, next) => tenants.current.run(tenant, next);
const tenantIn = (tenants) => tenants.current.getStore();`,
};

const sourceOf = (store: string, carrier = '') => `import { Inject } from '@nestjs/common';
import { CallCarrier, OnRequest, Plugin, PluginJobs } from 'framex';
${store}
${carrier}
@Plugin({ name: 'shop', version: '1', requiredRemoteApis: ['/api/v1/rows'], imports, providers: [...providers, ${/class (\w+)/.exec(carrier)?.[1] ?? ''}] })
export class Shop {
  constructor(@Inject(Store) private store, private jobs: PluginJobs) {}
  @OnRequest('/rows') rows() { return tenantIn(this.store) ?? 'of all tenants'; }
  @OnRequest('/later') async later() {
    const { id } = await enter(this.store, 'acme', () => this.jobs.enqueue('/api/v1/rows'));
    for await (const job of this.jobs.watch(id)) if (job.state === 'done') return job.result;
  }
}`;

for (const mode of ['--no-use-cluster', '--use-cluster'])
  describe.skipIf(mode === '--use-cluster' && !NATS)(`with ${mode}`, () => {
    test.each(Object.entries(STORES))(
      'a tenant in %s fails the boot, and the carrier that is printed takes it to a job',
      async (kind, store) => {
        const cwd = folderWith({ 'shop.ts': sourceOf(store) });
        symlinkSync(`${ROOT}node_modules`, join(cwd, 'node_modules'));
        const args = [mode, '--load-plugins', 'shop'];
        const refusal = await startService(args, { cwd }).then(() => '', String);
        expect(refusal).toContain("every tenant's rows");
        if (kind === 'nestjs-cls') expect((await framex(['check', ...args], { cwd })).code).toBe(1);
        expect((await framex(['store', 'export', ...args], { cwd })).code).toBe(0);

        writeFiles(cwd, {
          'shop.ts': sourceOf(store, /@CallCarrier[^]*\n\s*\}/.exec(refusal)![0]),
        });
        expect((await framex(['check', ...args], { cwd })).code).toBe(0);
        expect(await (await startService(args, { cwd })).data('/api/v1/later')).toBe('acme');
      },
    );
  });

describe('what the boot asks for', () => {
  const [tenants, languages] = [new AsyncLocalStorage(), new AsyncLocalStorage()];
  const STORE = { provide: 'tenants', useValue: tenants };
  const carrierOf = (name: string, read: () => unknown) => {
    @CallCarrier(name)
    class Carrier {
      read = read;
      run = (_, next) => next();
    }
    return Carrier;
  };
  @Plugin({ name: 'maker', version: '1' })
  class Maker {
    constructor(readonly jobs: PluginJobs) {}
  }
  @Plugin({ name: 'listener', version: '1' })
  class Listener {
    @OnBusEvent('made', { durable: true }) listen() {}
  }
  function outcomeOf(providers: any[], plugins: any[], settings = {}) {
    @Plugin({ name: 'context', version: '1', providers })
    class Context {}
    return startApp({ plugins: [Context, ...plugins], settings }).then(() => 'boots', String);
  }

  test('a carrier, only where a call can lose its context', async () => {
    expect([
      await outcomeOf([STORE], []),
      await outcomeOf([], [Maker]),
      await outcomeOf([STORE], [Maker]),
      await outcomeOf([STORE], [Listener]),
      await outcomeOf([STORE], [], { server: { isolateCalls: true } }),
    ]).toEqual([
      'boots',
      'boots',
      expect.stringMatching(/'tenants' keeps context .* a job would run without it/),
      expect.stringContaining('a durable listener would run without it'),
      expect.stringContaining('server.isolate_calls would run without it'),
    ]);
  });

  test('one for each store, unless a carrier reads nothing and so accepts the loss', async () => {
    const stores = [STORE, { provide: 'languages', useValue: languages }];
    const language = carrierOf('language', () => languages.getStore());
    const tenant = carrierOf('tenant', () => tenants.getStore());
    const nothing = carrierOf('nothing', () => undefined);
    expect([
      await outcomeOf([...stores, language], [Maker]),
      await outcomeOf([...stores, language, tenant], [Maker]),
      await outcomeOf([...stores, language, nothing], [Maker]),
    ]).toEqual([expect.stringContaining("'tenants' keeps context"), 'boots', 'boots']);
    expect(Object.hasOwn(tenants, 'getStore')).toBe(false);
  });
});
