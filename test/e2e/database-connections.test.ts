// Getting a connection to PostgreSQL: with TLS, and from a server that has too few.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { captureLogs } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { codesOf, open } from '../support/postgres-app.js';
import {
  PGBOUNCER,
  POSTGRES,
  sharedPostgres,
  startPooler,
  startPostgres,
} from '../support/postgres.js';

const postgres = sharedPostgres();

test.skipIf(!POSTGRES)('a fault of TLS fails the boot with advice that works', async () => {
  const [server, cwd] = [await startPostgres(), folderWith()];
  const urlWith = (query: string, host = '127.0.0.1') =>
    `${server.urlOf('postgres').replace('127.0.0.1', host)}?${query}`;
  const boot = async (query: string, host?: string) =>
    void (await open({ url: urlWith(query, host) }));
  for (const mode of ['prefer', 'require'])
    await expect(boot(`sslmode=${mode}`)).rejects.toThrow('sslmode=disable');
  await boot('sslmode=disable');

  const request = 'req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost';
  execFileSync('openssl', `${request} -keyout server.key -out server.crt`.split(' '), {
    cwd,
    stdio: 'ignore',
  });
  for (const name of ['server.key', 'server.crt'])
    server.addFile(name, readFileSync(join(cwd, name)));
  server.addFile('pg_hba.conf', 'hostssl all test 127.0.0.1/32 trust\n');
  await server.configure({ ssl: 'on' });
  const root = `sslrootcert=${join(cwd, 'server.crt')}`;

  await expect(boot('sslmode=disable')).rejects.toThrow('sslmode=verify-full');
  for (const mode of ['prefer', 'require', 'verify-ca', 'verify-full'])
    await expect(boot(`sslmode=${mode}`)).rejects.toThrow(/sslrootcert=.*sslmode=no-verify/);
  await boot(`sslmode=require&${root}`, 'localhost');
  await expect(boot(`sslmode=verify-ca&${root}`)).rejects.toThrow(
    'uselibpqcompat=true&sslmode=verify-ca',
  );
  await boot(`uselibpqcompat=true&sslmode=verify-ca&${root}`);
  const beats = (await open({ url: urlWith('sslmode=no-verify') })).beat(100);
  await expect.poll(() => beats).toContain('ok');
});

test.skipIf(!POSTGRES)('a write and a look for tables each take one round trip', async () => {
  const { database } = await open({ url: await postgres.createDatabase() });
  const { write } = database.tables('notes', ['CREATE TABLE framex.notes (note text)']);
  await write('DELETE FROM framex.notes');
  const emit = vi.spyOn(Socket.prototype, 'emit');
  onTestFinished(() => emit.mockRestore());
  /** The server ends each round trip with the message ReadyForQuery. The least of a few leaves out work in the background. */
  async function tripsOf(work: () => Promise<unknown>) {
    const counts: number[] = [];
    while (counts.length < 5) {
      emit.mockClear();
      await work();
      const received = emit.mock.calls.flatMap(([name, bytes]: any) =>
        name === 'data' ? bytes : [],
      );
      counts.push(Buffer.concat(received).toString('latin1').split('Z\0\0\0\x05').length - 1);
    }
    return Math.min(...counts);
  }
  expect([
    await tripsOf(() => write('INSERT INTO framex.notes VALUES ($1)', ['a'])),
    await tripsOf(() => database.has('absent')),
    await tripsOf(() => database.has('notes')),
  ]).toEqual([1, 1, 0]);
  expect([await database.has('absent'), await database.has('notes')]).toEqual([false, true]);
});

describe.skipIf(!POSTGRES)('with too few connections', () => {
  async function limitedTo(count: number) {
    const [admin, account] = [await postgres.createDatabase(), `limited${count}`];
    await postgres.query(
      admin,
      `CREATE ROLE ${account} LOGIN PASSWORD 's3cret' CONNECTION LIMIT ${count}; CREATE SCHEMA framex AUTHORIZATION ${account}`,
    );
    return admin.replace('test@', `${account}:s3cret@`);
  }

  /** An app that keeps its whole pool busy. Gives the outcomes of its statements. */
  async function busyApp(url: string, poolSize: number) {
    const { read } = (await open({ url, poolSize })).database.tables('none', []);
    const ask = () => codesOf([read('SELECT pg_sleep(0.02)')]);
    const outcomes = new Set<string>();
    let isBusy = true;
    await Promise.all(Array.from({ length: poolSize }, ask));
    const clients = Array.from({ length: 2 * poolSize }, async () => {
      while (isBusy) outcomes.add((await ask())[0]);
    });
    onTestFinished(() => Promise.all([(isBusy = false), ...clients]).then(() => undefined));
    return outcomes;
  }

  test.each([
    ['the server', 'max_connections', () => limitedTo(5)],
    ...(PGBOUNCER
      ? [
          [
            'PgBouncer',
            'max_client_conn',
            async () =>
              (await startPooler(postgres.port, { max_client_conn: 5 })).urlOf(
                await postgres.createDatabase(),
              ),
          ] as const,
        ]
      : []),
  ])('in %s, a busy app makes room for another and its heartbeat', async (_, setting, newUrl) => {
    const [logs, url] = [captureLogs(), await newUrl()];
    const outcomes = await busyApp(url, 5);
    const { store, beat } = await open({ url });
    const beats = beat(100);
    await store.set('k', 1);
    await expect.poll(() => beats).toContain('ok');
    expect([...outcomes]).toEqual(['ok']);
    expect(logs.text()).toMatch(new RegExp(`warn .*${setting}.*database\\.pool_size`));
  });

  test('apps take turns at the only one', async () => {
    captureLogs();
    const url = await limitedTo(1);
    const first = await busyApp(url, 1);
    const { store } = await open({ url });
    for (let count = 0; count < 3; count++) await store.set('k', count);
    expect([...first]).toEqual(['ok']);
  });

  test('a heartbeat says why it fails, and soon tries again', async () => {
    captureLogs();
    const { beat } = await open({ url: await limitedTo(9) });
    const allow = (count: number) =>
      postgres.query(postgres.urlOf('postgres'), `ALTER ROLE limited9 CONNECTION LIMIT ${count}`);
    await allow(0);
    const beats = beat(600_000);
    await expect.poll(() => beats[0]).toMatch(/max_connections.*database\.pool_size/);
    await allow(9);
    await expect.poll(() => beats.at(-1)).toBe('ok');
  });
});
