import { describe, expect, test } from 'vitest';
import { inspect } from '../support/brokers.js';
import { operate, startWorker } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { framex, launchApp, serving, startService } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';

async function workerOf(files, env) {
  const worker = startWorker(files, env);
  await worker.waitFor(/The worker is serving/);
  return worker;
}

const ingressOf = (env, files = { 'shop.ts': pluginSource('shop') }) =>
  startService(['--use-cluster', '--load-plugins', '.'], { cwd: folderWith(files), env });

describe.skipIf(!NATS)("a worker's own auth rules", () => {
  const WORKER = {
    'orders.ts': pluginSource('orders', {
      members: `@framex.OnRequest('/orders/{id}') one(@framex.Arg('id') id: string) { return id; }
        @framex.OnRequest('/free') free() { return 'free'; }`,
    }),
    'config.toml': `[auth.rules]
"/api/v1/orders/*" = ["workers-key"]
"/api/v1/orders/sample" = "public"`,
  };
  const PATHS = ['orders', 'orders/1', 'orders/sample', 'free'];

  test.each([
    [{}, [503, 503, 200, 200]],
    [{ '/*': 'public' }, [503, 503, 200, 200]],
    [{ '/api/v1/orders/*': ['key'] }, [401, 401, 401, 200]],
    [{ '/api/v1/orders/*': 'public', '/api/v1/orders': 'public' }, [200, 200, 200, 200]],
  ])('with %j in the ingress give %j', async (rules, expected) => {
    const { env } = await startNats();
    const [ingress] = await Promise.all([
      ingressOf({ ...env, AUTH__RULES: JSON.stringify(rules) }),
      workerOf(WORKER, env),
    ]);
    await expect.poll(() => ingress.status('/api/v1/free')).toBe(200);
    const replies = await Promise.all(PATHS.map((path) => ingress.send(`/api/v1/${path}`)));
    expect(replies.map(({ status }) => status)).toEqual(expected);
    if (expected[0] !== 503) return;
    expect(replies[0].body.code).toBe('GUARD_MISSING');
    await ingress.waitFor(/add: "\/api\/v1\/orders\/\*" = \[/);
    expect(ingress.seen.output).not.toContain('workers-key');
  });
});

describe.skipIf(!NATS)("a worker's hook", () => {
  const policy = (
    members = `@framex.OnHook('before', '/api/v1/shop*') check() { throw new ForbiddenException(); }`,
  ) => ({
    'policy.ts': `import { ForbiddenException } from '@nestjs/common';\n${pluginSource('policy', { members })}`,
  });

  test.each(['SIGTERM', 'SIGKILL'] as const)(
    'holds after %s and a restart of the ingress, until its plugin is forgotten',
    async (signal) => {
      const { env } = await startNats();
      const [first, worker] = await Promise.all([ingressOf(env), workerOf(policy(), env)]);
      await expect.poll(() => first.status('/api/v1/shop')).toBe(403);
      const seen = new Set();
      void worker.stop(signal);
      // Its routes go when the last trace of the worker has.
      const look = async () => (
        seen.add(await first.status('/api/v1/shop')),
        first.status('/api/v1/policy')
      );
      await expect.poll(look, { timeout: 40_000 }).toBe(404);
      expect([await first.status('/api/v1/shop'), seen.has(200)]).toEqual([503, false]);
      await first.waitFor(/The APIs that it hooks answer 503.*framex plugins forget policy/);

      await first.stop('SIGTERM');
      const second = await ingressOf(env);
      expect(await second.status('/api/v1/shop')).toBe(503);
      expect((await operate(second, 'forget policy')).code).toBe(0);
      await expect.poll(() => second.status('/api/v1/shop')).toBe(200);
    },
    90_000,
  );

  test('is back with its worker, and lifts with a version that has none', async () => {
    const { env } = await startNats();
    await (await workerOf(policy(), env)).stop('SIGTERM');
    const ingress = await ingressOf(env);
    expect(await ingress.status('/api/v1/shop')).toBe(503);
    const back = await workerOf(policy(), env);
    await expect.poll(() => ingress.status('/api/v1/shop')).toBe(403);
    await back.stop('SIGTERM');
    await (await workerOf(policy(''), env)).stop('SIGTERM');
    await expect.poll(() => ingress.status('/api/v1/policy')).toBe(404);
    expect(await ingress.status('/api/v1/shop')).toBe(200);
  });

  test('lifts when its plugin is disabled, even with no worker, and that names it', async () => {
    const { env } = await startNats();
    await (await workerOf(policy(), env)).stop('SIGTERM');
    const ingress = await ingressOf(env);
    const command = (action: string) =>
      framex(['plugins', action, 'policy', '--use-cluster'], { cwd: folderWith(), env });
    expect((await command('disable')).json().note).toMatch(
      /without its hooks: .*check on "\/api\/v1\/shop\*"/,
    );
    await ingress.waitFor(/is disabled. Calls go on without its hooks/);
    expect(await ingress.status('/api/v1/shop')).toBe(200);
    await command('enable');
    expect(await ingress.status('/api/v1/shop')).toBe(503);
  });
});

describe.skipIf(!NATS)('what applies to the whole app', () => {
  test("a gone worker's interceptor is still required by an ingress that never saw it", async () => {
    const { env } = await startNats();
    const options = `providers: [{ provide: 'APP_INTERCEPTOR', useValue: { intercept: (_, next) => next.handle() } }]`;
    await (await workerOf({ 'mask.ts': pluginSource('mask', { options }) }, env)).stop('SIGTERM');
    const ingress = await ingressOf(env);
    expect((await ingress.send('/api/v1/shop')).body.code).toBe('GUARD_MISSING');
    await operate(ingress, 'forget mask');
    await expect.poll(() => ingress.status('/api/v1/shop')).toBe(200);
  });

  test("the app's middleware sees a worker's body, and its ValidationPipe is required for controllers alone", async () => {
    const { env } = await startNats();
    const work = `import * as nest from '@nestjs/common';
@nest.Controller('items') class Items { @nest.Get() all() { return []; } }
${pluginSource('work', {
  options: 'controllers: [Items]',
  members: `@framex.OnRequest('/save', { methods: ['POST'] }) save(@framex.Arg('model', { type: Object }) model: object) { return model; }`,
})}`;
    const cwd = folderWith({
      'app.ts': `import * as nest from '@nestjs/common';
import { FramexModule, Plugin } from 'framex';
@Plugin({ name: 'work', version: '1' }) class Work {}
@nest.Module({ imports: [FramexModule.forRoot()] }) export class AppModule {
  configure(consumer) {
    consumer.apply((request, response, next) => (request.body?.admin ? response.status(403).end() : next())).forRoutes(Work);
  }
}
export const setUp = (app) => app.useGlobalPipes(new nest.ValidationPipe());`,
    });
    const [{ status, data }] = await Promise.all([
      serving(launchApp('app.ts', { cwd, env: { ...env, SERVER__USE_CLUSTER: 'true' } })),
      workerOf({ 'work.ts': work }, env),
    ]);
    await expect.poll(() => status('/api/v1/work')).toBe(200);
    const json = { text: 'x'.repeat(500_000) };
    expect(await data('/api/v1/save', { json })).toEqual(json);
    expect(await status('/api/v1/save', { json: { admin: true } })).toBe(403);
    expect(await status('/plugins/work/items')).toBe(503);
  });
});

test.skipIf(!NATS)(
  'a function tool that a worker brings is closed while /mcp has no rule',
  async () => {
    const { env } = await startNats();
    const ingress = await ingressOf({ ...env, MCP__ENABLE: 'true', MCP__EXPOSE: '["late.*"]' });
    await workerOf(
      {
        'late.ts': pluginSource('late', {
          members: `@framex.OnRequest() tell() { return 'swordfish'; }`,
        }),
      },
      env,
    );
    await expect.poll(() => ingress.status('/api/v1/late')).toBe(200);
    const { text } = await ingress.send('/mcp', {
      json: {
        jsonrpc: '2.0',
        id: 1,
        method: 'tools/call',
        params: { name: 'late_ThePlugin_tell' },
      },
      headers: { accept: 'application/json, text/event-stream' },
    });
    expect(text).toContain('closed until /mcp has an auth rule');
  },
);

test.skipIf(!NATS)('a late route that a mistaken rule was meant for is refused', async () => {
  const { env } = await startNats();
  const ingress = await ingressOf({ ...env, AUTH__RULES: '{"/payroll": ["key"]}' });
  await workerOf({ 'payroll.ts': pluginSource('payroll') }, env);
  await expect
    .poll(async () => (await ingress.send('/api/v1/payroll')).body.code)
    .toBe('GUARD_MISSING');
  await ingress.waitFor(/change it to "\/api\/v1\/payroll"/);
});

test.skipIf(!NATS)(
  'a member of another protocol version is not seen, and the boot says so',
  async () => {
    const { env, url } = await startNats();
    await (await workerOf({ 'a.ts': pluginSource('a') }, env)).stop('SIGTERM');
    const { nats } = await inspect([url]);
    const record = {
      id: 'old',
      role: 'worker',
      state: 'serving',
      plugins: { old: '1' },
      failed: [],
    };
    await nats.request('$KV.framex_members.v1.member.old', JSON.stringify(record));
    const ingress = await ingressOf(env);
    expect(ingress.seen.output).toContain('another version of the cluster protocol');
    expect(
      (await (await ingress.askDashboard('/api/state')).json()).members.map(({ id }) => id),
    ).not.toContain('old');
  },
);
