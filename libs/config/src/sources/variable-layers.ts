import { BootError, parseRecord, suggest } from '#common';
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
/** Apps had these names for variables of their own before we did, as in `DATABASE__HOST`. */
const SHARED_TABLES = ['database', 'jobs'];
const PYTHON_TABLES = ['test', 'repository', 'docs'];
const KEYS = new Set(Object.keys(settingsSchema.fields ?? {}).map(foldKey));

interface Variable {
  readonly name: string;
  readonly value: string;
}

function hasKey(table: string, key: string): boolean {
  return Object.entries(settingsSchema.fields ?? {}).some(
    ([name, { fields = {} }]) =>
      foldKey(name) === foldKey(table) && Object.keys(fields).map(foldKey).includes(foldKey(key)),
  );
}

/** One that still has its quotes, as from `docker run --env-file`, is ours, and is refused. */
function isForeignUrl({ name, value }: Variable): boolean {
  return name.toLowerCase() === 'database__url' && !/^([\s'"]*postgres(ql)?:|$)/i.test(value);
}

/** A shared table counts once a variable sets a key that we know in it, and not if its URL is another kind of database's. */
function tablesOf(variables: Variable[]): string[] {
  const isOurTable = (table: string): boolean => {
    const given = variables.filter(({ name }) => name.toLowerCase().split('__')[0] === table);
    const keys = given.flatMap(
      ({ name, value }) => name.split('__')[1] ?? Object.keys(parseRecord(value) ?? {}),
    );
    return keys.some((key) => hasKey(table, key)) && !given.some(isForeignUrl);
  };
  return [...TABLES, ...SHARED_TABLES.filter(isOurTable)];
}

function warningsOf(variables: Variable[]): Layer[] {
  return variables.filter(isForeignUrl).map(({ name }) => ({
    origin: name,
    value: {},
    warning: `${name} does not start with "postgres://", so it is left to the app, and is not database.url.`,
  }));
}

/** `SERVER__PORT` is ours. `PATH` is not, nor is `CLUSTER=prod`, which shares a table's name. */
function isOurs({ name, value }: Variable, tables: string[]): boolean {
  const [first = '', ...rest] = name.toLowerCase().split('__');
  if (PYTHON_TABLES.includes(first)) return rest.length > 0;
  if (tables.includes(first)) return rest.length > 0 || value.trimStart().startsWith('{');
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
  const tables = [...TABLES, ...SHARED_TABLES].filter((table) => hasKey(table, second));
  const hint = !tables.includes(first) && suggest(first, tables);
  if (hint) throw new BootError(`${origin}: ${first} is not a setting.${hint}`);
}

export function environmentLayers(environment: NodeJS.ProcessEnv): Layer[] {
  const variables = Object.entries(environment).map(([name, value = '']) => ({ name, value }));
  const tables = tablesOf(variables);
  return variables
    .filter((variable) => isOurs(variable, tables))
    .sort((a, b) => a.name.length - b.name.length) // `SERVER__PORT` beats a port in `SERVER={…}`.
    .map(({ name, value }) => layerOf(name, value, `Environment variable ${name}`))
    .concat(warningsOf(variables));
}

export function envFileLayers(file: string, text: string, environment: NodeJS.ProcessEnv): Layer[] {
  const variables = parseEnvFile(text, environment);
  const tables = tablesOf(variables);
  return variables
    .flatMap(({ name, line, value, problem }) => {
      const origin = `${file}, line ${line} (${name})`;
      if (!isOurs({ name, value }, tables)) {
        refuseNearMiss(name, origin);
        return [];
      }
      if (problem) throw new BootError(`${origin}: ${problem}.`);
      return [layerOf(name, value, origin)];
    })
    .concat(warningsOf(variables));
}
