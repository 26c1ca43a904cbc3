#!/usr/bin/env node
// Each command imports its code when it runs, so that `--help` and `--version` load no Nest.
import { inspect } from 'node:util';
import { isNestError } from './internals/is-nest-error.js';
import { createProgram, expandArguments } from './program.js';

const words = process.argv.slice(2);
const program = createProgram(words);

// `framex apis | head` is no error. A service outlives its log.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (!['run', 'worker'].includes(program.args[0] ?? ''))
    process.exit(error.code === 'EPIPE' ? 0 : 1);
});

// Node would end with 0, and CI would pass.
function neverFinished(): void {
  process.stderr.write(
    'framex: The app never finished starting. A provider waits for something that cannot come, such as itself.\n',
  );
  process.exitCode = 1;
}
process.once('beforeExit', neverFinished);

program
  .parseAsync(expandArguments(program, words), { from: 'user' })
  .finally(() => process.off('beforeExit', neverFinished))
  .catch((error: unknown) => {
    // Our own errors and Nest's about injection say what to do. Any other needs its stack.
    const explained = error instanceof Error && (error.name === 'BootError' || isNestError(error));
    process.stderr.write(`framex: ${explained ? error.message : inspect(error)}\n`, () =>
      process.exit(1),
    );
  });
