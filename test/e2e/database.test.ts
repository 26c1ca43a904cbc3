// What the store needs of PostgreSQL, and what happens when that is not there.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { captureLogs } from '../support/app.js';
import { fleetOn } from '../support/cluster.js';
import { folderWith } from '../support/folder.js';
import { POSTGRES, sharedPostgres, startPostgres } from '../support/postgres.js';
import { codesOf, lockRows, open } from '../support/postgres-app.js';
import { fixture, forThisTest, framex, launchService, serving } from '../support/process.js';
import { NATS, startNats } from '../support/programs.js';
import { startRelay } from '../support/relay.js';

const postgres = sharedPostgres();
const PLUGIN = ['--load-plugins', fixture('storing.ts')];

describe.skipIf(!POSTGRES)('the tables', () => {
  let accounts = 0;
  /** A new database, and an account with only the rights that are granted here. */
  async function withAccount(setUp: (account: string, database: string) => string) {
    const admin = await postgres.createDatabase();
    const [account, name] = [`account${++accounts}`, admin.split('/').at(-1)!];
    await postgres.query(
      admin,
      `CREATE ROLE ${account} LOGIN PASSWORD 's3cret'; ${setUp(account, name)}`,
    );
    return { admin, account, url: postgres.urlOf(name, `${account}:s3cret`) };
  }

  test('are made once by many that start at once, inside their schema, with no superuser', async () => {
    const { admin, url } = await withAccount(
      (account, name) => `GRANT CREATE ON DATABASE ${name} TO ${account};
        ALTER DATABASE ${name} SET default_transaction_isolation = serializable`,
    );
    const apps = await Promise.all(
      Array.from({ length: 8 }, () => open({ url, schema: 'My-Shop' })),
    );
    await Promise.all(apps.flatMap(({ data }) => [1, 2, 3, 4, 5].map(() => data('/api/v1/add'))));
    expect(await apps[0].store.get('count')).toBe(40);
    expect(
      await postgres.query(
        admin,
        "SELECT schemaname || '.' || tablename AS name FROM pg_tables WHERE schemaname !~ '^(pg_|information_)' ORDER BY 1",
      ),
    ).toEqual([{ name: 'My-Shop.formats' }, { name: 'My-Shop.store' }]);
  });

  test('need only a schema that the account owns, and after that only the right to use them', async () => {
    const { admin, account, url } = await withAccount(() => '');
    await expect(open({ url })).rejects.toThrow(/"framex": permission denied.*database\.schema/);
    await postgres.query(admin, `CREATE SCHEMA framex AUTHORIZATION ${account}`);
    expect(await (await open({ url })).data('/api/v1/add')).toBe(1);

    await postgres.query(
      admin,
      `REASSIGN OWNED BY ${account} TO test; GRANT USAGE ON SCHEMA framex TO ${account};
       GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA framex TO ${account}`,
    );
    expect(await (await open({ url })).data('/api/v1/add')).toBe(2);
  });

  test("are refused in a newer format, and never take over an app's own table", async () => {
    const url = await postgres.createDatabase();
    await open({ url });
    await postgres.query(
      url,
      'UPDATE framex.formats SET format = 2; CREATE TABLE store (name text)',
    );
    await expect(open({ url })).rejects.toThrow(
      'have format 2, and this FrameX reads format 1. Upgrade FrameX.',
    );
    await expect(open({ url, schema: 'public' })).rejects.toThrow('"store" already exists');
    expect(
      await postgres.query(url, "SELECT FROM pg_tables WHERE schemaname = 'public'"),
    ).toHaveLength(2);
  });

  test('a wrong password or database fails the boot at once, and the password shows nowhere', async () => {
    const { url } = await withAccount(() => '');
    for (const [DATABASE__URL, reason] of [
      [url.replace('s3cret', 's3cret2'), 'password authentication failed'],
      [url.replace(':s3cret', ''), 'asks for a password'],
      [`${url}x`, 'does not exist'],
      [`${url}?sslmode=verify-full`, 'does not support SSL'],
    ]) {
      const { code, output } = await framex(['run', '--port', '0'], {
        cwd: folderWith(),
        env: { DATABASE__URL },
      });
      expect([code, output.includes('s3cret'), output]).toEqual([
        1,
        false,
        expect.stringContaining(reason),
      ]);
    }
  });

  test('a burst waits for the pool, also when the server allows fewer connections', async () => {
    const { admin, url } = await withAccount(
      (account) =>
        `CREATE SCHEMA framex AUTHORIZATION ${account}; ALTER ROLE ${account} CONNECTION LIMIT 2`,
    );
    const { store } = await open({ url });
    await store.set('k0', 0);
    // So the burst outlasts the time for which a connection is tried.
    await postgres.query(
      admin,
      `CREATE FUNCTION framex.slow() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.03); RETURN NEW; END';
      CREATE TRIGGER slow BEFORE INSERT ON framex.store FOR EACH ROW EXECUTE FUNCTION framex.slow()`,
    );
    await Promise.all(Array.from({ length: 500 }, (_, index) => store.set(`k${index}`, index)));
    expect(await store.list()).toHaveLength(500);
  });

  test('a page uses the index, though the planner has no statistics yet', async () => {
    const url = await postgres.createDatabase();
    const { store, app } = await open({ url });
    await postgres.query(url, 'ALTER TABLE framex.store SET (autovacuum_enabled = off)');
    await Promise.all(Array.from({ length: 3000 }, (_, index) => store.set(`k${index}`, index)));
    expect(await store.list('k', { limit: 100, after: 'k2' })).toHaveLength(100);
    await app.close(); // A session reports its counts as it ends.
    const read = `SELECT (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes WHERE indexrelname ~ 'position')::int AS rows`;
    await expect
      .poll(async () => (await postgres.query(url, read))[0].rows)
      .toSatisfy((rows) => rows >= 100 && rows < 200);
  });
});

