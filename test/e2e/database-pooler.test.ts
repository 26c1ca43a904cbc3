// PostgreSQL behind PgBouncer in transaction mode.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { captureLogs } from '../support/app.js';
import { codesOf, lockRows, open } from '../support/postgres-app.js';
import {
  PGBOUNCER,
  POSTGRES,
  sharedPostgres,
  startPooler,
  startPostgres,
} from '../support/postgres.js';

const postgres = sharedPostgres();
const ONE_CONNECTION = { default_pool_size: 1, min_pool_size: 0 };

describe.skipIf(!POSTGRES || !PGBOUNCER)('behind PgBouncer', () => {
  test.each([
    ['off', 'on'],
    ['remote_apply', 'remote_apply'],
  ])('with synchronous_commit = %s, each commit has %s', async (given, expected) => {
    const url = await postgres.createDatabase();
    // A deferred trigger runs at the commit.
    await postgres.query(
      url,
      `ALTER DATABASE ${url.split('/').at(-1)} SET synchronous_commit = ${given};
       CREATE SCHEMA framex;
       CREATE TABLE framex.formats (part text PRIMARY KEY, format integer NOT NULL);
       CREATE TABLE commits (part text, setting text);
       CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
         $$BEGIN INSERT INTO commits VALUES (split_part(NEW.part, ' ', 1), current_setting('synchronous_commit')); RETURN NULL; END$$;
       CREATE CONSTRAINT TRIGGER note AFTER INSERT ON framex.formats INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()`,
    );
    const { database, beat } = await open({ url: await postgres.pooled(url) });
    const insert = (part: string) =>
      `INSERT INTO framex.formats VALUES (${part}, 1) ON CONFLICT DO NOTHING RETURNING part`;
    const { write } = database.tables('migrated', ['SELECT']);
    expect(await write(`WITH made AS (${insert('$1')}) TABLE made`, ['with'])).toEqual([
      { part: 'with' },
    ]);
    await write(insert("'plain'"));
    const beats = beat(100, insert("'repeated'"));
    await expect.poll(() => beats).toContain('ok');
    expect(await postgres.query(url, 'TABLE commits ORDER BY part')).toEqual(
      ['migrated', 'plain', 'repeated', 'service', 'store', 'with'].map((part) => ({
        part,
        setting: expected,
      })),
    );
  });

  test('the boot waits for its server, a crash loses no acknowledged write, and one that it cuts is unknown', async () => {
    const logs = captureLogs();
    const server = await startPostgres();
    const direct = server.urlOf('postgres');
    const url = (await startPooler(server.port, { client_login_timeout: 1 })).urlOf(direct);
    await server.configure({ synchronous_commit: 'off', wal_writer_delay: '10s' });
    await server.shutDown();
    const booting = open({ url });
    await Promise.race([booting, expect.poll(() => logs.text()).toContain('Waiting for it')]);
    await server.start();
    const { store } = await booting;

    await store.set('k', 'old');
    await lockRows(direct);
    const codes = codesOf([store.set('k', 'new')]);
    await expect
      .poll(() => server.query(direct, 'SELECT FROM pg_locks WHERE NOT granted'))
      .toHaveLength(1);
    await server.kill();
    expect(await codes).toEqual(['STORE_WRITE_UNKNOWN']);
    await server.start();
    await expect.poll(() => store.get('k')).toBe('old');
  });

  test('a wrong password, account or database fails the boot', async () => {
    captureLogs();
    const admin = await postgres.createDatabase();
    await postgres.query(admin, "CREATE ROLE shop LOGIN PASSWORD 's3cret'");
    const url = await postgres.pooled(admin);
    const listing = await startPooler(postgres.port, { database: 'postgres' });
    for (const [wrong, reason] of [
      [url.replace('test@', 'shop:wrong@'), /authentication failed/],
      [url.replace('test@', 'nobody:wrong@'), /no such user|authentication failed/],
      [`${url}x`, /does not exist/],
      [
        listing.urlOf(admin.replace('test@', 'shop:s3cret@')),
        /no such database|authentication failed/,
      ],
      [`${url}?options=-cwork_mem%3D1MB`, /unsupported startup parameter/],
    ] as const)
      await expect(open({ url: wrong })).rejects.toThrow(reason);
  });

  /** An app whose pooler has one connection to the server, which a write that waits for a lock has taken. */
  async function withFullPooler(settings = {}) {
    captureLogs();
    const direct = await postgres.createDatabase();
    const url = (await startPooler(postgres.port, { ...ONE_CONNECTION, ...settings })).urlOf(
      direct,
    );
    const { store, database } = await open({ url });
    await store.set('k', 'old');
    const { write } = database.tables('notes', ['CREATE TABLE framex.notes (note text)']);
    await write('DELETE FROM framex.notes');
    const unlock = await lockRows(direct);
    const blocked = postgres.query(url, 'DELETE FROM framex.store');
    await expect
      .poll(() => postgres.query(direct, 'SELECT FROM pg_locks WHERE NOT granted'))
      .toHaveLength(1);
    return {
      add: (note: string) => write('INSERT INTO framex.notes VALUES ($1)', [note]),
      async notes() {
        await Promise.all([unlock(), blocked]);
        await sleep(300);
        return postgres.query(url, 'SELECT FROM framex.notes');
      },
    };
  }

  test('a write that the pooler turns away is known to have changed nothing', async () => {
    const { add, notes } = await withFullPooler({ query_wait_timeout: 1 });
    await expect(add('refused')).rejects.toMatchObject({
      code: 'STORE_UNAVAILABLE',
      message: expect.stringContaining('query_wait_timeout'),
    });
    expect(await notes()).toEqual([]);
  });

  test("a write that was given up in the pooler's queue does not land later", async () => {
    const { add, notes } = await withFullPooler();
    // With more than its buffer holds, PgBouncer passes a statement on before it sees that the client has left.
    expect(await codesOf([add('x'.repeat(6000))])).toEqual(['STORE_WRITE_UNKNOWN']);
    expect(await notes()).toEqual([]);
  });
});
