import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { BootError } from './boot-error.js';
import { encodingOf } from './encoding-of.js';
import { messageOf } from './message-of.js';

/** Reads a file as any editor saved it: UTF-8 or UTF-16, with or without a BOM, any line ends. */
export function readTextFile(path: string, name: string): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new BootError(`${name} cannot be read: ${messageOf(error)}`);
  }
  const text = decode(bytes, name);
  if (text.includes('\0'))
    throw new BootError(`${name} is not UTF-8 or UTF-16 text. Save it as UTF-8.`);
  // A BOM also turns up in mid-file where files were joined, and Ctrl+Z at the end of DOS files.
  return text
    .replace(/^\uFEFF+/gm, '')
    .replace(/\r+\n?/g, (end) => (end.endsWith('\n') ? '\n' : '\n'.repeat(end.length)))
    .replace(/\cZ$/, '');
}

function decode(bytes: Buffer, name: string): string {
  const encoding = encodingOf(bytes);
  if (encoding !== 'utf-8') return new TextDecoder(encoding).decode(bytes);
  if (isUtf8(bytes)) return bytes.toString();
  const line = bytes.toString().split('\uFFFD', 1).join('').split('\n').length;
  throw new BootError(
    `${name}, line ${line}: the text is in a legacy encoding. Save the file as UTF-8.`,
  );
}
