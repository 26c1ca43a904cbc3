import { chownSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { findProgram } from '../../scripts/system-programs.js';
import { makeFolder, removeFolder } from './folder.js';
import { freePort, launch, run } from './process.js';

export const POSTGRES = findProgram('postgres');

/** PostgreSQL refuses to run as root. */
const NOBODY = process.getuid?.() === 0 ? 65534 : undefined;

/** A server for this test alone. */
export async function startPostgres() {
  const [cwd, port] = [makeFolder(), String(await freePort())];
  if (NOBODY) chownSync(cwd, NOBODY, NOBODY);
  async function tool(name: string, ...args: string[]) {
    const program = join(dirname(realpathSync(POSTGRES)), name);
    const { code, output } = await run(program, ['-U', 'test', ...args], { cwd, uid: NOBODY });
    if (code !== 0) throw new Error(`${name} exited with ${code}:\n${output}`);
  }

  await tool('initdb', '--no-sync', '--auth', 'trust', '--locale', 'C', '-E', 'UTF8', 'data');
  const server = launch(POSTGRES, ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', ''], {
    cwd,
    uid: NOBODY,
  });
  onTestFinished(async () => {
    await server.stop('SIGQUIT');
    removeFolder(cwd);
  });
  await server.waitFor(/ready to accept connections/);

  let count = 0;
  return {
    /** Gives the URL of a new, empty database. */
    async createDatabase() {
      const name = `test${++count}`;
      await tool('createdb', '-h', '127.0.0.1', '-p', port, name);
      return `postgres://test@127.0.0.1:${port}/${name}`;
    },
  };
}
