import { readFileSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type { Options } from '@swc/core';
import { replaceFile, sha256 } from '#common';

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
  const file = join(dirname(swc), '../../.cache/framex', sha256(filename));
  const stamp = sha256(JSON.stringify([version, OPTIONS, source]));

  const kept = read(file);
  // At the end, so that a file that was cut short has none.
  if (kept?.endsWith(stamp)) return kept.slice(0, -stamp.length);
  const { transformSync } = await import('@swc/core');
  const { code } = transformSync(source, { ...OPTIONS, filename });
  await keep(file, code + stamp);
  return code;
}

function read(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}

async function keep(file: string, text: string): Promise<void> {
  try {
    await mkdir(dirname(file), { recursive: true });
    await replaceFile(file, (draft) => writeFile(draft, text, { mode: 0o600 }));
  } catch {
    // On a read-only or full disk, each process compiles for itself.
  }
}
