import { createHash, randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { Options } from '@swc/core';

const OPTIONS: Options = {
  swcrc: false,
  sourceMaps: 'inline',
  jsc: {
    target: 'es2022',
    parser: { syntax: 'typescript', decorators: true },
    transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: true },
    keepClassNames: true,
    experimental: { keepImportAttributes: true },
  },
};

/**
 * A `.ts` file as an ES module. swc takes 30 MB, so its output is kept, and a replica or a thread that finds it there does without.
 * Only those who could change swc itself can write to that folder.
 */
export async function compileTypeScript(filename: string): Promise<string> {
  const require = createRequire(import.meta.url);
  const swc = require.resolve('@swc/core/package.json');
  const { version } = require(swc) as { version: string };
  const source = readFileSync(filename, 'utf8');
  const file = join(dirname(swc), '../../.cache/framex', digestOf(filename));
  const stamp = digestOf(JSON.stringify([version, OPTIONS, source]));

  const kept = read(file);
  // At the end, so that a file that was cut short has none.
  if (kept?.endsWith(stamp)) return kept.slice(0, -stamp.length);
  const { transformSync } = await import('@swc/core');
  const { code } = transformSync(source, { ...OPTIONS, filename });
  keep(file, code + stamp);
  return code;
}

function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

function read(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}

function keep(file: string, text: string): void {
  const draft = `${file}.${randomUUID()}`;
  try {
    mkdirSync(dirname(file), { recursive: true });
    try {
      writeFileSync(draft, text, { mode: 0o600 });
      renameSync(draft, file);
    } finally {
      rmSync(draft, { force: true });
    }
  } catch {
    // On a read-only or full disk, each process compiles for itself.
  }
}
