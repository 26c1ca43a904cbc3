// Holds today's build to each release: that release's own end-to-end tests, unchanged, and a
// program that uses each type of its API report. With --last, only the last release's tests run.
//
//   npm run compat [-- [--last] [part of a test file's name …]]
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import ts from 'typescript';
import { RELEASES } from './releases.js';
import { typesProgram } from './types-program.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
/** The other suites test a release's own manual, package and source. */
const SUITES = ['test/e2e/', 'test/interop/', 'test/browser/'];

/** A release's files, with today's build and dependencies in place of its own. */
function checkOut({ commit, moved }) {
  const folder = join(ROOT, 'test/.output/compat', commit);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const archive = spawnSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
  if (archive.status !== 0)
    throw new Error(`Git has no commit ${commit}. In a shallow clone, run: git fetch --unshallow`);
  execFileSync('tar', ['-x', '--exclude=libs'], { cwd: folder, input: archive.stdout });
  for (const name of ['dist', 'node_modules']) symlinkSync(join(ROOT, name), join(folder, name));

  const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  for (const [old, now] of Object.entries(moved))
    manifest.imports[old] = manifest.imports['#*'].replace('*', now.slice(1));
  writeFileSync(join(folder, 'package.json'), JSON.stringify(manifest));
  return folder;
}

function checkTypes({ changedTypes }, folder) {
  const { text, checks, checkAt } = typesProgram(
    readFileSync(join(folder, 'docs/api-report.md'), 'utf8'),
  );
  // Beside the folder, whose own `imports` would hide some of today's types.
  const file = `${folder}.ts`;
  writeFileSync(file, text);
  const program = ts.createProgram([file], {
    strict: true,
    skipLibCheck: true,
    module: ts.ModuleKind.NodeNext,
    types: ['node'],
  });
  const errors = ts.getPreEmitDiagnostics(program).map(({ file, start, messageText }) => ({
    check: checkAt(file?.getLineAndCharacterOfPosition(start).line) ?? 'the report',
    message: ts.flattenDiagnosticMessageText(messageText, '\n').replace(/import\([^)]*\)\./g, ''),
  }));
  const problems = [
    ...errors
      .filter(({ check }) => !(check in changedTypes))
      .map(({ check, message }) => `A program can no longer ${check}: ${message}`),
    ...Object.keys(changedTypes)
      .filter((listed) => !errors.some(({ check }) => check === listed))
      .map((listed) => `"${listed}" is listed as changed, but compiles. Remove it from the list.`),
  ];
  for (const [check, reason] of Object.entries(changedTypes))
    console.log(`Skipped "${check}": ${reason}`);
  console.log(problems.join('\n') || `${checks.length} uses of its types were checked.`);
  return checks.length > 0 && problems.length === 0;
}

function runTests({ wrongTests }, folder, filters) {
  for (const [name, reason] of Object.entries(wrongTests))
    console.log(`Skipped "${name}": ${reason}`);
  const names = Object.keys(wrongTests).map((name) => name.replace(/[^\w ]/g, '\\$&'));
  const skip = names.length ? ['--testNamePattern', `^(?! ?(${names.join('|')})$)`] : [];
  return vitest(folder, [
    ...(filters.length ? [...filters, '--passWithNoTests'] : SUITES),
    ...skip,
  ]);
}

function vitest(cwd, args) {
  const program = join(ROOT, 'node_modules/vitest/vitest.mjs');
  // A released test cannot be mended, and a few fail now and then on a busy machine. A break fails each time.
  const all = [program, 'run', '--retry', '2', ...args];
  return spawnSync(process.execPath, all, { cwd, stdio: 'inherit' }).status === 0;
}

const { values, positionals } = parseArgs({
  options: { last: { type: 'boolean' } },
  allowPositionals: true,
});
const failed = [];
for (const release of RELEASES) {
  console.log(`\nRelease ${release.commit}`);
  const folder = checkOut(release);
  if (!checkTypes(release, folder)) failed.push(`the types of ${release.commit}`);
  if (values.last && release !== RELEASES.at(-1)) continue;
  if (!runTests(release, folder, positionals)) failed.push(`the tests of ${release.commit}`);
}
// What programs of a release did, and what it stored, beyond what its own tests show.
if (!vitest(ROOT, ['test/e2e/released-'])) failed.push('test/e2e/released-*');
if (failed.length) {
  console.error(`\nThis build breaks ${failed.join(', ')}.`);
  process.exitCode = 1;
}
