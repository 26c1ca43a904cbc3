import { BootError, suggest } from '#common';
import { foldKey } from '../keys.js';
import { type Layer, VariableText } from '../schema/place.js';
import { settingsSchema } from '../settings-schema.js';
import { parseEnvFile } from './parse-env-file.js';

const TABLES = [
  'server',
  'base_ingress_config',
  'units',
  'hook_priorities',
  'log',
  'sentry',
  'tracing',
  'cluster',
  'mcp',
  'auth',
  'cache',
  'plugins',
];
const PYTHON_TABLES = ['test', 'repository', 'docs'];
const KEYS = new Set(Object.keys(settingsSchema.fields ?? {}).map(foldKey));

/** `SERVER__PORT` is ours. `PATH` is not, nor is `CLUSTER=prod`, which shares a table's name. */
function isOurs(name: string, value: string): boolean {
  const [first = '', ...rest] = name.toLowerCase().split('__');
  if (PYTHON_TABLES.includes(first)) return rest.length > 0;
  if (TABLES.includes(first)) return rest.length > 0 || value.trimStart().startsWith('{');
  return /^[a-z]+_[a-z_]+$/.test(first) && KEYS.has(foldKey(first));
}

function layerOf(name: string, value: string, origin: string): Layer {
  const nested = name
    .split('__')
    .reduceRight<unknown>((inner, key) => ({ [key]: inner }), new VariableText(value));
  return { origin, value: nested };
}

/** `SERVR__PORT` is not an unrelated variable: its table is misspelt and its key is ours. */
function refuseNearMiss(name: string, origin: string): void {
  const [first = '', second] = name.toLowerCase().split('__');
  if (second === undefined) return;
  const tables = TABLES.filter((table) =>
    Object.entries(settingsSchema.fields ?? {}).some(
      ([key, { fields = {} }]) =>
        foldKey(key) === foldKey(table) &&
        Object.keys(fields).map(foldKey).includes(foldKey(second)),
    ),
  );
  const hint = suggest(first, tables);
  if (hint) throw new BootError(`${origin}: ${first} is not a setting.${hint}`);
}

export function environmentLayers(environment: NodeJS.ProcessEnv): Layer[] {
  return Object.entries(environment)
    .filter(([name, value = '']) => isOurs(name, value))
    .sort(([a], [b]) => a.length - b.length) // `SERVER__PORT` beats a port in `SERVER={…}`.
    .map(([name, value = '']) => layerOf(name, value, `Environment variable ${name}`));
}

export function envFileLayers(file: string, text: string, environment: NodeJS.ProcessEnv): Layer[] {
  return parseEnvFile(text, environment).flatMap(({ name, line, value, problem }) => {
    const origin = `${file}, line ${line} (${name})`;
    if (!isOurs(name, value)) {
      refuseNearMiss(name, origin);
      return [];
    }
    if (problem) throw new BootError(`${origin}: ${problem}.`);
    return [layerOf(name, value, origin)];
  });
}
