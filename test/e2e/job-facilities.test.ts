// Jobs in one test process: their clock, their storage, upstreams, backups, and a service that has none.
import { existsSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { HttpException } from '@nestjs/common';
import { Expose, Transform, Type } from 'class-transformer';
import { IsDate, IsOptional, IsString, ValidateNested } from 'class-validator';
import fc from 'fast-check';
import { Arg, OnBusEvent, OnRequest, Plugin, PluginBus, PluginJobs, withHeaders } from 'framex';
import { runJobs } from 'framex/testing';
import { open as openLmdb } from 'lmdb';
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { JobsFeature } from '#jobs';
import { MakerPlugin } from '../fixtures/jobs/maker.js';
import { StoringPlugin } from '../fixtures/storing.js';
import { captureLogs, startApp } from '../support/app.js';
import { collect } from '../support/client.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { hasBackEnd } from '../support/jobs.js';
import { POSTGRES, sharedPostgres } from '../support/postgres.js';
import { framex } from '../support/process.js';
import { documentOf, proxySettings, startUpstream } from '../support/upstream.js';

const postgres = sharedPostgres();
const FAIL = '/api/v1/fail';
const range = (length: number) => Array.from({ length }, (_, index) => index);
const throwing = () => Promise.reject(new Error('no'));

function listenerOf(heard: unknown[], options: object = { durable: true }, topic = 'used') {
  @Plugin({ name: 'billing', version: '1.0.0' })
  class Billing {
    @OnBusEvent(topic, options)
    record(payload: unknown) {
      heard.push(payload);
    }
  }
  return Billing;
}

async function open(settings: object, mocks = {}, plugins: any[] = []) {
  const started = await startApp({ plugins: [MakerPlugin, ...plugins], settings, mocks });
  const { jobs, bus } = started.app.get(MakerPlugin);
  return { ...started, jobs: jobs as any, bus };
}

const storageAt = (url: string) => ({
  settings: { database: { url } },
  options: { cwd: folderWith(), env: { DATABASE__URL: url } },
});

/** Each gives new, empty storage: as settings, and for the command line. */
const BACK_ENDS = {
  async LMDB() {
    const dataDir = folderWith();
    return { settings: { dataDir }, options: { cwd: dataDir, env: { DATA_DIR: dataDir } } };
  },
  async PostgreSQL() {
    return storageAt(await postgres.createDatabase('ENCODING LATIN1'));
  },
  async PgBouncer() {
    return storageAt(await postgres.pooled(await postgres.createDatabase()));
  },
};

for (const [name, newStorage] of Object.entries(BACK_ENDS))
  describe.skipIf(!hasBackEnd(name))(`jobs in ${name}`, () => {
    test('pauses double up to an hour, and a job that has not failed is kept for jobs.keep', async () => {
      captureLogs();
      const { settings } = await newStorage();
      const { app, jobs } = await open(settings, {
        [FAIL]: throwing,
        '/api/v1/context': () => '报告\0',
      });
      const failing = await jobs.enqueue(FAIL, {}, { attempts: 20, delay: 100, backoff: 100 });
      const done = await jobs.enqueue('/api/v1/context', {}, { key: 'k' });
      const attemptsAfter = async (advance: number) => {
        await runJobs(app, { advance });
        return (await jobs.get(failing.id)).attempts;
      };
      // They are due at 100, then 200 to 225, then 400 to 475.
      const counts = [];
      for (const seconds of [0, 80, 20, 80, 50, 150, 100])
        counts.push(await attemptsAfter(seconds));
      expect([counts, (await jobs.get(done.id)).result]).toEqual([[0, 0, 1, 1, 2, 2, 3], '报告\0']);
      expect(await attemptsAfter(10 * 3600)).toSatisfy(
        (attempts) => attempts >= 15 && attempts < 20,
      );

      expect([await attemptsAfter(86_400), await jobs.get(done.id)]).toEqual([20, undefined]);
      expect((await jobs.enqueue('/api/v1/context', {}, { key: 'k' })).id).not.toBe(done.id);
    });

    test('three apps share the work, and each job runs once', async () => {
      const { settings } = await newStorage();
      const ran: number[][] = [[], [], []];
      const apps: any[] = [];
      for (const own of ran) apps.push(await open(settings, { [FAIL]: ({ n }) => own.push(n) }));
      await Promise.all(range(1500).map((n) => apps[n % 3].jobs.enqueue(FAIL, { n })));
      await Promise.all(apps.map(({ app }) => runJobs(app)));
      expect([ran.flat().sort((a, b) => a - b), ran.filter(({ length }) => length).length]).toEqual(
        [range(1500), 3],
      );
      expect(await apps[0].jobs.list({ limit: 2000 })).toHaveLength(1500);
    });

    test('quick jobs that turn slow keep to jobs.concurrency, and lose no attempt', async () => {
      const { settings } = await newStorage();
      let [active, most] = [0, 0];
      const work = async ({ n }) => {
        most = Math.max(most, ++active);
        if (n % 50 > 43) await sleep(30);
        active--;
      };
      const { app, jobs } = await open({ ...settings, jobs: { concurrency: 2 } }, { [FAIL]: work });
      await Promise.all(range(300).map((n) => jobs.enqueue(FAIL, { n }, { delay: 60 })));
      await runJobs(app, { advance: 120 });
      const outcomes = (await jobs.list({ limit: 300 })).map(
        ({ state, attempts }) => `${state} ${attempts}`,
      );
      expect([most, outcomes]).toEqual([2, Array(300).fill('done 1')]);
    });

    test('a list has what its filter says, in the order of making', async () => {
      const { app, jobs } = await open((await newStorage()).settings);
      const apis = [FAIL, '/api/v1/hold'];
      const made: any[] = [];
      for (const [api, isCancelled] of fc.sample(fc.tuple(fc.constantFrom(...apis), fc.boolean()), {
        seed: 29,
        numRuns: 60,
      })) {
        const { id } = await jobs.enqueue(api);
        made.push({
          id,
          api,
          state: isCancelled && (await jobs.cancel(id)) ? 'cancelled' : 'waiting',
        });
      }
      const filter = fc.record(
        {
          api: fc.constantFrom(...apis),
          state: fc.constantFrom('waiting', 'cancelled', 'done'),
          limit: fc.integer({ min: 1, max: 70 }),
          after: fc.constantFrom(...made.map(({ id }) => id)),
        },
        { requiredKeys: [] },
      );
      await fc.assert(
        fc.asyncProperty(filter, async (given) => {
          const rest = made.slice(made.findIndex(({ id }) => id === given.after) + 1);
          const fits = ({ api, state }) =>
            (given.api ?? api) === api && (given.state ?? state) === state;
          expect(await jobs.list({ ...given })).toMatchObject(
            rest.filter(fits).slice(0, given.limit),
          );
        }),
        { seed: 29 },
      );
      expect([await app.get(PluginJobs).list(), await collect(jobs.watch('none'))]).toEqual([
        [],
        [],
      ]);
    });

    test('the jobs of a claim whose reply is lost run once, at the cost of no attempt', async () => {
      captureLogs();
      let runs = 0;
      const { app, jobs } = await open((await newStorage()).settings, { [FAIL]: () => ++runs });
      const { storage } = await app.get(JobsFeature).open();
      const save = storage.save.bind(storage);
      storage.save = async (...args) => {
        await save(...args);
        storage.save = save;
        throw new Error('the reply was lost');
      };
      const { id } = await jobs.enqueue(FAIL, {}, { attempts: 1 });
      expect((await collect<any>(jobs.watch(id))).at(-1)).toMatchObject({
        state: 'done',
        attempts: 1,
        result: 1,
      });
    });

    test('a listener gets its events until it is forgotten, or is no longer durable', async () => {
      const { settings, options } = await newStorage();
      const heard: unknown[] = [];
      const emit = async (payload: number, plugins: any[]) => {
        const { app, bus } = await open(settings, {}, plugins);
        await bus.emit('used', payload);
        await runJobs(app);
        await app.close();
      };
      await emit(1, [listenerOf(heard)]);
      await emit(2, []);
      await emit(3, [listenerOf(heard)]);
      await emit(4, []);
      expect((await framex(['jobs', 'forget', 'billing'], options)).json()).toEqual({
        forgotten: ['event:billing.Billing.record#0'],
        removed: 4,
      });
      await emit(5, []);
      await emit(6, [listenerOf(heard)]);
      await emit(7, [listenerOf(heard, {})]);
      await emit(8, []);
      await emit(9, [listenerOf(heard)]);
      expect(heard).toEqual([1, 2, 3, 6, 7, 9]);
    });

    test('a newer format is refused', async () => {
      const { settings } = (await newStorage()) as any;
      await (await open(settings)).app.close();
      if (settings.database)
        await postgres.query(
          settings.database.url,
          "UPDATE framex.formats SET format = 2 WHERE part = 'jobs'",
        );
      else {
        const lmdb = openLmdb({
          path: join(settings.dataDir, 'jobs'),
          encoding: 'json',
          overlappingSync: false,
        });
        await lmdb.put('format', 2);
        await lmdb.close();
      }
      await expect(open(settings)).rejects.toThrow('have format 2, and this FrameX reads format 1');
    });

    test('a service with no jobs makes no storage, and opens none', async () => {
      const { settings } = (await newStorage()) as any;
      const { app } = await startApp({ plugins: [StoringPlugin], settings });
      await app.get(PluginBus).emit('used');
      const isThere = settings.database
        ? (
            await postgres.query(
              settings.database.url,
              "SELECT FROM pg_tables WHERE tablename = 'jobs'",
            )
          ).length > 0
        : existsSync(join(settings.dataDir, 'jobs'));
      expect([isThere, app.get(JobsFeature).isOn]).toEqual([false, false]);
    });
  });

test.skipIf(!POSTGRES)(
  'a backup moves jobs and listeners to PostgreSQL and back, and a second import revives none',
  async () => {
    const [from, to, back] = [
      await BACK_ENDS.LMDB(),
      await BACK_ENDS.PostgreSQL(),
      await BACK_ENDS.LMDB(),
    ];
    const first = await open(from.settings, { [FAIL]: throwing }, [listenerOf([])]);
    const waiting = await first.jobs.enqueue(
      '/api/v1/hold',
      { bytes: Buffer.from([0, 255]) },
      { key: 'k' },
    );
    await first.jobs.enqueue(FAIL, {}, { attempts: 1 });
    await runJobs(first.app);
    await first.app.close();
    await expect(open({ ...from.settings, ...to.settings })).rejects.toThrow(
      /PostgreSQL has no jobs, but .* has some.*framex store export/,
    );

    const exported = async ({ options }) => (await framex(['store', 'export'], options)).stdout;
    const restore = async ({ options }, input: string) =>
      (await framex(['store', 'import'], { ...options, input })).json();
    const archive = await exported(from);
    expect([
      await restore(to, archive),
      await restore(back, await exported(to)),
      await exported(back),
    ]).toEqual([{ imported: 3 }, { imported: 3 }, archive]);

    const { app, jobs } = await open(to.settings, { '/api/v1/hold': ({ bytes }) => bytes });
    await runJobs(app);
    await restore(to, archive);
    expect(
      await jobs.enqueue('/api/v1/hold', { bytes: Buffer.from([0, 255]) }, { key: 'k' }),
    ).toMatchObject({
      id: waiting.id,
      state: 'done',
      result: Buffer.from([0, 255]),
    });

    const file = join(back.options.cwd, 'newer');
    writeFileSync(file, archive.replace('"format":1', '"format":2'));
    expect((await framex(['store', 'import', file], back.options)).stderr).toContain(
      'its job has format 2',
    );
  },
);

test("an upstream's operation can be a job, in the trace that made it", async () => {
  captureLogs();
  const statuses = [503, 200];
  const upstream = await startUpstream(documentOf(['POST /upstream']), (_, response) => {
    response.writeHead(statuses.shift()!, { 'content-type': 'application/json' }).end('"sent"');
  });
  const { app, jobs, data } = await open(
    proxySettings({ proxyUrls: [upstream.url], whiteList: ['/*'] }),
  );
  const traceId = 'ab'.repeat(16);
  const {
    value: { id },
  } = await data('/api/v1/do', {
    json: { service: 'jobs', method: 'enqueue', args: ['/upstream'] },
    headers: { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` },
  });
  await runJobs(app, { advance: 2 });
  expect(await jobs.get(id)).toMatchObject({ state: 'done', attempts: 2, result: 'sent' });
  expect(upstream.state.requests.map(({ headers }) => headers.traceparent.split('-')[1])).toEqual([
    traceId,
    traceId,
  ]);
});

test.each([429, 503])(
  "the next attempt keeps to the Retry-After of an upstream's %i, and of withHeaders",
  async (status) => {
    captureLogs();
    const upstream = await startUpstream(documentOf(['POST /upstream']), (_, response) => {
      response.writeHead(status, { 'retry-after': '30' }).end();
    });
    const { app, jobs } = await open(
      proxySettings({ proxyUrls: [upstream.url], whiteList: ['/*'] }),
      {
        [FAIL]: () =>
          Promise.reject(withHeaders(new HttpException('Later', status), { 'retry-after': '30' })),
      },
    );
    await Promise.all([jobs.enqueue('/upstream'), jobs.enqueue(FAIL)]);
    const attemptsAfter = async (advance: number) => {
      await runJobs(app, { advance });
      return (await jobs.list()).map(({ attempts }) => attempts);
    };
    expect(await attemptsAfter(25)).toEqual([1, 1]);
    expect(await attemptsAfter(10)).toEqual([2, 2]);
  },
);

test('a DTO that lacks a field hands its job back, also for one with another name, and its own jobs run', async () => {
  class Line {
    @Type(() => Date) @IsDate() at!: Date;
  }
  class Old {
    @Transform(({ value }) => value.trim()) @IsString() table!: string;
    @Type(() => Line) @ValidateNested() lines: Line[] = [];
  }
  class New extends Old {
    @Expose({ name: 'dry_run' }) @IsOptional() dryRun?: boolean;
    @IsOptional() force?: boolean;
  }
  const { settings } = await BACK_ENDS.LMDB();
  function openWith(type) {
    @Plugin({ name: 'shop', version: '1.0.0' })
    class Shop {
      @OnRequest('/purge', { methods: ['POST'] })
      purge(@Arg('model', { type }) model) {
        return [type.name, model.dryRun ?? model.force ?? null];
      }
    }
    return open(settings, {}, [Shop]);
  }
  const first = await openWith(New);
  const common = { table: ' a ', lines: [{ at: new Date(), note: 1 }], unknown: null };
  for (const more of [{}, { dry_run: true }, { force: true }])
    await first.jobs.enqueue('/api/v1/purge', { model: { ...common, ...more } }, { delay: 60 });
  await first.app.close();
  async function resultsBy(type, advance: number) {
    const { app, jobs } = await openWith(type);
    await runJobs(app, { advance });
    const results = (await jobs.list()).map(({ result }) => result);
    await app.close();
    return results;
  }
  expect(await resultsBy(Old, 61)).toEqual([['Old', null], undefined, undefined]);
  expect(await resultsBy(New, 70)).toEqual([
    ['Old', null],
    ['New', true],
    ['New', true],
  ]);
});

const itemOf = (isNew: boolean) =>
  z.object({ sku: z.string(), ...(isNew && { gift: z.boolean().optional() }) });
const GIFT = { sku: 'a', gift: true };

/** An app whose API `/api/v1/purge` has this schema. */
function openWithSchema(settings: object, schema: z.ZodType) {
  @Plugin({ name: 'shop', version: '1.0.0' })
  class Shop {
    @OnRequest('/purge', { methods: ['POST'] })
    purge(@Arg('model', { schema }) _model: unknown) {}
  }
  return open(settings, {}, [Shop]);
}

test.each<[string, (item: z.ZodObject) => z.ZodType, unknown]>([
  ['renames', (item) => item.transform((each) => ({ line: each })), GIFT],
  [
    'rearranges',
    (item) => z.object({ all: z.array(item).transform((all) => new Set(all)) }),
    { all: [GIFT] },
  ],
  ['keys', (item) => z.record(z.string(), item).transform(Object.entries), { a: GIFT }],
])(
  'a transform that %s fields does not hide one that old code would drop',
  async (_, schemaOf, model) => {
    const { settings } = await BACK_ENDS.LMDB();
    const first = await openWithSchema(settings, schemaOf(itemOf(true)));
    const { id } = await first.jobs.enqueue('/api/v1/purge', { model }, { delay: 60 });
    await first.app.close();
    const states: string[] = [];
    for (const isNew of [false, true]) {
      const { app, jobs } = await openWithSchema(settings, schemaOf(itemOf(isNew)));
      await runJobs(app, { advance: isNew ? 200 : 90 });
      states.push((await jobs.get(id)).state);
      await app.close();
    }
    expect(states).toEqual(['waiting', 'done']);
  },
);

test('with the same code, a check that depends on data strands no job', async () => {
  const logs = captureLogs();
  let limit = 10;
  const { app, jobs } = await openWithSchema(
    (await BACK_ENDS.LMDB()).settings,
    z.object({
      most: z.number().refine((n) => n <= limit),
      clamped: z.number().transform((n) => Math.min(n, limit)),
    }),
  );
  for (const model of [
    { most: 7, clamped: 1 },
    { most: 1, clamped: 7 },
  ])
    await jobs.enqueue('/api/v1/purge', { model }, { delay: 60 });
  limit = 5;
  await runJobs(app, { advance: 90 });
  expect(await jobs.list()).toMatchObject([
    { state: 'failed', attempts: 1, error: { status: 422 } },
    { state: 'done', attempts: 1 },
  ]);
  expect(logs.text()).not.toContain('stranded');
});

test('a process that finds jobs which it cannot open says so, and acknowledges no event', async () => {
  const logs = captureLogs();
  const { settings } = await BACK_ENDS.LMDB();
  const { app } = await startApp({ plugins: [StoringPlugin], settings });
  const lmdb = openLmdb({
    path: join(settings.dataDir, 'newer'),
    encoding: 'json',
    overlappingSync: false,
  });
  await lmdb.put('format', 2);
  await lmdb.close();
  renameSync(join(settings.dataDir, 'newer'), join(settings.dataDir, 'jobs'));
  await expect(app.get(PluginBus).emit('used')).rejects.toThrow('have format 2');
  expect(logs.text()).toMatch(/runs none.*have format 2/);
});

test('a listener gets no stored event of a topic that it does not listen to', async () => {
  const logs = captureLogs();
  const { settings } = await BACK_ENDS.LMDB();
  const heard: unknown[] = [];
  const old = await open(settings, {}, [listenerOf(heard)]);
  await (await open(settings, {}, [listenerOf(heard, undefined, 'refunded')])).app.close();
  await old.bus.emit('used', 1);
  await old.bus.emit('refunded', 2);
  await runJobs(old.app, { advance: 10 });
  expect([heard, logs.text()]).toEqual([
    [1],
    expect.stringMatching(/is stranded.*does not listen to "refunded"/),
  ]);
  await runJobs((await open(settings, {}, [listenerOf(heard, undefined, 'refunded')])).app, {
    advance: 20,
  });
  expect(heard).toEqual([1, 2]);
});

test('the jobs of a plugin that was disabled at the boot wait for its onStart', async () => {
  const steps: string[] = [];
  @Plugin({ name: 'late', version: '1.0.0' })
  class Late {
    async onStart() {
      await runJobs(started.app);
      steps.push('started');
    }
    @OnRequest('/fail')
    work() {
      steps.push('job');
    }
  }
  const { settings, options } = await BACK_ENDS.LMDB();
  writeFileSync(join(options.cwd, 'late.ts'), pluginSource('late'));
  await framex(['plugins', 'disable', 'late', '--load-plugins', 'late.ts'], options);
  const started = await open(settings, {}, [Late]);
  await started.jobs.enqueue(FAIL);
  await started.app.get(MakerPlugin).directory.enable('late');
  await runJobs(started.app);
  expect(steps).toEqual(['started', 'job']);
});

test('with no storage, the command lists no jobs and says where it has looked', async () => {
  const { code, json, stderr } = await framex(['jobs', 'list'], { cwd: folderWith() });
  expect([code, json(), stderr]).toEqual([0, [], expect.stringMatching(/no jobs in .*\.framex/)]);
});

test('forget refuses a listener that is loaded, and leaves no event of a service that goes on emitting', async () => {
  captureLogs();
  const { settings, options } = await BACK_ENDS.LMDB();
  await (await open(settings, {}, [listenerOf([])])).app.close();
  const members = "@framex.OnBusEvent('used', { durable: true }) record() {}";
  writeFileSync(
    join(options.cwd, 'billing.ts'),
    pluginSource('billing', { members }).replace(/class \w+/, 'class Billing'),
  );
  const refused = await framex(
    ['jobs', 'forget', 'billing', '--load-plugins', 'billing.ts'],
    options,
  );
  expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('still has')]);

  const { bus } = await open(settings);
  let forgotten;
  void framex(['jobs', 'forget', 'billing'], options).then((outcome) => (forgotten = outcome));
  for (let after = 0; after < 10; await sleep(20)) {
    await bus.emit('used');
    if (forgotten) after++;
  }
  expect([forgotten.json().removed > 0, (await framex(['jobs', 'list'], options)).json()]).toEqual([
    true,
    [],
  ]);
});

test("a listener's options are checked at the boot", async () => {
  expect(() => listenerOf([], { attempts: 3 })).toThrow('Add durable: true');
  await expect(open({}, {}, [listenerOf([], { durable: true, attempts: 0.5 })])).rejects.toThrow(
    `"attempts" of @OnBusEvent('used')`,
  );
});

test('a plugin that is named jobs keeps its commands', async () => {
  const members = "@framex.OnCommand('hello') hello() { return 'hi'; }";
  const cwd = folderWith({
    'jobs.ts': pluginSource('jobs', { members }),
    'config.toml': 'load_plugins = ["jobs"]',
  });
  expect((await framex(['jobs', 'hello'], { cwd })).json()).toBe('hi');
});
