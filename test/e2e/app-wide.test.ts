import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { pidsOf, startWorker } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { framex, launchApp, serving } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';

const IMPORTS = `import { appendFileSync } from 'node:fs';
import * as nest from '@nestjs/common';
import * as core from '@nestjs/core';
import { Interval, ScheduleModule } from '@nestjs/schedule';
import * as framex from 'framex';
import { map } from 'rxjs';
const note = (what) => appendFileSync('journal', what + ' ' + process.pid + '\\n');
const refuse = (flag, status) => (request, response, next) => (request.query[flag] ? response.status(status).end() : next());
@nest.Injectable() class Lock { canActivate(context) { return !context.switchToHttp().getRequest().query.guard; } }
const LOCK = { provide: core.APP_GUARD, useClass: Lock };
`;
const ROUTES = ['/api/v1/shop', '/plugins/shop/items', '/admin/host'];

/** A cluster of an app that has a controller of its own, the plugin `shop`, and whatever `source` adds. */
async function startApp(
  source: string,
  { root = 'forRoot({ plugins: [Shop, Gate] })', more = '', env = {} } = {},
) {
  const cwd = folderWith({
    journal: '',
    'app.ts': `${IMPORTS}
@nest.Controller('items') class Items { @nest.Get() all() { return 'items'; } }
@nest.Controller('admin') class Host { @nest.Get('host') get() { return 'host'; } }
@framex.Plugin({ name: 'shop', version: '1', controllers: [Items] }) class Shop {
  constructor(private readonly bus: framex.PluginBus, private readonly plugins: framex.PluginDirectory) {}
  @framex.OnRequest('/shop') get() { return 'shop'; }
  @framex.OnRequest('/emit') emit() { return this.bus.emit('sold'); }
  @framex.OnRequest('/restart') restart() { return this.plugins.restart('gate'); }
  @framex.OnRequest('/disable') disable() { return this.plugins.disable('gate'); }
}
${source}
@nest.Module({ imports: [framex.FramexModule.${root}, ${more}], controllers: [Host] }) export class AppModule {}`,
  });
  const service = await serving(
    launchApp('app.ts', { cwd, env: { SERVER__USE_CLUSTER: 'true', ...env } }),
  );
  return {
    ...service,
    cwd,
    statuses: (query = '') => Promise.all(ROUTES.map((path) => service.status(path + query))),
    /** The processes that have noted something. */
    noted: (what: string) =>
      readFileSync(join(cwd, 'journal'), 'utf8')
        .split('\n')
        .flatMap((line) => (line.startsWith(`${what} `) ? Number(line.split(' ')[1]) : [])),
  };
}

const gate = (options: string, members = '') =>
  `@framex.Plugin({ name: 'gate', version: '1', ${options} }) export class Gate { ${members} }`;

