// Finds the programs that some test suites need. Run as a script, it installs the missing ones
// (as root on Debian), or says how to.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folders = [...(process.env.PATH ?? '').split(delimiter), '/usr/bin', '/usr/sbin'];
const onPath = (...names) =>
  names.flatMap((name) => folders.map((folder) => join(folder, name))).filter(existsSync);
/** Debian keeps the server's programs off the path. */
const DEBIAN_POSTGRES = '/usr/lib/postgresql';
const folderOfEachPostgres = () =>
  existsSync(DEBIAN_POSTGRES)
    ? readdirSync(DEBIAN_POSTGRES).map((version) => join(DEBIAN_POSTGRES, version, 'bin'))
    : [];
const pythonWith = (modules) =>
  onPath('python3').find((python) => spawnSync(python, ['-c', `import ${modules}`]).status === 0);

const PROGRAMS = {
  chromium: {
    packages: ['chromium'],
    find: () => onPath('chromium', 'chromium-browser', 'google-chrome')[0],
  },
  nats: { packages: ['nats-server'], find: () => onPath('nats-server')[0] },
  fastapi: {
    packages: ['python3-fastapi', 'python3-uvicorn', 'python3-multipart'],
    find: () => pythonWith('fastapi, uvicorn, multipart'),
  },
  requests: { packages: ['python3-requests'], find: () => pythonWith('requests') },
  curl: { packages: ['curl'], find: () => onPath('curl')[0] },
  postgres: {
    packages: ['postgresql'],
    find: () =>
      [...folders, ...folderOfEachPostgres()]
        .map((folder) => join(folder, 'postgres'))
        .find(existsSync),
  },
  pgbouncer: { packages: ['pgbouncer'], find: () => onPath('pgbouncer')[0] },
  haproxy: { packages: ['haproxy'], find: () => onPath('haproxy')[0] },
  redis: { packages: ['redis-server'], find: () => onPath('redis-server')[0] },
  wrk: { packages: ['wrk'], find: () => onPath('wrk')[0] },
};

/** The program's path. With none its suites are skipped, which under CI is a failure. */
export function findProgram(name) {
  const path = PROGRAMS[name].find();
  if (!path && process.env.CI === 'true')
    throw new Error(`${name} is missing, and CI may skip no suite.`);
  return path;
}

/** Returns whether all are there. */
export function ensurePrograms(names) {
  const missing = () =>
    names.filter((name) => !PROGRAMS[name].find()).flatMap((name) => PROGRAMS[name].packages);
  let packages = missing();
  if (packages.length && process.getuid?.() === 0 && existsSync('/etc/debian_version')) {
    const options = {
      stdio: 'inherit',
      env: { ...process.env, DEBIAN_FRONTEND: 'noninteractive' },
    };
    spawnSync('apt-get', ['update', '-qq'], options);
    spawnSync('apt-get', ['install', '-y', '-qq', '--no-install-recommends', ...packages], options);
    packages = missing();
  }
  if (packages.length)
    console.warn(
      `What needs these is skipped. Install them with: sudo apt-get install ${packages.join(' ')}`,
    );
  return packages.length === 0;
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const needed = ['chromium', 'nats', 'fastapi', 'requests', 'curl', 'postgres', 'pgbouncer'];
  if (!ensurePrograms(needed) && process.env.CI === 'true') process.exit(1);
}
