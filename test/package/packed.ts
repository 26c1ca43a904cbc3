import { cpSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll } from 'vitest';
import { folderWith, makeFolder, removeFolder, writeFiles } from '../support/folder.js';
import { forThisTest, launch, ROOT, run, serving } from '../support/process.js';

export const MINUTES = 10 * 60_000;
const FOR_THE_BUILD = /^(@types\/.*|@nestjs\/cli|typescript|rolldown|redoc|swagger-ui-dist)$/;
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
  // A dependency of Swagger UI would report each install to its makers.
  SCARF_ANALYTICS: 'false',
};

export async function sh(cwd: string, line: string, more = {}) {
  const { code, output, stdout } = await run('sh', ['-c', line], { cwd, env: { ...env, ...more } });
  if (code !== 0) throw new Error(`${line} exited with ${code}:\n${output}`);
  return stdout;
}

export const start = (cwd: string, line: string) =>
  serving(forThisTest(launch('sh', ['-c', line], { cwd, env: { ...env, SERVER__PORT: '0' } })));

/** Copies the files that a commit would have. */
async function copyProject(folder: string) {
  const files = await sh(ROOT, 'git ls-files --cached --others --exclude-standard');
  for (const file of files.split('\n').filter((name) => name && existsSync(join(ROOT, name))))
    cpSync(join(ROOT, file), join(folder, file));
}

/** The URL of a repository of the project, for this test alone. An install from it makes a build of its own. */
export async function gitUrl() {
  const cwd = folderWith();
  await copyProject(cwd);
  // That install fetches every dev dependency first, and most of them serve only the tests and the linter.
  const manifest = JSON.parse(readFileSync(join(cwd, 'package.json'), 'utf8'));
  for (const name of Object.keys(manifest.devDependencies))
    if (!(name in manifest.peerDependencies) && !FOR_THE_BUILD.test(name))
      delete manifest.devDependencies[name];
  writeFiles(cwd, { 'package.json': JSON.stringify(manifest) });
  await sh(
    cwd,
    'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm copy',
  );
  return `git+file://${cwd}`;
}

let shelf: string;
/** It has the build that is there, and is packed for each file that imports this. */
export let tarball: string;

beforeAll(async () => {
  shelf = makeFolder();
  await copyProject(shelf);
  cpSync(join(ROOT, 'dist'), join(shelf, 'dist'), { recursive: true });
  await sh(shelf, 'npm pkg delete scripts.prepare && npm pack');
  tarball = join(shelf, 'framex-0.2.0.tgz');
}, MINUTES);
afterAll(() => removeFolder(shelf));
