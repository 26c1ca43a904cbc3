// Processes of different versions on one storage, as in a rolling update, with no broker between them.
import { describe, expect, test } from 'vitest';
import { folderWith, pluginSource } from '../support/folder.js';
import { hasBackEnd, jobsOf, loading, storageIn } from '../support/jobs.js';
import { sharedPostgres } from '../support/postgres.js';
import { startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

const postgres = sharedPostgres();
const PURGE = '/api/v1/purge';

const shop = (members: string) =>
  `import { z } from '${import.meta.resolve('zod')}';
  import { note } from '${loading('shared')[1]}';
  ${pluginSource('shop', { members })}`;
const purge = (version: string, fields: string, more = '') =>
  `@framex.OnRequest('/purge', { methods: ['POST'] })
  purge(@framex.Arg('model', { schema: z.object({ ${fields} }) }) model, ${more}) { return { by: '${version}', model }; }`;
const SOURCES = {
  'old.ts': shop(
    `${purge('old', "table: z.string(), mode: z.enum(['soft']).optional(), size: z.number().catch(0).optional()")}
    @framex.OnRequest('/use') async use(@framex.Arg('n') n: number) { await this.bus.emit('used', n); }
    constructor(private readonly bus: framex.PluginBus) {}`,
  ),
  'new.ts': shop(
    `${purge(
      'new',
      "table: z.string().optional(), mode: z.enum(['soft', 'hard']).optional(), size: z.any().optional(), dryRun: z.boolean().optional()",
      "@framex.Arg('reason', { default: '' }) reason: string",
    )}
    @framex.OnBusEvent('used', { durable: true }) used(n: number) { note('used'); }`,
  ),
};
/** What the old version would drop, refuse, miss and convert. */
const NEW_ARGUMENTS = [
  { model: { table: 'a' }, reason: 'old' },
  { model: { table: 'a', dryRun: true } },
  { model: { table: 'a', mode: 'hard' } },
  { model: {} },
  { model: { table: 'a', size: 'all' } },
];

for (const [backEnd, mode] of [
  ['LMDB', '--no-use-cluster'],
  ['PostgreSQL', '--no-use-cluster'],
  ['PgBouncer', '--use-cluster'],
])
  describe.skipIf(!hasBackEnd(backEnd) || (mode === '--use-cluster' && !NATS))(
    `in ${backEnd}, with ${mode}`,
    { timeout: 120_000 },
    () => {
      async function stage() {
        const options = { cwd: folderWith(SOURCES), env: await storageIn(backEnd, postgres) };
        return async (...args: string[]) => {
          const service = await startService([mode, ...args], options);
          return { ...service, ...jobsOf(service, options.cwd) };
        };
      }
      const [OLD, NEW] = ['old.ts', 'new.ts'].map((file) => ['--load-plugins', file]);

      test('a process that booted before any job stores events for a new listener', async () => {
        const start = await stage();
        const old = await start(...OLD);
        await old.data('/api/v1/use?n=0');
        const next = await start(...NEW);
        await Promise.all(Array.from({ length: 50 }, (_, n) => old.data(`/api/v1/use?n=${n}`)));
        await expect.poll(() => next.timesNoted('used')).toBe(50);
      });

      test('a process that only has the API runs the first job of the service', async () => {
        const start = await stage();
        await start(...OLD);
        const { jobs, until } = await start(...loading('maker'));
        const { id } = await jobs.enqueue(PURGE, { model: { table: 'a' } });
        await until(id, { state: 'done', result: { by: 'old' } });
      });

      test('old code hands back what it cannot take whole, warns of it, and leaves it to new code', async () => {
        const start = await stage();
        const first = await start(...loading('maker'), ...NEW);
        const enqueue = (args: object) =>
          first.jobs.enqueue(PURGE, args, { attempts: 1, delay: 3600 });
        const made = await Promise.all(NEW_ARGUMENTS.map(enqueue));
        // Neither version has this field.
        const common = await enqueue({ model: { table: 'a', comment: 'dropped by both' } });
        await first.stop();

        const old = await start(...loading('maker'), ...OLD);
        for (const { id } of [...made, common]) await old.jobs.retry(id);
        await old.until(common.id, { state: 'done', result: { by: 'old' } });
        await old.waitFor(/WARN .*for "\/api\/v1\/purge" is stranded.*framex jobs cancel/);
        for (const { id } of made) await old.until(id, { state: 'waiting', attempts: 0 });
        expect((await old.jobs.get(made[1].id)).error.message).toContain(
          'model.dryRun would be dropped',
        );

        await start(...NEW);
        for (const [index, { id }] of made.entries())
          await old.until(id, {
            state: 'done',
            attempts: 1,
            result: { by: 'new', model: NEW_ARGUMENTS[index]!.model },
          });
      });
    },
  );