test.skipIf(!POSTGRES || !NATS)(
  'a process does not join others that differ in database.url, unless those are dead',
  async () => {
    const fleet = fleetOn((await startNats()).env);
    const withDatabase = { DATABASE__URL: await postgres.createDatabase() };
    const worker = await fleet.worker('a');
    await expect(fleet.ingress(withDatabase)).rejects.toThrow(
      /The worker \d+ on .* has no database.url/,
    );
    await worker.stop();
    await fleet.ingress(withDatabase);
    await expect(fleet.worker('b')).rejects.toThrow(/The ingress \d+ on .* has a database.url/);
  },
);

describe.skipIf(!POSTGRES)('while the database is away', () => {
  test.each(NATS ? ['--no-use-cluster', '--use-cluster'] : ['--no-use-cluster'])(
    'with %s, the boot waits; later store calls fail, /ready says why, and other calls go on',
    async (mode) => {
      const server = await startPostgres();
      const url = await server.createDatabase();
      // A commit would otherwise be acknowledged before it is on the disk.
      await server.query(url, 'ALTER DATABASE test1 SET synchronous_commit = off; ');
      await server.query(url, "ALTER SYSTEM SET wal_writer_delay = '10s'");
      await server.shutDown();
      const options = { cwd: folderWith(), env: { DATABASE__URL: url.replace('@', ':s3cret@') } };
      const booting = forThisTest(launchService([mode, ...PLUGIN], options));
      await booting.waitFor(/WARN .*cannot be reached: .*ECONNREFUSED.*Waiting for it/);
      await server.start();
      const { data, send, status, seen, stop } = await serving(booting);
      expect([await data('/api/v1/add'), await status('/ready')]).toEqual([1, 200]);

      await server.kill();
      const refused = await send('/api/v1/add');
      expect([refused.body, await data('/api/v1/plain')]).toMatchObject([
        { status: 503, code: 'STORE_UNAVAILABLE' },
        'plain',
      ]);
      await expect
        .poll(async () => (await send('/ready')).body.message)
        .toContain('the database cannot be reached');
      await server.start();
      expect([await data('/api/v1/add'), await status('/ready')]).toEqual([2, 200]);
      expect(seen.output).toContain('The database is back');
      expect([await stop('SIGTERM'), (seen.output + refused.text).includes('s3cret')]).toEqual([
        0,
        false,
      ]);
    },
  );

  test('a boot that waits can be stopped, a command does not wait, and one that only inspects needs no database', async () => {
    const options = {
      cwd: folderWith(),
      env: { DATABASE__URL: 'postgres://test@127.0.0.1:1/none' },
    };
    const booting = forThisTest(launchService(PLUGIN, options));
    await booting.waitFor(/Waiting for it/);
    await booting.stop('SIGTERM');
    const [exported, checked] = await Promise.all([
      framex(['store', 'export'], options),
      framex(['check', ...PLUGIN], options),
    ]);
    expect([booting.child.signalCode, exported.code, exported.stderr, checked.code]).toEqual([
      null,
      1,
      expect.stringContaining('ECONNREFUSED'),
      0,
    ]);
  });

  test('connections that the server has ended are replaced with no failure', async () => {
    const url = await postgres.createDatabase();
    const { data } = await open({ url });
    for (let count = 1; count < 4; count++) {
      expect(await data('/api/v1/add')).toBe(count);
      await postgres.query(
        url,
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE application_name = 'framex' AND datname = current_database()",
      );
    }
  });

  test('a write that waits for a lock is cancelled when its connection breaks, or its app stops', async () => {
    captureLogs();
    const url = await postgres.createDatabase();
    const relay = await startRelay(postgres.port);
    onTestFinished(relay.close);
    const { store, app } = await open({ url: url.replace(`:${postgres.port}`, `:${relay.port}`) });
    await store.set('k', 'old');
    const waiting = () => postgres.query(url, 'SELECT FROM pg_locks WHERE NOT granted');
    const revisions = () => postgres.query(url, 'SELECT revision FROM framex.store ORDER BY id');
    const before = await revisions();

    for (const end of [() => (relay.cut(), relay.mend()), () => app.close()]) {
      const unlock = await lockRows(url);
      const codes = codesOf([store.set('k', 'new')]);
      await expect.poll(waiting).toHaveLength(1);
      await end();
      await Promise.race([codes, sleep(2000)]);
      await unlock();
      expect([await codes, await revisions()]).toEqual([
        [expect.stringMatching(/^STORE_/)],
        before,
      ]);
    }
  });

  test('a write whose reply is lost says so, and all that waits for a silent database fails with it', async () => {
    captureLogs();
    const url = await postgres.createDatabase();
    const relay = await startRelay(postgres.port);
    onTestFinished(relay.close);
    const { store, send } = await open({
      url: url.replace(`:${postgres.port}`, `:${relay.port}`),
      poolSize: 1,
    });
    await store.set('k', 'old');

    const unlock = await lockRows(url);
    const write = store.set('k', 'new');
    await expect
      .poll(() => postgres.query(url, 'SELECT FROM pg_locks WHERE NOT granted'))
      .toHaveLength(1);
    relay.silence();
    await unlock();
    const codes = codesOf([
      write,
      ...Array.from({ length: 200 }, (_, index) =>
        store.set(index % 2 ? 'k' : `k${index}`, 'late'),
      ),
    ]);
    await sleep(1000);
    expect((await send('/ready')).body.message).toContain(
      'the database cannot be reached: it did not answer in time',
    );
    expect(await codes).toEqual(['STORE_WRITE_UNKNOWN', ...Array(200).fill('STORE_UNAVAILABLE')]);
    expect(await store.list()).toEqual([{ key: 'k', value: 'new' }]);
  });
});
