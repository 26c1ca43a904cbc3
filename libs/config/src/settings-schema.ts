import { isRecord } from '#common';
import { auth, key } from './auth-settings.js';
import type { BearerInput } from './bearer-settings.js';
import { off, on, word, words } from './common-settings.js';
import { database } from './database-settings.js';
import { groups } from './group-settings.js';
import {
  anything,
  byteSize,
  dictionary,
  flag,
  httpUrl,
  integer,
  leaf,
  list,
  number,
  oneOf,
  optional,
  refine,
  seconds,
  table,
  text,
  withDefault,
} from './schema/index.js';
import { proxyTrust } from './proxy-trust.js';
import { MAX_SECONDS } from './schema/scalars.js';
import { entriesOf } from './schema/collections.js';
import type { Setting, SettingValue } from './schema/setting.js';
import { delay, ingressLimits, unitLimits, type UnitLimits } from './unit-limits.js';

const port = integer(0, 65535);
const MB = 1024 ** 2;

const writtenOrigin = refine(
  text,
  '"*" or an origin such as "https://app.example.com", with no path',
  (value) => value === '*' || (URL.canParse(value) && /^[a-z][\w+.-]*:\/\/[^/*]+\/?$/i.test(value)),
);

/** As a browser sends it. */
const origin = leaf((value, place) =>
  (writtenOrigin.read(value, place) as string).toLowerCase().replace(/\/$/, ''),
);

const headerName = refine(text, 'the name of one header', (name) =>
  /^[\w!#$%&'*+.^`|~-]+$/.test(name),
);

/** TOML makes tables of a name with dots, unless it is in quotes. Both mean the same here. */
const hookPriorities: Setting<Record<string, number>> = {
  ...dictionary(number()),
  read(value, place) {
    const flatten = ([name, entry]: [string, unknown]): [string, unknown][] =>
      isRecord(entry)
        ? Object.entries(entry).flatMap(([inner, each]) => flatten([`${name}.${inner}`, each]))
        : [[name, entry]];
    return dictionary(number()).read(
      Object.fromEntries(entriesOf(value, place).flatMap(flatten)),
      place,
    );
  },
};

const rootPath = leaf((value, place) => {
  const path = (text.read(value, place) as string).replace(/\/+$/, '');
  return /^(\/(?!\.+(\/|$))[\w.~%:@+=-]+)*$/.test(path)
    ? path || undefined
    : place.expected('a path such as "/shop"');
});

const server = table(
  {
    host: withDefault(word, '127.0.0.1'),
    port: withDefault(port, 8080),
    dashboardHost: withDefault(word, '127.0.0.1'),
    dashboardPort: withDefault(port, 8260),
    dashboardKey: key,
    enableDashboard: flag,
    enableProxy: off,
    useCluster: off,
    numCpus: number(
      'a whole number above 0, or -1 for all',
      (count) => count === -1 || (Number.isInteger(count) && count > 0),
    ),
    version: text,
    title: word,
    description: text,
    excludedLogPaths: words,
    corsOrigins: withDefault(list(origin), []),
    shutdownTimeout: withDefault(seconds, 20),
    startTimeout: withDefault(seconds, 60),
    onPluginFailure: withDefault(oneOf(['fail', 'continue']), 'fail'),
    errorsAs200: off,
    maxBodySize: withDefault(byteSize, 10 * MB),
    maxUploadSize: withDefault(byteSize, 100 * MB),
    bodyTimeout: withDefault(seconds, 60),
    // No default here: a host's server keeps its own unless this is set.
    keepAliveTimeout: seconds,
    trustProxy: proxyTrust,
    rootPath,
    streamPingInterval: withDefault(
      number('a number of seconds, or 0 for never', (value) => value >= 0 && value <= MAX_SECONDS),
      15,
    ),
    legalProxyCode: withDefault(list(integer(0)), [200]),
    ingressConfig: ingressLimits,
  },
  {
    added: {
      isolateCalls: off,
      shutdownDelay: withDefault(delay, 0),
      readyIgnores: words,
      corsExposeHeaders: withDefault(list(headerName), []),
    },
    aliases: { useRay: 'useCluster', reversion: 'version' },
  },
);

const jobs = table({
  concurrency: withDefault(integer(1), 10),
  keep: withDefault(
    number('a number of seconds above 0', (value) => value > 0),
    86_400,
  ),
});

export const settingsSchema = table(
  {
    service: withDefault(word, 'framex'),
    loadPlugins: words,
    loadBuiltinPlugins: withDefault(list(oneOf(['echo', 'proxy'])), []),
    disabledPlugins: words,
    discoverPlugins: flag,
    dataDir: withDefault(
      refine(word, 'a path with no quotes around it', (path) => !/^(['"]).*\1$/.test(path)),
      '.framex',
    ),
    server,
    baseIngressConfig: unitLimits,
    units: dictionary(unitLimits),
    hookPriorities,
    log: table(
      {
        level: withDefault(
          oneOf(['trace', 'debug', 'info', 'warn', 'error', 'silent'], { warning: 'warn' }),
          'info',
        ),
        json: off,
        access: on,
        simpleLog: on,
        ignoredContains: withDefault(list(word), ['GET /ping', 'GET /health']),
      },
      { ignored: ['ignoredPrefixes'] },
    ),
    sentry: table({
      enable: off,
      dsn: text,
      env: text,
      debug: off,
      ignoreErrors: words,
      lifecycle: withDefault(oneOf(['manual', 'trace']), 'manual'),
      enableLogs: off,
    }),
    tracing: table({
      otlpUrl: httpUrl,
      serviceName: word,
      sampleRate: withDefault(
        number('a number from 0 to 1', (rate) => rate >= 0 && rate <= 1),
        1,
      ),
    }),
    cluster: table(
      {
        servers: words,
        namespace: withDefault(
          refine(text, 'letters, digits, "-" and "_"', (name) => /^[\w-]+$/.test(name)),
          'framex',
        ),
        // No default here: buckets that exist keep their copies unless this is set.
        copies: integer(1, 5),
        token: text,
        user: text,
        password: text,
        credsFile: text,
        tls: optional(table({ caFile: text, certFile: text, keyFile: text })),
      },
      { added: { groups, allowUnguarded: words, storeInBroker: off } },
    ),
    mcp: table({ enable: off, expose: words, hideLocked: off }),
    auth,
    cache: table({
      enabled: off,
      mode: withDefault(oneOf(['memory', 'file']), 'memory'),
      ttl: withDefault(
        number('a number of seconds above 0, or -1 for ever', (ttl) => ttl > 0 || ttl === -1),
        60,
      ),
      maxSize: withDefault(integer(1), 1000),
      fileDir: word,
      ignoreHeaders: withDefault(list(headerName), []),
    }),
    // Each plugin's table is read once its class is known, and the result is put here then.
    plugins: { ...dictionary(anything), read: () => undefined },
  },
  { added: { database, jobs }, ignored: ['test', 'repository', 'docs'] },
);

/** Every setting, with its default filled in. */
export type FramexSettings = SettingValue<typeof settingsSchema>;

type LimitsInput = Omit<UnitLimits, 'maxMemory'> & { maxMemory?: number | string };
type Given<T> = T extends readonly unknown[]
  ? Readonly<T>
  : T extends object
    ? { [Key in keyof T]?: Given<T[Key]> }
    : T;

/** Settings as code gives them: the keys of `config.toml` in camelCase, all optional. */
export type FramexSettingsInput = Given<
  Omit<FramexSettings, 'server' | 'plugins' | 'auth' | 'baseIngressConfig' | 'units'>
> & {
  baseIngressConfig?: LimitsInput;
  units?: Record<string, LimitsInput | undefined>;
  auth?: Given<Omit<FramexSettings['auth'], 'rules' | 'scopes' | 'public' | 'bearer'>> & {
    bearer?: Given<BearerInput>;
    rules?: Record<
      string,
      | 'public'
      | readonly string[]
      | { keys?: readonly string[]; scopes?: readonly string[] }
      | undefined
    >;
  };
  server?: Given<Omit<FramexSettings['server'], 'maxBodySize' | 'maxUploadSize'>> & {
    maxBodySize?: number | string;
    maxUploadSize?: number | string;
  };
  plugins?: Record<string, object>;
};
