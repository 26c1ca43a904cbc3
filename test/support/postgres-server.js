import { execFile, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import pg from 'pg';
import { findProgram } from '../../scripts/system-programs.js';
import { NOBODY, postgresPooler, serverFolder } from './postgres-pooler.js';

/**
 * A PostgreSQL on loopback that keeps its port and its files across restarts. Every account but `test` needs its password.
 * Given a primary, it is a standby of that.
 */
export async function postgresServer(port, primary) {
  const program = findProgram('postgres');
  const cwd = serverFolder();
  const options = { cwd, uid: NOBODY };
  const [maker, ...flags] = (
    primary
      ? `pg_basebackup -h 127.0.0.1 -p ${primary.port} -R -c fast`
      : 'initdb --auth trust --locale C -E UTF8'
  ).split(' ');
  await promisify(execFile)(
    join(dirname(realpathSync(program)), maker),
    [...flags, '-U', 'test', '--no-sync', '-D', 'data'],
    options,
  );
  writeFileSync(
    join(cwd, 'data/pg_hba.conf'),
    'host all,replication test 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n',
  );

  const urlOf = (name, account = 'test') => `postgres://${account}@127.0.0.1:${port}/${name}`;
  let [child, pooler, count] = [undefined, undefined, 0];
  const isRunning = () => child?.exitCode === null && child.signalCode === null;

  /** Its processes are each in a group of their own. The first is held, so that it starts no more. */
  function killAll() {
    if (!isRunning()) return;
    child.kill('SIGSTOP');
    const pairs = String(execFileSync('ps', ['-A', '-o', 'ppid=,pid='])).matchAll(/(\d+) +(\d+)/g);
    for (const [, parent, pid] of pairs)
      if (Number(parent) === child.pid) process.kill(Number(pid), 'SIGKILL');
    child.kill('SIGKILL');
  }

  async function stop(signal) {
    if (!isRunning()) return;
    const exited = once(child, 'exit');
    if (signal === 'SIGKILL') killAll();
    else child.kill(signal);
    await exited;
  }

  /** As the superuser. Gives the last statement's rows. */
  async function query(url, text) {
    const client = new pg.Client(url).on('error', () => undefined);
    await client.connect();
    return [await client.query(text).finally(() => client.end())].flat().at(-1).rows;
  }

  process.on('exit', killAll);
  return {
    port,
    urlOf,
    query,
    /** Adds a file to the data folder. */
    addFile(name, text) {
      writeFileSync(join(cwd, 'data', name), text, { mode: 0o600 });
      if (NOBODY) chownSync(join(cwd, 'data', name), NOBODY, NOBODY);
    },
    /** A setting that needs a restart waits for one. */
    async configure(settings) {
      for (const [name, value] of Object.entries(settings))
        await query(urlOf('postgres'), `ALTER SYSTEM SET ${name} = '${value}'`);
      await query(urlOf('postgres'), 'SELECT pg_reload_conf(), pg_sleep(0.2)');
    },
    promote: () => query(urlOf('postgres'), 'SELECT pg_promote()'),
    async start() {
      const args = ['-D', 'data', '-h', '127.0.0.1', '-p', String(port), '-k', ''];
      for (const deadline = Date.now() + 60_000; ; await sleep(50)) {
        // It gives up while a process that was killed still holds the shared memory.
        if (!isRunning()) child = spawn(program, args, { ...options, stdio: 'ignore' });
        try {
          await query(urlOf('postgres'), 'SELECT');
          return this;
        } catch (error) {
          if (Date.now() > deadline) throw error;
        }
      }
    },
    kill: () => stop('SIGKILL'),
    /** As a restart does it. */
    shutDown: () => stop('SIGINT'),
    async remove() {
      await (await pooler)?.remove();
      await stop('SIGQUIT');
      process.off('exit', killAll);
      rmSync(cwd, { recursive: true, force: true, maxRetries: 3 });
    },
    /** Gives the URL of the same database through a PgBouncer in transaction mode. */
    async pooled(url) {
      const through = (await (pooler ??= postgresPooler(port))).urlOf(url);
      // Two at once make it open two connections, which it then uses in turn.
      await Promise.all([1, 2].map(() => query(through, 'SELECT pg_sleep(0.1)')));
      return through;
    },
    /** Gives the URL of a new, empty database. */
    async createDatabase(clauses = '') {
      const name = `test${++count}`;
      await query(urlOf('postgres'), `CREATE DATABASE ${name} TEMPLATE template0 ${clauses}`);
      return urlOf(name);
    },
  };
}
