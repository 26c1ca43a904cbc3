import { randomUUID } from 'node:crypto';
import { mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import type * as Swc from '@swc/core';
import { sha256 } from '#common';
import type { Project } from './project-of.js';

/** The targets that have no class fields of their own. */
const BEFORE_ES2022 = /^es(\d|201\d|202[01])$/i;

/**
 * A `.ts` file as an ES module. swc takes 30 MB, so its output is kept, and a replica or a thread that finds it there does without.
 * Only those who could change swc itself can write to that folder.
 */
export function compileTypeScript(filename: string, project: Project): string {
  const require = createRequire(import.meta.url);
  const swc = require.resolve('@swc/core/package.json');
  const { version } = require(swc) as { version: string };
  const source = readFileSync(filename, 'utf8');
  const options = swcOptionsOf(project);
  const file = join(dirname(swc), '../../.cache/framex', sha256(filename));
  const stamp = sha256(JSON.stringify([version, options, source]));

  const kept = read(file);
  // At the end, so that a file that was cut short has none.
  if (kept?.endsWith(stamp)) return kept.slice(0, -stamp.length);
  const { transformSync } = require('@swc/core') as typeof Swc;
  const { code } = transformSync(source, { ...options, filename });
  try {
    keep(file, code + stamp);
  } catch {
    // On a read-only or full disk, each process compiles for itself.
  }
  return code;
}

function swcOptionsOf({ options }: Project): Swc.Options {
  const isOld = BEFORE_ES2022.test(options.target ?? '');
  const { useDefineForClassFields = !isOld, verbatimModuleSyntax } = options;
  return {
    swcrc: false,
    sourceMaps: 'inline',
    jsc: {
      // For an old target, `tsc` defines fields in the constructor, where they can read its parameters.
      target: isOld && useDefineForClassFields ? 'es2021' : 'es2022',
      parser: { syntax: 'typescript', decorators: true },
      transform: {
        legacyDecorator: true,
        decoratorMetadata: true,
        useDefineForClassFields,
        verbatimModuleSyntax,
      },
      keepClassNames: true,
      experimental: { keepImportAttributes: true },
    },
  };
}

function read(file: string): string | undefined {
  try {
    return readFileSync(file, 'utf8');
  } catch {
    return undefined;
  }
}

/** A draft takes the file's place, so that no other process reads half of it. */
function keep(file: string, text: string): void {
  const draft = `${file}.${randomUUID()}`;
  mkdirSync(dirname(file), { recursive: true });
  try {
    writeFileSync(draft, text, { mode: 0o600 });
    renameSync(draft, file);
  } finally {
    rmSync(draft, { force: true });
  }
}
