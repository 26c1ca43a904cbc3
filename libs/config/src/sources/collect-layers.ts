import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { parse, TomlError } from 'smol-toml';
import { BootError, isFile, parseRecord, readTextFile } from '#common';
import type { Layer } from '../schema/place.js';
import type { FramexSettingsInput } from '../settings-schema.js';
import { readEnvFiles, realEnvironment } from './environment.js';
import { envFileLayers, environmentLayers } from './variable-layers.js';

export interface SettingsSources {
  flags?: FramexSettingsInput;
  settings?: FramexSettingsInput;
  configFile?: string | false;
  /** Reads nothing from the disk or the environment. */
  isolated?: boolean;
  /** Code has yet to give its part, so a table may lack keys that it requires. */
  incomplete?: boolean;
  cwd?: string;
  environment?: NodeJS.ProcessEnv;
}

export const CODE_ORIGIN = 'Settings in code';

/** Every source but the flags, lowest first. */
export function collectLayers(sources: SettingsSources): Layer[] {
  const {
    settings = {},
    configFile,
    isolated,
    cwd = process.cwd(),
    environment = process.env,
  } = sources;
  const code = { origin: CODE_ORIGIN, value: settings };
  if (isolated) return [code];

  const exists = (file: string): boolean => isFile(resolve(cwd, file));
  const read = (file: string): string => readTextFile(resolve(cwd, file), file);
  const toml = configFile ?? ['config.toml', 'config/config.toml'].find(exists);
  if (toml && !existsSync(resolve(cwd, toml))) {
    throw new BootError(
      `The settings file ${toml} does not exist (looked in ${cwd}). Correct the path.`,
    );
  }

  return [
    ...(exists('package.json') ? packageLayers(read('package.json')) : []),
    ...(toml ? [{ origin: toml, value: parseToml(toml, read(toml)) }] : []),
    ...readEnvFiles(cwd).flatMap(({ file, text }) => envFileLayers(file, text, environment)),
    code,
    ...environmentLayers(sources.environment ?? realEnvironment(cwd)),
  ];
}

function packageLayers(text: string): Layer[] {
  const manifest = parseRecord(text);
  if (!manifest) throw new BootError('package.json is not valid JSON. Correct it.');
  const { name, framex } = manifest;
  return [
    ...(name && typeof name === 'string'
      ? [{ origin: 'package.json ("name")', value: { service: name } }]
      : []),
    ...(framex === undefined ? [] : [{ origin: 'package.json ("framex")', value: framex }]),
  ];
}

function parseToml(file: string, text: string): unknown {
  try {
    return parse(text);
  } catch (error) {
    if (!(error instanceof TomlError)) throw error;
    // The rest of the message quotes the file, secrets and all.
    const reason = error.message.split('\n', 1).join('').replace('Invalid TOML document: ', '');
    throw new BootError(
      `${file}, line ${error.line}, column ${error.column}: ${reason}.${hintFor(text.split('\n')[error.line - 1] ?? '')}`,
    );
  }
}

function hintFor(line: string): string {
  if (/[“”‘’„]/.test(line)) return ' Use straight quotes (") in place of curly ones.';
  if (/[^\S \t]|\u200B/.test(line))
    return ' The line has a no-break or invisible space; retype it.';
  if (/=\s*(True|False|TRUE|FALSE)\b/.test(line)) return ' Write true and false in lower case.';
  if (/"[^"]*\\/.test(line)) return " Put a path with backslashes in single quotes (').";
  return /=\s*[a-z]/i.test(line) ? ' Text needs quotes.' : '';
}