describe.skipIf(!NATS)('what a plugin provides for the whole app, in a cluster', () => {
  test.each([
    ['a guard', gate('providers: [LOCK]')],
    ['a request-scoped guard', gate('providers: [{ ...LOCK, scope: nest.Scope.REQUEST }]')],
    [
      'the guard of a module that it imports in a roundabout way',
      `@nest.Module({}) class Inner { static async register() { return { module: Inner, providers: [LOCK] }; } }
@nest.Module({ imports: [Inner.register()] }) class Outer {}
${gate('imports: [nest.forwardRef(() => Outer)]')}`,
    ],
    [
      'middleware',
      gate('', `configure(consumer) { consumer.apply(refuse('guard', 403)).forRoutes('*'); }`),
    ],
    [
      'middleware whose routes only an instance knows',
      gate(
        '',
        `routes = ['*']; async configure(consumer) { consumer.apply(refuse('guard', 403)).forRoutes(...this.routes); }`,
      ),
    ],
  ])('%s covers the routes of other plugins and of the app', async (_, source) => {
    const { statuses } = await startApp(source);

    expect([await statuses(), await statuses('?guard=1')]).toEqual([
      [200, 200, 200],
      [403, 403, 403],
    ]);
  });

  test.each([
    { root: 'forRoot({ plugins: [Shop] })', more: 'framex.FramexModule.forPlugin(Gate)' },
    { root: 'forRootAsync({ plugins: [Shop, Gate], useFactory: () => ({}) })' },
  ])('so it does with %j, after its onStart', async (options) => {
    const { statuses } = await startApp(
      `const rules = { isOpen: false, canActivate: (context) => rules.isOpen && new Lock().canActivate(context) };
${gate('providers: [{ provide: core.APP_GUARD, useValue: rules }]', 'onStart() { rules.isOpen = true; }')}`,
      options,
    );

    expect([await statuses(), await statuses('?guard=1')]).toEqual([
      [200, 200, 200],
      [403, 403, 403],
    ]);
  });

  test("an interceptor and a filter apply too, and so does middleware on a path that it shares with the app's", async () => {
    const service = await startApp(
      `
@nest.Catch(nest.ForbiddenException) class Teapot { catch(_, host) { host.switchToHttp().getResponse().status(418).end(); } }
@framex.Plugin({ name: 'dress', version: '1', providers: [
  LOCK,
  { provide: core.APP_FILTER, useClass: Teapot },
  { provide: core.APP_INTERCEPTOR, useValue: { intercept: (_, next) => next.handle().pipe(map((value) => value + '!')) } },
] }) class Dress {}
@nest.Controller('admin') class Own { @nest.Get('own') get() {} }
${gate(`mount: 'root', controllers: [Own]`, `configure(consumer) { consumer.apply(refuse('key', 401)).forRoutes('admin'); }`)}`,
      { root: 'forRoot({ plugins: [Shop, Gate, Dress] })' },
    );

    expect([
      await service.data('/api/v1/shop'),
      await service.statuses('?guard=1'),
      await service.statuses('?key=1'),
    ]).toEqual(['shop!', [418, 418, 418], [200, 200, 401]]);
  });

  test('a copy starts, restarts and stops, and runs no API, listener, timer or schedule', async () => {
    const service = await startApp(
      gate(
        'providers: [LOCK]',
        `onStart() { note('start'); } onStop() { note('stop'); }
  @framex.OnRequest('/gate') get() { note('api'); }
  @framex.OnBusEvent('sold') sold() { note('event'); }
  @framex.OnTimer({ every: 0.05 }) tick() { note('timer'); }
  @Interval(20) often() { note('schedule'); }`,
      ),
      { more: 'ScheduleModule.forRoot()' },
    );
    const { noted } = service;
    const [own] = await pidsOf(service, 'gate');
    const all = [service.child.pid, own, ...(await pidsOf(service, 'shop'))].sort();
    await service.data('/api/v1/gate');
    await service.data('/api/v1/emit');
    await expect
      .poll(() => Math.min(noted('timer').length, noted('schedule').length))
      .toBeGreaterThan(5);
    expect([
      noted('api'),
      noted('event'),
      [...new Set([...noted('timer'), ...noted('schedule')])],
    ]).toEqual([[own], [own], [own]]);
    expect(noted('start').sort()).toEqual(all);

    await service.data('/api/v1/restart');
    await service.stop('SIGTERM');
    const twice = [...all, ...all].sort();
    expect([noted('start').sort(), noted('stop').sort()]).toEqual([twice, twice]);
  });

  test('a plugin gets no copy for middleware on its own routes, nor for a module that the app imports too', async () => {
    const { noted, statuses } = await startApp(
      `@nest.Module({ providers: [LOCK] }) class Security {}
@nest.Controller('doors') class Doors { @nest.Get() all() {} }
${gate(
  'imports: [Security], controllers: [Doors]',
  `constructor() { note('made'); } configure(consumer) { consumer.apply(refuse('key', 401)).forRoutes('doors', Doors, Gate); }`,
)}`,
      { more: 'Security' },
    );

    expect([noted('made').length, await statuses('?guard=1')]).toEqual([1, [403, 403, 403]]);
  });
});

