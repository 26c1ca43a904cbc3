// One suite for the store, on each of its back ends.
import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import type { PluginStore } from 'framex';
import { describe, expect, test, vi } from 'vitest';
import { Records } from '#store';
import { StoringPlugin } from '../fixtures/storing.js';
import { startApp } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { PGBOUNCER, POSTGRES, sharedPostgres } from '../support/postgres.js';
import { fixture, startService } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';

const postgres = sharedPostgres();
const range = (length: number) => Array.from({ length }, (_, index) => index);
const keysOf = (entries: { key: string }[]) => entries.map(({ key }) => key);

/** Each gives the settings of a new, empty store. */
const BACK_ENDS = {
  LMDB: async () => ({ dataDir: folderWith() }),
  JetStream:
    NATS &&
    (async () => ({
      server: { useCluster: true, enableDashboard: false },
      cluster: {
        servers: [(await startNats()).url],
        storeInBroker: true,
        groups: { ingress: ['storing'] },
      },
    })),
  // Its collation ignores case and punctuation, and its encoding lacks most characters.
  PostgreSQL:
    POSTGRES &&
    (async () => ({
      database: {
        url: await postgres.createDatabase("ENCODING LATIN1 LOCALE_PROVIDER icu ICU_LOCALE 'en'"),
      },
    })),
  'PostgreSQL behind PgBouncer':
    POSTGRES &&
    PGBOUNCER &&
    (async () => ({ database: { url: await postgres.pooled(await postgres.createDatabase()) } })),
};

async function pagesOf(store: Pick<PluginStore, 'list'>, prefix: string, limit: number) {
  const pages = [await store.list(prefix, { limit })];
  while (pages.at(-1)!.length === limit)
    pages.push(await store.list(prefix, { limit, after: pages.at(-1)!.at(-1)!.key }));
  return pages;
}

