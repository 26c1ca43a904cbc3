import { join, relative } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { BootError, isFolder, messageOf } from '#common';
import { commonJsAdvice } from './commonjs-advice.js';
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
    const advice = /\.json'/.test(message)
      ? `A JSON file has only a default export. Write: import data from …, and read data.${name}`
      : `If ${name} is an interface or a type, write: import type { ${name} } from …, or export type where it is passed on`;
    return `${message.split('\n', 1).join('')}\n${advice}`;
  }
  const cyclic = /Cannot access '(\w+)' before initialization/.exec(message);
  if (cyclic) {
    return `${message}. If two files import each other, a decorated member cannot name ${cyclic[1]} as its type: write Readonly<${cyclic[1]}> and keep @Type.`;
  }
  const absent = /Cannot find (?:package|module) '([\w@~][^':]*)'/.exec(message);
  if (absent) return explainAbsent(absent[1] ?? '', cwd);
  const stack = error instanceof Error ? (error.stack ?? '') : '';
  const frame = stack
    .split('\n')
    .find((line) => /^\s+at /.test(line) && line.includes(cwd) && !line.includes('node_modules'));
  const advice = commonJsAdvice(/^(\w+) is not defined/.exec(message)?.[1] ?? '');
  const place = frame ? `\n${frame}` : '';
  return advice
    ? `it ${advice}${place}`
    : `${message.trimEnd()}${place}\nFix that error and try again.`;
}

/** What may be an alias or a folder of the user's is a stranger's package on npm, so it gets no advice to install. */
function explainAbsent(name: string, cwd: string): string {
  const mayBeOwn =
    !/^[a-z][\w-]*$/.test(name) || ['.', 'src'].some((folder) => isFolder(join(cwd, folder, name)));
  return mayBeOwn
    ? `it imports "${name}", which is neither an installed package nor an alias in the nearest tsconfig.json.`
    : `it needs the package "${name}". Install it: npm install ${name}`;
}
