import { AsyncLocalStorage } from 'node:async_hooks';
import { Inject, Injectable, Scope } from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { CallCarrier, OnRequest, Plugin, PluginApiService } from 'framex';
import { createTestApp } from 'framex/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { startWorker } from '../support/cluster.js';
import { folderWith, makeFolder, removeFolder } from '../support/folder.js';
import { fixture, launchApp, launchService, type Service, serving } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';
import { documentOf, proxySettings, sendJson, startUpstream } from '../support/upstream.js';

const CARRIED = fixture('carried.ts');

// A reply is "<tenant> <secret> <baggage>", with "-" for what is not there.
describe.skipIf(!NATS).each([
  ['in a cluster', { SERVER__USE_CLUSTER: 'true' }],
  ['under isolate_calls', { SERVER__ISOLATE_CALLS: 'true' }],
])('context %s', (_, env) => {
  const cwd = makeFolder({ 'config.toml': '[cluster.groups]\nfront = ["caller", "near"]' });
  let service: Service;
  beforeAll(async () => {
    service = await serving(
      launchService(['--load-plugins', CARRIED], {
        cwd,
        env: { ...env, TRACING__OTLP_URL: 'http://127.0.0.1:1', TRACING__SAMPLE_RATE: '0' },
      }),
    );
  });
  afterAll(async () => {
    await service.stop();
    removeFolder(cwd);
  });
  const as = (tenant: string | undefined, what: string) =>
    service.data(`/api/v1/as?what=${what}${tenant ? `&tenant=${tenant}` : ''}`);

  test('a call within a group keeps every store, and one that leaves it what is carried', async () => {
    expect([await as('acme', 'near.Near.look'), await as('acme', 'far.Far.look')]).toEqual([
      '"acme" secret gold',
      '"acme" - gold',
    ]);
  });

  test('it goes on through a second call, and through each step of a stream', async () => {
    expect([await as('acme', 'far.Far.onward'), await as('acme', 'far.Far.flow')]).toEqual([
      '"acme" - gold',
      ['"acme" - gold', '"acme" - gold'],
    ]);
  });

  test('it follows an event', async () => {
    await as('acme', 'event');
    await expect.poll(() => as(undefined, 'far.Far.heard')).toBe('"acme" - gold');
  });

  test("a hook of another group gets it, and its next goes on in the call's own stores", async () => {
    expect(await as('acme', 'near.Near.hooked')).toEqual({
      hook: '"acme" - gold',
      handler: '"acme" secret gold',
    });
    expect(await as('acme', 'far.Far.hooked')).toBe('"changed" - gold');
  });

  test('calls at the same time keep their own values, also one that a carrier enters', async () => {
    const tenants = ['entered', undefined, 'a', 'b', undefined, 'nothing'].flatMap((t) => [t, t]);

    expect(await Promise.all(tenants.map((tenant) => as(tenant, 'far.Far.look')))).toEqual(
      tenants.map((t) => `${t === 'nothing' ? 'null' : (JSON.stringify(t) ?? '-')} - gold`),
    );
  });

  test.each([
    ['huge', /^CARRIER_FAILED: The value of carrier "tenant" has 16386 bytes .* limit is 16384/],
    ['loop', /^CARRIER_FAILED: The value of carrier "tenant" is not JSON/],
    ['unreadable', /^CARRIER_FAILED: read\(\) of carrier "tenant" failed: no tenant/],
    ['dropped', /^CARRIER_FAILED: run\(\) of carrier "tenant" ended without calling next/],
    ['refused', /Not this tenant/],
  ])('a value that is %s fails the call, and the stream', async (tenant, message) => {
    expect(await as(tenant, 'far.Far.look')).toMatch(message);
    expect(await as(tenant, 'far.Far.flow')).toMatch(message);
  });

  test('no header sets a value', async () => {
    const carried = JSON.stringify({ tenant: '"evil"' });
    const headers = { tenant: '"evil"', carried, 'x-framex-carried': carried };

    expect(await service.data('/api/v1/look', { headers })).toBe('- - -');
  });
});

