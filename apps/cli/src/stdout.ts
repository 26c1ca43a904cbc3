import { Writable } from 'node:stream';

const write = process.stdout.write.bind(process.stdout);

/** Standard output, for a command's result. */
export const stdout = new Writable({
  write: (chunk: Buffer, _, done) => write(chunk, () => done()),
});

/** Sends all else that is printed, by plugins and by their threads too, to standard error. */
export function reserveStdout(): void {
  process.stdout.write = process.stderr.write.bind(process.stderr);
}
