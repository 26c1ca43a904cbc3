import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { BootError, messageOf } from '#common';
import type { Flags } from './flags.js';
import { stdout } from './stdout.js';

export function wantsJson({ json }: Flags): boolean {
  return json === true || !process.stdout.isTTY;
}

/** Text from an upstream's document must not steer the terminal. */
function cellOf(value: unknown): string {
  const text = Array.isArray(value)
    ? value.map(cellOf).join(', ')
    : typeof value === 'string'
      ? value
      : (JSON.stringify(value) as string | undefined);
  return (text ?? '').replace(/\p{Cc}/gu, ' ');
}

export function table(rows: unknown[][]): string {
  const cells = rows.map((row) => row.map(cellOf));
  const widths =
    cells[0]?.map((_, column) => Math.max(...cells.map((row) => row[column]?.length ?? 0))) ?? [];
  return cells
    .map((row) =>
      row
        .map((cell, column) => cell.padEnd(widths[column] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** JSON for programs, and what `forPeople` gives in a terminal. */
export function print(flags: Flags, value: unknown, forPeople: () => string): void {
  stdout.write(`${wantsJson(flags) ? JSON.stringify(value, null, 2) : forPeople()}\n`);
}

export function writeOutput(file: string | undefined, text: string): void {
  if (file === undefined) return void stdout.write(text);
  try {
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, text);
  } catch (error) {
    throw new BootError(`${file} cannot be written: ${messageOf(error)}`);
  }
  process.stderr.write(`Wrote ${file}\n`);
}
