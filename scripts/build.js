// Builds, unless nothing has changed since the last build. `npm install && npm test` and an install from git each ask twice.
import { execSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const STAMP = 'node_modules/.cache/framex-built';
const FOLDERS = ['apps', 'libs', 'scripts'];
const FILES = ['package.json', 'package-lock.json', 'tsconfig.json', 'nest-cli.json'];

/** A copy or a checkout cannot set this time back, and a folder's changes when a file of it is removed. */
const changedAt = (path) => statSync(path, { throwIfNoEntry: false })?.ctimeMs ?? Infinity;

function lastChangeIn(folder) {
  const names = existsSync(folder) ? readdirSync(folder, { recursive: true }) : [];
  return Math.max(changedAt(folder), ...names.map((name) => changedAt(join(folder, name))));
}

const lastEdit = () => Math.max(...FOLDERS.map(lastChangeIn), ...FILES.map(changedAt));

// Checkouts may share `node_modules`.
const isOurs = existsSync(STAMP) && readFileSync(STAMP, 'utf8') === process.cwd();
if (isOurs && Math.max(lastEdit(), lastChangeIn('dist')) <= changedAt(STAMP)) process.exit();

const began = Date.now();
try {
  execSync(
    'nest build && node scripts/copy-assets.js && node scripts/build-for-jest.js && node scripts/join-files.js',
    { stdio: 'inherit' },
  );
} catch {
  process.exit(1); // The step has said why.
}
// An edit during the build may not be in it.
if (lastEdit() < began) {
  mkdirSync(dirname(STAMP), { recursive: true });
  writeFileSync(STAMP, process.cwd());
}
