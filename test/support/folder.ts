import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';

export function writeFiles(folder: string, files: Record<string, string | Buffer>) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

export function makeFolder(files: Record<string, string | Buffer> = {}) {
  return writeFiles(mkdtempSync(join(tmpdir(), 'framex-test-')), files);
}

export function removeFolder(folder: string) {
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
}

/** A folder for this test alone. */
export function folderWith(files: Record<string, string | Buffer> = {}) {
  const folder = makeFolder(files);
  onTestFinished(() => removeFolder(folder));
  return folder;
}

/** The source of a plugin with one GET route, `/api/v1/<name>`. */
export function pluginSource(
  name: string,
  { result = `'${name}'`, options = '', members = '', version = '1.0.0' } = {},
) {
  return `import * as framex from 'framex';
@framex.Plugin({ name: '${name}', version: '${version}', ${options} })
export class ThePlugin {
  @framex.OnRequest('/${name}') get() { return ${result}; }
  ${members}
}`;
}
