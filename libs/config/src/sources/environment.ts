import { resolve } from 'node:path';
import { isFile, readTextFile } from '#common';
import { parseEnvFile } from './parse-env-file.js';

/** The variables that were there when FrameX was imported. */
const INHERITED = new Set(Object.keys(process.env));

export function readEnvFiles(cwd: string): { file: string; text: string }[] {
  return ['.env', '.env.prod']
    .filter((file) => isFile(resolve(cwd, file)))
    .map((file) => ({ file, text: readTextFile(resolve(cwd, file), file) }));
}

/** The environment less what a host's `ConfigModule` has copied into it, which ranks as its file does. */
export function realEnvironment(cwd = process.cwd()): NodeJS.ProcessEnv {
  const inFiles = readEnvFiles(cwd).flatMap(({ text }) => parseEnvFile(text, process.env));
  const isCopied = (name: string, value: unknown): boolean =>
    !INHERITED.has(name) && inFiles.some((entry) => entry.name === name && entry.value === value);
  return Object.fromEntries(
    Object.entries(process.env).filter(([name, value]) => !isCopied(name, value)),
  );
}
