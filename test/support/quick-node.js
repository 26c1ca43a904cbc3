// The tests start a thousand short Node processes, so what each spends on its boot decides how long they take.
import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Such a process would optimise code that it never runs again, and collect garbage on threads that find no free core. */
const V8_FLAGS = ['--no-opt', '--single-threaded-gc'];

/** Under flags of our own, each thread compiles Node's built-in modules anew, unless it starts from a snapshot made with them. */
export function setup() {
  if (process.env.TEST_SNAPSHOT) return; // Vitest calls this for each project.
  const cwd = mkdtempSync(join(tmpdir(), 'framex-node-'));
  writeFileSync(join(cwd, 'empty.js'), '');
  execFileSync(process.execPath, [...V8_FLAGS, '--build-snapshot', 'empty.js'], { cwd });
  process.env.TEST_SNAPSHOT = join(cwd, 'snapshot.blob');
  return () => rmSync(cwd, { recursive: true });
}

/** The flags and variables for a Node process that starts in this folder, with these variables of its own. */
export function quickNode({ cwd = '.', env } = {}) {
  // They may hold a flag for V8, and then Node refuses the snapshot.
  const hasOptions = env?.NODE_OPTIONS ?? process.env.NODE_OPTIONS;
  return {
    flags: [
      ...V8_FLAGS,
      ...(hasOptions ? [] : [`--snapshot-blob=${process.env.TEST_SNAPSHOT}`]),
      // A folder without packages has no link to follow, so Node need not look for one at each import.
      ...(existsSync(join(cwd, 'node_modules')) ? [] : ['--preserve-symlinks']),
    ],
    // Node 20 parses these certificates at each start, and the tests call only loopback.
    variables: { NODE_EXTRA_CA_CERTS: undefined },
  };
}