test.skipIf(!NATS)(
  "a value goes from the ingress's middleware to a worker, and through one that has no carrier",
  async () => {
    const { env } = await startNats();
    const cwd = folderWith({
      'app.ts': `import { Module } from '@nestjs/common';
import { FramexModule } from 'framex';
import { TenantCarrier, tenants } from ${JSON.stringify(CARRIED)};
@Module({ imports: [FramexModule.forRoot()], providers: [TenantCarrier] }) export class AppModule {}
export const setUp = (app) => app.use((request, _, next) => tenants.run(request.query.tenant, next));`,
    });
    const service = await serving(
      launchApp('app.ts', { cwd, env: { ...env, SERVER__USE_CLUSTER: 'true' } }),
    );
    startWorker({ 'far.ts': `export { Context, Far } from ${JSON.stringify(CARRIED)};` }, env);
    startWorker(
      {
        'between.ts': `import { OnRequest, Plugin, PluginApiService } from 'framex';
@Plugin({ name: 'between', version: '1', requiredRemoteApis: ['far.Far.look'] })
export class Between {
  constructor(private readonly api: PluginApiService) {}
  @OnRequest('/between') get() { return this.api.callPluginApi('far.Far.look'); }
}`,
      },
      env,
    );

    await expect
      .poll(async () => (await service.send('/api/v1/between?tenant=acme')).data)
      .toBe('"acme" - -');
    expect(await service.data('/api/v1/look?tenant=acme')).toBe('"acme" - -');
    expect((await service.send('/api/v1/look?tenant=refused')).body).toMatchObject({
      status: 403,
      message: 'Not this tenant',
    });
  },
);

describe('in one process', () => {
  const tenants = new AsyncLocalStorage<string>();
  @CallCarrier('tenant')
  class Tenant {
    read = () => tenants.getStore();
    run = (tenant, next) => tenants.run(tenant, next);
  }
  const pluginWith = (providers: any[], options = {}) => {
    @Plugin({ name: 'context', version: '1', providers, ...options })
    class Context {
      constructor(private readonly api: PluginApiService) {}
      @OnRequest('/ask') ask() {
        return tenants.run('acme', () => this.api.callPluginApi('/api/v1/far'));
      }
    }
    return Context;
  };

  test('nothing is isolated by default', async () => {
    @Plugin({ name: 'far', version: '1' })
    class Far {
      @OnRequest('/far') far() {
        return tenants.getStore();
      }
    }
    const app = await startApp({
      plugins: [Far, pluginWith([], { requiredRemoteApis: ['/api/v1/far'] })],
    });

    expect(await app.data('/api/v1/ask')).toBe('acme');
  });

  test('an upstream gets no carried value', async () => {
    const upstream = await startUpstream(documentOf(['GET /api/v1/far']), (request, response) =>
      sendJson(response, [request.url, request.headers]),
    );
    const app = await startApp({
      plugins: [pluginWith([Tenant], { requiredRemoteApis: ['/api/v1/far'] })],
      settings: proxySettings(
        { proxyUrls: [upstream.url], whiteList: ['/*'] },
        { server: { isolateCalls: true } },
      ),
    });

    const seen = JSON.stringify(await app.data('/api/v1/ask'));
    expect([seen.includes('traceparent'), seen.includes('acme')]).toEqual([true, false]);
  });

  @CallCarrier('tenant')
  class Other extends Tenant {}
  @CallCarrier('')
  class Nameless extends Tenant {}
  @CallCarrier('half')
  class Half {
    read() {}
  }
  @CallCarrier('scoped')
  class Scoped {
    constructor(@Inject(REQUEST) readonly request) {}
    read() {}
    run() {}
  }
  @CallCarrier('scoped')
  @Injectable({ scope: Scope.REQUEST })
  class Declared {
    read() {}
    run() {}
  }
  test.each([
    [[Tenant, Other], 'The carrier Other is named "tenant", and so is Tenant.'],
    [[Nameless], 'The carrier Nameless needs a name'],
    [[Half], 'The carrier Half needs the methods read() and run(value, next).'],
    [[Scoped], 'The carrier Scoped is request-scoped'],
    [[Declared], 'The carrier Declared is request-scoped'],
  ])('a carrier that cannot work fails the boot: %#', async (providers, message) => {
    await expect(createTestApp({ plugins: [pluginWith(providers)] })).rejects.toThrow(message);
  });
});
