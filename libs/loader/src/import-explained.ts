import { relative } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { BootError, messageOf } from '#common';
import { importFile } from './import-file.js';

/** Imports a user's file. A failure names `subject` and the likely mistake. */
export async function importExplained(
  subject: string,
  file: string,
  cwd = process.cwd(),
): Promise<Record<string, unknown>> {
  try {
    return await importFile(file);
  } catch (error) {
    throw new BootError(
      `${subject} failed to import (${relative(cwd, file)}): ${explain(error, cwd)}`,
    );
  }
}

function explain(error: unknown, cwd: string): string {
  const [message = ''] = stripVTControlCharacters(messageOf(error)).split('\n\nCaused by:');
  const missing = /does not provide an export named '(\w+)'|Named export '(\w+)' not found/.exec(
    message,
  );
  if (missing) {
    const name = missing[1] ?? missing[2];
    return `${message.split('\n', 1).join('')}\nIf ${name} is an interface or a type, write: import type { ${name} } from …`;
  }
  const cyclic = /Cannot access '(\w+)' before initialization/.exec(message);
  if (cyclic) {
    return `${message}. If two files import each other, a decorated member cannot name ${cyclic[1]} as its type: write Readonly<${cyclic[1]}> and keep @Type.`;
  }
  const absent = /Cannot find (?:package|module) '([\w@][^':]*)'/.exec(message);
  if (absent) return `it needs the package "${absent[1]}". Install it: npm install ${absent[1]}`;
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  const frame = stack
    .split('\n')
    .find((line) => /^\s+at /.test(line) && line.includes(cwd) && !line.includes('node_modules'));
  return `${message.trimEnd()}${frame ? `\n${frame}` : ''}\nFix that error and start again.`;
}
