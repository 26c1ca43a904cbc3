import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { findProgram } from '../../scripts/system-programs.js';
import { freePort } from './free-port.js';

/** PostgreSQL and PgBouncer refuse to run as root. */
export const NOBODY = process.getuid?.() === 0 ? 65534 : undefined;

/** A folder for one of them. */
export function serverFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'framex-postgres-'));
  if (NOBODY) chownSync(folder, NOBODY, NOBODY);
  return folder;
}

/** A client's transactions take the server's connections in turn, and each connection is reset after each. */
const SETTINGS = {
  listen_addr: '127.0.0.1',
  unix_socket_dir: '',
  auth_type: 'hba',
  auth_hba_file: 'hba.conf',
  auth_file: 'users.txt',
  auth_user: 'test',
  max_client_conn: 500,
  pool_mode: 'transaction',
  default_pool_size: 10,
  min_pool_size: 2,
  server_idle_timeout: 2,
  server_login_retry: 1,
  server_round_robin: 1,
  server_reset_query_always: 1,
};

/** A PgBouncer on loopback, for one database of the server at that port, or for all. Every account but `test` needs its password. */
export async function postgresPooler(serverPort, { database = '*', ...settings } = {}) {
  const [cwd, port] = [serverFolder(), await freePort()];
  const lines = Object.entries({ ...SETTINGS, listen_port: port, ...settings });
  const files = {
    'users.txt': '"test" ""',
    'hba.conf': 'host all test 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256',
    'pgbouncer.ini': `[databases]\n${database} = host=127.0.0.1 port=${serverPort}\n[pgbouncer]\n${lines.map((line) => line.join(' = ')).join('\n')}`,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(cwd, name), `${text}\n`);

  const child = spawn(findProgram('pgbouncer'), ['pgbouncer.ini'], {
    cwd,
    uid: NOBODY,
    stdio: 'ignore',
  });
  const [exited, kill] = [once(child, 'exit'), () => child.kill('SIGKILL')];
  process.on('exit', kill);
  for (const deadline = Date.now() + 30_000; ; await sleep(20)) {
    const socket = connect(port, '127.0.0.1');
    try {
      await once(socket, 'connect');
      socket.destroy();
      break;
    } catch (error) {
      if (child.exitCode !== null || Date.now() > deadline) throw error;
    }
  }
  return {
    port,
    /** The URL of the same database and account, through the pooler. */
    urlOf: (url) => url.replace(/@127\.0\.0\.1:\d+/, `@127.0.0.1:${port}`),
    async remove() {
      kill();
      await exited;
      process.off('exit', kill);
      rmSync(cwd, { recursive: true, force: true });
    },
  };
}