for (const [name, newStore] of Object.entries(BACK_ENDS)) {
  describe.skipIf(!newStore)(`the store in ${name}`, () => {
    async function open(settings?) {
      const started = await startApp({
        plugins: [StoringPlugin],
        settings: (settings ??= await newStore()),
      });
      const plugin = started.app.get(StoringPlugin);
      const { backend } = started.app.get(Records) as any;
      return { ...started, settings, plugin, backend, store: plugin.store as PluginStore };
    }
    const fill = (store: PluginStore, keys: string[], options = {}) =>
      Promise.all(keys.map((key) => store.set(key, key, options)));

    test('any text is a key and a value, and pages come in the order of JavaScript', async () => {
      const { store } = await open();
      const characters = [...'aAbB_ .*\0\u00e9\uffff\u{1F600}', '\ud800', '\u2028'];
      const short = fc.string({ unit: fc.constantFrom(...characters), maxLength: 3 });
      // Around and past the length that an index holds.
      const stem = fc.constantFrom('', '', '', 'x'.repeat(898), '\uffff'.repeat(4090));
      const text = fc.tuple(stem, short).map((parts) => parts.join(''));
      const all = [...new Set(fc.sample(text, { seed: 28, numRuns: 700 }))];

      for (const keys of [all.slice(0, 30), all]) {
        const scope = store.scope({ user: `\0${keys.length}` });
        await fill(scope, keys);
        const sorted = keys.toSorted();
        expect((await pagesOf(scope, '', 37)).flat()).toEqual(
          sorted.map((key) => ({ key, value: key })),
        );
        await fc.assert(
          fc.asyncProperty(
            text,
            fc.option(text, { nil: undefined }),
            fc.integer({ min: 1, max: 80 }),
            async (prefix, after, limit) => {
              const expected = sorted.filter(
                (key) => key.startsWith(prefix) && (after === undefined || key > after),
              );
              expect(keysOf(await scope.list(prefix, { after, limit }))).toEqual(
                expected.slice(0, limit),
              );
            },
          ),
          { seed: 28, numRuns: 60 },
        );
      }
      expect(await store.list()).toEqual([]);
    });

    test('a page reads about a page, and shows what another app has changed', async () => {
      const { store, backend, settings } = await open();
      const other = (await open(settings)).store;
      const keys = range(2000)
        .map((index) => `k${index}`)
        .sort();
      await fill(other, keys);
      await store.list('', { limit: 1 });
      await Promise.all([other.delete(keys[1001]), other.set(`${keys[1000]}!`, 0)]);

      // Whatever a back end reads, it parses.
      const parse = vi.spyOn(JSON, 'parse');
      const page = await store.list('k', { limit: 50, after: keys[1000] });
      const parsed = parse.mock.calls.filter(([text]) =>
        text.includes('"plugin":"storing"'),
      ).length;
      parse.mockRestore();
      expect(keysOf(page)).toEqual([`${keys[1000]}!`, ...keys.slice(1002, 1051)]);
      expect(parsed).toSatisfy((count) => count >= 50 && count < 100);

      // More changes than are worth following one by one.
      await Promise.all(
        keys.slice(0, 500).flatMap((key) => [other.delete(key), other.set(`z${key}`, 0)]),
      );
      expect(keysOf(await store.list('', { limit: 1 }))).toEqual([keys[500]]);
      expect([(await store.list('z')).length, await backend.count()]).toEqual([
        500,
        expect.toSatisfy((count) => count >= 2000),
      ]);
    });

    test('expired keys are in no page, and are removed', async () => {
      const { store, app, backend } = await open();
      const stored = async () => {
        let count = 0;
        for await (const batch of backend.entries()) count += batch.length;
        return count;
      };
      await fill(
        store,
        range(150).map((index) => `a${index}`),
        { ttl: 0.001 },
      );
      await fill(store.scope({ chat: 1 }), ['unlisted'], { ttl: 0.001 });
      await fill(store, ['b', 'c', 'd'], { ttl: 1e300 });
      await sleep(5);
      expect(keysOf(await store.list('', { limit: 2 }))).toEqual(['b', 'c']);
      await expect.poll(stored).toBe(4);
      await app.get(Records).removeExpired();
      await expect.poll(stored).toBe(3);
    });

    test('update returns what get will, and a scope needs a real id', async () => {
      const { store } = await open();
      const value = { bytes: Buffer.from([1]), at: new Date(0), set: new Set([1]), zero: -0 };
      const stored = {
        bytes: { type: 'Buffer', data: [1] },
        at: '1970-01-01T00:00:00.000Z',
        set: [1],
        zero: 0,
      };
      expect([await store.update('k', () => value), await store.get('k')]).toStrictEqual([
        stored,
        stored,
      ]);
      for (const user of [Number('bob'), Infinity, undefined, null])
        expect(() => store.scope({ user } as any)).toThrow('A scope takes');
    });

    test('after its client has left, a handler can still write and list, with any kind of function', async () => {
      const { store, plugin, open: request } = await open();
      const client = new AbortController();
      plugin.work = async (signal) => {
        client.abort();
        await new Promise((resolve) => signal.addEventListener('abort', resolve));
        await store.update<number>('n', (n = 0) => n + 1);
        await store.update<number>('n', async (n = 0) => n + 1);
        await store.set('listed', keysOf(await store.list()));
      };
      await request('/api/v1/work', { signal: client.signal }).catch(() => undefined);
      await expect
        .poll(() => store.list())
        .toEqual([
          { key: 'listed', value: ['n'] },
          { key: 'n', value: 2 },
        ]);
    });

    test('changes that wait for a key are dropped with their call, and one that hangs frees the key', async () => {
      const { store, plugin, api } = await open();
      let release;
      const holder = store.update('n', () => new Promise((resolve) => (release = resolve)));
      const changes: Promise<unknown>[] = [];
      const timeOut = async (change) => {
        plugin.work = () => (changes[changes.length] = store.update('n', change));
        await expect(api.callPluginApi('/api/v1/work', {}, { timeout: 0.1 })).rejects.toMatchObject(
          { status: 504 },
        );
      };
      await timeOut((n) => n + 1);
      await timeOut(async (n) => n + 1);
      expect((await Promise.allSettled(changes)).map(({ status }) => status)).toEqual([
        'rejected',
        'rejected',
      ]);
      await expect.poll(() => release).toBeDefined();
      release(10);
      await holder;
      await timeOut(() => new Promise(() => undefined));
      expect(await store.update<number>('n', (n) => n! + 100)).toBe(110);
    });

    test('a write that nobody awaits outlives its call', async () => {
      const { store, plugin, data } = await open();
      plugin.work = () => void store.update('k', () => sleep(50, 'late'));
      await data('/api/v1/work');
      await expect.poll(() => store.get('k')).toBe('late');
    });

    test('a list reads no more after its deadline, and nor does the next', async () => {
      const { store, plugin, api, backend } = await open();
      await fill(store, range(1000).map(String));
      await store.list('', { limit: 1 });
      const list = backend.list.bind(backend);
      let [batches, isOver, signal] = [0, false, undefined as any];
      backend.list = async function* (...args) {
        try {
          for await (const batch of list(...args)) {
            batches++;
            while (!signal.aborted) await sleep(10);
            yield batch;
          }
        } finally {
          isOver = true;
        }
      };
      const codes: string[] = [];
      plugin.work = async (given) => {
        signal = given;
        while (codes.length < 2) await store.list().catch(({ code }) => codes.push(code));
      };
      await api.callPluginApi('/api/v1/work', {}, { timeout: 0.2 }).catch(() => undefined);
      await expect
        .poll(() => [isOver, codes, batches])
        .toEqual([true, Array(2).fill('DEADLINE_EXCEEDED'), 1]);
    });

    test('writers in three processes keep to a model', async () => {
      const settings: any = await newStore();
      const cwd = folderWith({
        'config.toml': [
          settings.dataDir && `data_dir = "${settings.dataDir}"`,
          settings.database && `database.url = "${settings.database.url}"`,
          settings.cluster &&
            `server.use_cluster = true\ncluster = { servers = ["${settings.cluster.servers}"], store_in_broker = true, groups.ingress = ["storing"] }`,
        ]
          .filter(Boolean)
          .join('\n'),
      });
      const services = await Promise.all(
        range(3).map(() => startService(['--load-plugins', fixture('storing.ts')], { cwd })),
      );
      const through = (index: number, method: string, ...args: unknown[]) =>
        services[index].data('/api/v1/store', { json: { method, args } });
      const step = fc.record({
        service: fc.nat(2),
        method: fc.constantFrom('set', 'set', 'set', 'delete', 'get', 'list', 'append', 'append'),
        slot: fc.nat(40),
      });

      // Each writer owns the keys with its prefix, and all append to the same two.
      const models = range(6).map(() => new Map<string, string>());
      const appended: string[][] = [[], []];
      const entriesOf = (model: Map<string, unknown>) =>
        [...model.keys()].sort().map((key) => ({ key, value: model.get(key) }));
      await Promise.all(
        models.map(async (model, writer) => {
          for (const [index, { service, method, slot }] of fc
            .sample(step, { seed: writer, numRuns: 120 })
            .entries()) {
            const [key, token] = [`w${writer}/${slot}`, `${writer}.${index}`];
            if (method === 'get')
              expect(await through(service, method, key)).toBe(model.get(key) ?? null);
            if (method === 'set')
              await through(service, method, key, model.set(key, token).get(key));
            if (method === 'delete')
              expect(await through(service, method, key)).toBe(model.delete(key));
            if (method === 'list')
              expect(await through(service, method, `w${writer}/`)).toEqual(entriesOf(model));
            if (method !== 'append') continue;
            const items = await through(service, method, `shared${slot % 2}`, token);
            expect(items.at(-1)).toBe(token);
            appended[slot % 2][items.length - 1] = token;
          }
        }),
      );
      const whole = new Map<string, unknown>([
        ...models.flatMap((model) => [...model]),
        ...appended.map((items, index) => [`shared${index}`, items] as const),
      ]);
      expect([whole.size > 64, new Set(appended.flat()).size]).toEqual([
        true,
        appended.flat().length,
      ]);
      for (const service of range(3)) {
        const list = (...args) => through(service, 'list', ...args);
        expect((await pagesOf({ list }, '', 25)).flat()).toEqual(entriesOf(whole));
      }
    });
  });
}
