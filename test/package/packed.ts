import { cpSync, existsSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { makeFolder, removeFolder } from '../support/folder.js';
import { forThisTest, launch, ROOT, run, serving } from '../support/process.js';

export const MINUTES = 10 * 60_000;
// Else npm would take this project, whose script runs the tests, for the one to install into.
export const env = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) =>
        /^npm_(config_local_prefix|package_|lifecycle_)|^INIT_CWD|^VITEST/.test(name),
      )
      .map((name) => [name, undefined]),
  ),
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
};

export async function sh(cwd: string, line: string, more = {}) {
  const { code, output, stdout } = await run('sh', ['-c', line], { cwd, env: { ...env, ...more } });
  if (code !== 0) throw new Error(`${line} exited with ${code}:\n${output}`);
  return stdout;
}

export const start = (cwd: string, line: string) =>
  serving(forThisTest(launch('sh', ['-c', line], { cwd, env: { ...env, SERVER__PORT: '0' } })));

/** The folder of the tarball, and of a git repository of the project. Both are made for each file that imports this. */
export let shelf: string;
export let tarball: string;

beforeAll(async () => {
  shelf = makeFolder();
  const files = (await sh(ROOT, 'git ls-files --cached --others --exclude-standard'))
    .trim()
    .split('\n');
  for (const file of files.filter((name) => existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(shelf, 'repository', file));
  await sh(
    join(shelf, 'repository'),
    'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm copy',
  );
  // The tarball takes the build that is there. An install from git makes one of its own.
  cpSync(join(ROOT, 'dist'), join(shelf, 'repository/dist'), { recursive: true });
  await sh(
    join(shelf, 'repository'),
    'npm pkg delete scripts.prepare && npm pack --pack-destination ..',
  );
  tarball = join(shelf, 'framex-0.1.0.tgz');
}, MINUTES);
afterAll(() => removeFolder(shelf));
