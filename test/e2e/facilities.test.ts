import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { readEvents } from 'framex/testing';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { makeFolder, removeFolder, writeFiles } from '../support/folder.js';
import { fixture, framex, launchService, type Service, serving } from '../support/process.js';
import { NATS, natsServer } from '../support/programs.js';

const CONFIG = `load_plugins = ["${fixture('facilities')}"]\n[cache]\nenabled = true\n`;

for (const mode of ['local', 'cluster']) {
  describe.skipIf(mode === 'cluster' && !NATS)(`in ${mode} mode`, () => {
    let cwd: string;
    let env = {};
    let nats;
    let service: Service;
    const start = async () => (service = await serving(launchService([], { cwd, env })));
    const byName = (name: string, args?: object) =>
      service.data('/api/v1/admin/try', { json: { name, args } });
    const admin = (method: string, name: string) =>
      service.send(`/api/v1/admin/${method}?name=${name}`);
    const store = (method: string, args: unknown[], scope?: object) =>
      service.send('/api/v1/orders/store', { json: { method, args, scope } });
    const seen = () => service.data('/api/v1/audit/seen');
    const count = (text: string) => service.seen.output.split(text).length - 1;

    beforeAll(async () => {
      cwd = realpathSync(makeFolder({ 'config.toml': CONFIG }));
      if (mode === 'cluster') {
        nats = await (await natsServer()).start();
        env = { ...nats.env, SERVER__USE_CLUSTER: 'true' };
      }
      await start();
    });
    afterAll(async () => {
      await service?.stop();
      await nats?.remove();
      removeFolder(cwd);
    });

    test('the data folder has no store until something is stored', async () => {
      expect((await store('get', ['nothing'])).data).toBeNull();
      const folder = join(cwd, '.framex');
      expect(existsSync(folder) && readdirSync(folder)).toEqual(
        mode === 'cluster' && ['dashboard'],
      );
    });

    describe('hooks', () => {
      const result = {
        quantity: 2,
        isInstance: true,
        trail: [
          'audit',
          'policy',
          'around',
          'handler',
          'around again',
          'signed replaced',
          'stamped',
        ],
      };

      test('run in priority order, once per call, over HTTP and by name', async () => {
        await seen();
        expect(await service.data('/api/v1/orders', { json: { quantity: 2 } })).toEqual(result);
        expect(await byName('/api/v1/orders', { model: { quantity: 2 } })).toEqual({
          ok: true,
          value: result,
        });
        expect(await seen()).toEqual(['order of 2', 'order of 2']);
      });

      test('can refuse a call', async () => {
        expect(
          (await service.send('/api/v1/orders', { json: { quantity: 101 } })).body,
        ).toMatchObject({ status: 400, message: 'too many' });
        expect(await byName('/api/v1/orders', { model: { quantity: 101 } })).toEqual({
          ok: false,
          status: 400,
          message: 'too many',
        });
      });

      test('cannot slip invalid arguments past validation', async () => {
        expect(await service.status('/api/v1/orders', { json: { quantity: 13 } })).toBe(422);
      });

      test('can replace a handler, wrap a stream and pass a file on', async () => {
        expect(await service.data('/api/v1/orders/legacy')).toBe('replaced');
        expect(
          (await readEvents(await service.send('/api/v1/orders/feed'))).map(
            ({ event, data }: any) => data.content ?? event,
          ),
        ).toEqual(['begin', 'a', 'b', 'finish']);
        expect(await service.send('/api/v1/orders/file')).toMatchObject({
          type: 'text/csv',
          text: 'a,b',
        });
      });
    });

    test("an extension adds APIs under the plugin's name, in its process", async () => {
      expect((await byName('orders.ExportExtension.pid')).value).toBe(
        (await service.data('/api/v1/orders/about')).pid,
      );
    });

    test('an event reaches the matching listeners, though another fails', async () => {
      await seen();
      await service.data('/api/v1/orders/emit?topic=other');
      await service.data('/api/v1/orders/emit?topic=order.placed');
      await expect.poll(seen).toEqual(['order.placed {"at":"1970-01-01T00:00:00.000Z"}']);
      await expect
        .poll(() => service.seen.output)
        .toMatch(/plugin "orders" failed on "order.placed": a listener that fails/);
    });

    test('a plugin knows itself and has a folder', async () => {
      const about = await service.data('/api/v1/orders/about');
      expect(about).toMatchObject({
        name: 'orders',
        version: '2.1.0',
        mode,
        dataDir: join(cwd, '.framex/plugins/orders'),
      });
      expect(existsSync(about.dataDir)).toBe(true);
    });

    describe('the store', () => {
      test('keeps plugins and scopes apart', async () => {
        const scopes = [
          undefined,
          { user: 'a' },
          { chat: 'a' },
          { user: 'a', chat: 'a' },
          { user: '' },
        ];
        for (const [index, scope] of scopes.entries()) await store('set', ['shared', index], scope);
        for (const [index, scope] of scopes.entries())
          expect((await store('list', ['shared'], scope)).data).toEqual([
            { key: 'shared', value: index },
          ]);
        expect(await service.data('/api/v1/audit/keys')).toEqual([]);
      });

      test('takes any text as a key', async () => {
        const keys = [
          '',
          ' ',
          'a.b',
          '*',
          '>',
          '../x',
          '\0',
          '\ud800',
          '\ud801',
          '__proto__',
          '😀'.repeat(2048),
        ];
        for (const key of keys) await store('set', [key, { key }], { user: 'keys' });
        expect((await store('list', [], { user: 'keys' })).data).toEqual(
          keys.toSorted().map((key) => ({ key, value: { key } })),
        );
      });

      test('deletes, expires, and can set a key again', async () => {
        await store('set', ['brief', 1, { ttl: 1 }]);
        await store('set', ['gone', 1]);
        expect([
          (await store('get', ['brief'])).data,
          (await store('delete', ['gone'])).data,
          (await store('delete', ['gone'])).data,
        ]).toEqual([1, true, false]);
        await expect.poll(async () => (await store('get', ['brief'])).data).toBeNull();
        await store('set', ['gone', 2]);
        expect([
          (await store('get', ['gone'])).data,
          (await store('list', ['brief'])).data,
        ]).toEqual([2, []]);
      });

      test('refuses what is past its limits, and names them', async () => {
        expect((await store('set', ['big', 'x'.repeat(524_287)])).body).toMatchObject({
          status: 413,
          message: expect.stringContaining('524288'),
        });
        expect((await store('set', ['big', 'x'.repeat(524_286)])).status).toBe(200);
        expect((await store('set', ['k'.repeat(4097), 1])).body.message).toContain('4096');
        expect((await store('get', ['k'], { user: null })).status).toBe(422);
      });
    });

    test('controllers and static files are under /plugins/<name>/, and nothing else is', async () => {
      expect((await service.send('/plugins/orders/reports/daily')).body).toEqual({
        report: 'daily',
      });
      expect((await service.send('/plugins/orders/ui/')).text).toContain('<h1>Orders</h1>');
      expect((await service.send('/plugins/orders/ui')).headers.get('location')).toBe('ui/');
      for (const path of [
        '../README.md',
        '%2e%2e/README.md',
        '..%2fREADME.md',
        '..%5cREADME.md',
        '%00',
        '%',
      ]) {
        expect((await service.raw(`/plugins/orders/ui/${path}`)).status).toBe(404);
      }
      const { body } = await service.send('/api/v1/openapi.json');
      expect(body.tags.find(({ name }) => name === 'orders').description).toContain(
        'Orders are **taken** here. &lt;img',
      );
      expect(body.paths).toHaveProperty(['/plugins/orders/reports/{name}']);
    });

    test('an API registered at run time is routed, callable and documented until it is removed', async () => {
      await service.data('/api/v1/orders/dynamic?on=true');
      await expect.poll(async () => (await service.send('/api/v1/orders/twice/4')).data).toBe(8);
      await expect
        .poll(() => byName('/api/v1/orders/twice/{n}', { n: 5 }))
        .toEqual({ ok: true, value: 10 });
      expect(await service.status('/api/v1/orders/twice/x')).toBe(422);
      expect((await service.send('/api/v1/openapi.json')).body.paths).toHaveProperty([
        '/api/v1/orders/twice/{n}',
      ]);
      await service.data('/api/v1/orders/dynamic?on=false');
      await expect.poll(() => service.status('/api/v1/orders/twice/4')).toBe(404);
    });

    test('concurrent cache misses run the handler once, and credentials share nothing', async () => {
      const path = `/api/v1/orders/cached?key=${randomUUID()}`;
      const get = async (headers = {}) => {
        const reply = await service.send(path, { headers });
        return `${reply.headers.get('x-framex-cache-status')} ${reply.data}`;
      };
      expect((await Promise.all([get(), get(), get()])).sort()).toEqual([
        'HIT 1',
        'HIT 1',
        'MISS 1',
      ]);
      expect([
        await get({ authorization: 'other' }),
        await get({ 'x-framex-cache': 'bypass' }),
        await get(),
        await get({ 'x-framex-cache': 'refresh' }),
        await get(),
      ]).toEqual(['MISS 2', 'BYPASS 3', 'HIT 1', 'REFRESH 4', 'HIT 4']);
    });

    test('SIGHUP gives a plugin its new settings, unless they are invalid', async () => {
      writeFiles(cwd, { 'config.toml': `${CONFIG}[plugins.orders]\nlabel = "second"` });
      service.child.kill('SIGHUP');
      await expect
        .poll(() => service.data('/api/v1/orders/about'))
        .toMatchObject({ label: 'second', changedTo: 'second' });

      writeFiles(cwd, {
        'config.toml': `${CONFIG}[plugins.orders]\nlabel = "third"\nlimit = "many"`,
      });
      service.child.kill('SIGHUP');
      await service.waitFor(
        /the old ones stay. config.toml: plugins.orders.limit must be a number/,
      );
      expect((await service.data('/api/v1/orders/about')).label).toBe('second');
      writeFiles(cwd, { 'config.toml': CONFIG });
    });

    test('a command runs from the command line', async () => {
      const { code, json } = await framex(
        ['exec', 'orders', 'hello', '--name', 'ada', '--loud', '--times', '2'],
        { cwd, env },
      );
      expect([code, json()]).toEqual([0, { name: 'ADAADA' }]);
    });

    describe('the directory', () => {
      test('lists plugins, and refuses a name that it does not know', async () => {
        expect((await admin('list', '')).data).toContainEqual(
          expect.objectContaining({ name: 'orders', version: '2.1.0', state: 'running' }),
        );
        expect([
          (await admin('exists', 'orders')).data,
          (await admin('exists', 'order')).data,
        ]).toEqual([true, false]);
        expect((await admin('disable', 'order')).body).toMatchObject({
          status: 404,
          message: expect.stringContaining('Did you mean "orders"'),
        });
      });

      test('disabling drains a plugin and stops its timers; enabling brings it back', async () => {
        const slow = service.data('/api/v1/orders/slow');
        await service.waitFor(/slow began/);
        await admin('disable', 'orders');
        expect(await slow).toBe('finished');
        await service.waitFor(/orders stopped/);

        const ticks = count('orders tick');
        expect(ticks).toBeGreaterThan(0);
        expect(await byName('/api/v1/orders', { model: { quantity: 1 } })).toEqual({
          ok: false,
          status: 503,
          message: 'Plugin "orders" is disabled',
        });
        for (const path of [
          '/api/v1/orders/about',
          '/plugins/orders/ui/',
          '/PLUGINS/Orders/reports/a',
          '/api/v1/admin/requireEnabled?name=orders',
        ])
          expect(await service.status(path)).toBe(503);
        expect(await service.status('/api/v1/audit/seen')).toBe(200);
        await sleep(600);
        expect(count('orders tick')).toBe(ticks);

        await admin('enable', 'orders');
        expect(await service.status('/api/v1/orders/about')).toBe(200);
        await expect.poll(() => count('orders tick')).toBeGreaterThan(ticks);
      });

      test('restart runs onStop and onStart', async () => {
        const starts = count('orders started');
        await admin('restart', 'orders');
        await expect.poll(() => count('orders started')).toBe(starts + 1);
      });

      test('a disabled plugin has no hooks or listeners, and stays so after a restart, as stored values do', async () => {
        await seen();
        await admin('disable', 'audit');
        await service.data('/api/v1/orders/emit?topic=order.unheard');
        await admin('enable', 'audit');
        expect(await seen()).toEqual([]);

        await admin('disable', 'policy');
        await store('set', ['durable', 'yes']);
        await service.stop('SIGKILL');
        await start();
        expect((await store('get', ['durable'])).data).toBe('yes');
        expect((await service.data('/api/v1/orders', { json: { quantity: 101 } })).trail).toEqual([
          'audit',
          'handler',
          'signed original',
        ]);
      });
    });
  });
}