describe.skipIf(!NATS)('a process that lacks a global guard', () => {
  const GATE = { 'gate.ts': IMPORTS + gate('providers: [LOCK]') };
  const GUEST = {
    'guest.ts': pluginSource('guest', {
      result: 'process.pid',
      members: '@framex.OnRequest() byName() { return 1; }',
    }),
  };
  const startGuest = async (files: object, env: object) => {
    const worker = startWorker({ ...GUEST, ...files }, env);
    await worker.waitFor(/The worker is serving/);
    return worker;
  };

  test('a worker gives 503 that names it, both logs say what to load, and one that has it takes over', async () => {
    const { env } = await startNats();
    const service = await startApp(gate('providers: [LOCK]'), { env });
    const lacking = await startGuest({}, env);

    await expect
      .poll(async () => (await service.send('/api/v1/guest')).body)
      .toMatchObject({
        status: 503,
        code: 'GUARD_MISSING',
        message: 'The process that has this route lacks the APP_GUARD Lock of plugin "gate"',
      });
    for (const { waitFor } of [service, lacking])
      await waitFor(
        /Add plugin "gate" to that worker's load_plugins.* cluster.allow_unguarded = \["gate"\]/,
      );
    const byName = await framex(['call', 'guest.ThePlugin.byName'], {
      cwd: folderWith(),
      env: { ...env, SERVER__USE_CLUSTER: 'true' },
    });
    expect(byName.stdout.trim()).toBe('1');

    const guarded = await startGuest(GATE, env);
    await expect.poll(() => service.status('/api/v1/guest')).toBe(200);
    const replies = await Promise.all(
      Array.from({ length: 40 }, () => service.data('/api/v1/guest')),
    );
    expect([[...new Set(replies)], await service.status('/api/v1/guest?guard=1')]).toEqual([
      [guarded.child.pid],
      403,
    ]);
  });

  test.each([
    ['disabled', { DISABLED_PLUGINS: '["gate"]' }],
    ['failed', { SERVER__ON_PLUGIN_FAILURE: 'continue', BROKEN: '1' }],
  ])('so it does if the plugin is %s there alone, and has loaded no rules', async (_, own) => {
    const { env } = await startNats();
    const source = `const rules = { isLoaded: false, canActivate: (context) => !rules.isLoaded || new Lock().canActivate(context) };
${gate('providers: [{ provide: core.APP_GUARD, useValue: rules }]', `onStart() { if (process.env.BROKEN) throw new Error('no rules'); rules.isLoaded = true; }`)}`;
    const service = await startApp(source, { env });
    await startGuest({ 'gate.ts': IMPORTS + source }, { ...env, ...own });

    await expect.poll(() => service.status('/api/v1/guest?guard=1')).not.toBe(404);
    expect(await service.status('/api/v1/guest?guard=1')).toBe(503);
    await service.waitFor(/Plugin "gate" is loaded there, but is disabled or has failed to start/);
  });

  test('disabling the plugin everywhere closes no route, and says that its guard goes on', async () => {
    const { env } = await startNats();
    const source = gate('providers: [LOCK]', 'onStart() {}');
    const service = await startApp(source, { env });
    await startGuest({ 'gate.ts': IMPORTS + source }, env);
    await expect.poll(() => service.status('/api/v1/guest')).toBe(200);

    await service.data('/api/v1/disable');

    expect([await service.statuses(), await service.statuses('?guard=1')]).toEqual([
      [200, 200, 200],
      [403, 403, 403],
    ]);
    expect(await service.status('/api/v1/guest')).toBe(200);
    await service.waitFor(/"gate" is disabled, but Nest goes on running the APP_GUARD Lock/);
  });

  test.each([
    ['APP_GUARD', '@nest.Module({ providers: [LOCK] }) class Security {}', 'Security'],
    ['useGlobalGuards', 'export const setUp = (app) => app.useGlobalGuards(new Lock());', ''],
  ])("so it does for the app's own %s, unless that is allowed by name", async (_, source, more) => {
    const { env } = await startNats();
    const options = { root: 'forRoot({ plugins: [Shop] })', more };
    const [strict, lenient] = await Promise.all([
      startApp(source, { ...options, env }),
      startApp(source, { ...options, env: { ...env, CLUSTER__ALLOW_UNGUARDED: '["app"]' } }),
      startGuest({}, env),
    ]);

    await expect
      .poll(async () => (await strict.send('/api/v1/guest')).body.message)
      .toMatch(/lacks the APP_GUARD Lock of the app$/);
    await expect.poll(() => lenient.status('/api/v1/guest?guard=1')).toBe(200);
    expect([await strict.statuses(), await lenient.statuses('?guard=1')]).toEqual([
      [200, 200, 200],
      [403, 403, 403],
    ]);
  });

  test("a guard that only a worker has closes all others' routes, also after that worker is gone, until a version drops it", async () => {
    const { env } = await startNats();
    const service = await startApp('', { root: 'forRoot({ plugins: [Shop] })', env });
    const worker = await startGuest(GATE, env);
    await expect.poll(() => service.status('/api/v1/guest?guard=1')).toBe(403);
    expect([await service.statuses(), await service.status('/health')]).toEqual([
      [503, 503, 503],
      200,
    ]);
    await service.waitFor(/Load plugin "gate" in its ingress/);

    await worker.stop('SIGTERM');
    await expect.poll(() => service.status('/api/v1/guest')).toBe(404);
    expect(await service.statuses()).toEqual([503, 503, 503]);

    await startGuest({ 'gate.ts': IMPORTS + gate('') }, env);
    await expect.poll(() => service.statuses()).toEqual([200, 200, 200]);
  });

  test("a worker's middleware closes only the routes that it covers, and its filter none", async () => {
    const { env } = await startNats();
    const service = await startApp('', { root: 'forRoot({ plugins: [Shop] })', env });
    const worker = await startGuest(
      {
        'gate.ts':
          IMPORTS +
          gate(
            'providers: [{ provide: core.APP_FILTER, useValue: { catch() {} } }]',
            `configure(consumer) { consumer.apply(refuse('key', 401)).forRoutes('admin/*rest'); }`,
          ),
      },
      env,
    );

    await expect.poll(() => service.statuses()).toEqual([200, 200, 503]);
    expect(worker.seen.output).toMatch(
      /"gate" provides APP_FILTER.* Load it in each ingress and each worker/,
    );
  });
});
