// PostgreSQL with a standby, reached directly and through PgBouncer.
import { describe, expect, onTestFinished, test } from 'vitest';
import { captureLogs } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { codesOf, lockRows, open } from '../support/postgres-app.js';
import { PGBOUNCER, POSTGRES, startPooler, startPostgres } from '../support/postgres.js';
import { framex } from '../support/process.js';
import { startRelay } from '../support/relay.js';

const READ_ONLY = expect.stringContaining('it is read-only');
const SESSIONS = 'SELECT sum(sessions) AS sessions FROM pg_stat_database';

describe.skipIf(!POSTGRES || !PGBOUNCER).each(['directly', 'through PgBouncer'])('%s', (way) => {
  /** An address that leads to this server, until it is told otherwise. */
  async function addressOf(server: { port: number }) {
    const relay = await startRelay(server.port);
    onTestFinished(relay.close);
    // So it closes no connection of its own accord.
    const settings = { server_idle_timeout: 0, min_pool_size: 4 };
    const { port } = way === 'directly' ? relay : await startPooler(relay.port, settings);
    return { ...relay, url: `postgres://test@127.0.0.1:${port}/postgres` };
  }

  test('after a failover, /ready says that the old primary is read-only, and all heals once the address moves', async () => {
    const logs = captureLogs();
    const primary = await startPostgres();
    const { url, leadTo } = await addressOf(primary);
    const [writer, reader, idle] = [await open({ url }), await open({ url }), await open({ url })];
    await Promise.all([...'abcde'].map((key) => writer.store.set(key, 'old')));
    const beats = writer.beat(200);
    const standby = await startPostgres(primary);
    await primary.configure({ default_transaction_read_only: 'on' });
    await standby.promote();

    await expect(writer.store.set('a', 'refused')).rejects.toMatchObject({
      code: 'STORE_UNAVAILABLE',
    });
    expect([await writer.store.get('a'), await writer.readiness()]).toEqual(['old', READ_ONLY]);
    // Refused writes do not each cost a connection.
    const sessions = async () =>
      Number((await primary.query(primary.urlOf('postgres'), SESSIONS))[0].sessions);
    const before = await sessions();
    await codesOf(
      Array.from({ length: 200 }, () =>
        writer.database.tables('none', []).write('DELETE FROM framex.store'),
      ),
    );
    expect((await sessions()) - before).toBeLessThan(100);
    await expect.poll(() => idle.store.get('a').then(idle.readiness)).toEqual(READ_ONLY);
    await expect.poll(() => beats.at(-1)).toEqual(READ_ONLY);
    await Promise.all([...'abcde'].map((key) => reader.store.get(key)));

    leadTo(standby.port);
    await expect.poll(() => logs.text()).toContain('The database takes writes again');
    await expect.poll(() => codesOf([writer.store.set('a', 'new')])).toEqual(['ok']);
    await expect.poll(() => beats.at(-1)).toBe('ok');
    await expect.poll(() => idle.status('/ready')).toBe(200);
    // It neither writes nor is asked whether it is ready.
    await expect
      .poll(() => Promise.all([...'aaaaa'].map((key) => reader.store.get(key))))
      .toEqual(Array(5).fill('new'));
  });

  test('on a standby, an export works, a boot that must write waits, and another is not ready', async () => {
    const logs = captureLogs();
    const primary = await startPostgres();
    await (await open({ url: primary.urlOf('postgres') })).store.set('k', 'kept');
    const { url, leadTo } = await addressOf(await startPostgres(primary));

    const options = { cwd: folderWith(), env: { DATABASE__URL: url } };
    expect(await framex(['store', 'export'], options)).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('"kept"'),
    });
    expect(await (await open({ url })).readiness()).toEqual(READ_ONLY);
    const booting = open({ url, schema: 'other' });
    booting.catch(() => undefined);
    await expect.poll(() => logs.text()).toMatch(/read-only.*Waiting for it/);
    leadTo(primary.port);
    expect(await (await booting).data('/api/v1/add')).toBe(1);
  });
});

test.skipIf(!POSTGRES || !PGBOUNCER)(
  'while a synchronous standby is away, no write is acknowledged or left waiting, and a read shows what became of each',
  async () => {
    captureLogs();
    const primary = await startPostgres();
    const urls = [await primary.createDatabase(), await primary.createDatabase()];
    // It hides the warning of a cancelled wait.
    await primary.configure({ client_min_messages: 'error' });
    const apps = [await open({ url: urls[0] }), await open({ url: await primary.pooled(urls[1]) })];
    for (const { store } of apps) await store.set('locked', 'old');
    const unlocks = await Promise.all(urls.map(lockRows));
    const standby = await startPostgres(primary);
    await primary.configure({ synchronous_standby_names: '*' });
    for (const { store } of apps) await store.set('k', 'old');
    await standby.shutDown();
    const waiting = (what = 'pid') =>
      primary.query(
        urls[0],
        `SELECT ${what} FROM pg_stat_activity WHERE wait_event = 'SyncRep' OR wait_event_type = 'Lock'`,
      );

    // Somebody else cancels these.
    const cancelled = codesOf(apps.map(({ store }) => store.set('other', 1)));
    await expect.poll(() => waiting()).toHaveLength(2);
    await waiting('pg_cancel_backend(pid)');
    expect(await cancelled).toEqual(Array(2).fill('STORE_WRITE_UNKNOWN'));

    const beats = apps.map(({ beat }) => beat(500));
    const writes = apps.flatMap(({ store }) => [store.set('k', 'new'), store.set('locked', 'new')]);
    expect(await codesOf(writes)).toEqual(
      apps.flatMap(() => ['STORE_WRITE_UNKNOWN', 'STORE_UNAVAILABLE']),
    );
    await expect(writes[0]).rejects.toThrow('synchronous standby');
    expect((await waiting()).length).toBeLessThanOrEqual(beats.length);
    expect([...new Set(beats.flat())]).toEqual([expect.stringContaining('synchronous standby')]);

    const read = () =>
      Promise.all(apps.flatMap(({ store }) => [store.get('k'), store.get('locked')]));
    expect(await read()).toEqual(['new', 'old', 'new', 'old']);
    await standby.start();
    await Promise.all(unlocks.map((unlock) => unlock()));
    await expect.poll(() => beats.map((each) => each.at(-1))).toEqual(['ok', 'ok']);
    expect(await read()).toEqual(['new', 'old', 'new', 'old']);
  },
);
