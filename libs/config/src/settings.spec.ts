import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { BootError } from '#common';
import { folderWith, writeFiles } from '../../../test/support/folder.js';
import { flag, table, text } from './schema/index.js';
import { snakeCase } from './keys.js';
import { settingsSchema } from './settings-schema.js';
import { Settings } from './settings.js';

const load = (files = {}, environment = {}, more = {}) =>
  new Settings({ cwd: folderWith(files), environment, ...more });

describe('sources', () => {
  test('rank from the flags down to package.json', () => {
    const sources: [string, (version: string) => object][] = [
      ['flags', (version) => ({ flags: { server: { version } } })],
      ['environment', (version) => ({ environment: { server__Version: version } })],
      ['code', (version) => ({ settings: { server: { version } } })],
      ['prod', (version) => ({ '.env.prod': `SERVER__VERSION=${version}` })],
      ['dotenv', (version) => ({ '.env': `SERVER__VERSION=${version}` })],
      ['toml', (version) => ({ 'config.toml': `server.version = "${version}"` })],
      ['folder', (version) => ({ 'config/config.toml': `server.version = "${version}"` })],
      [
        'package',
        (version) => ({ 'package.json': JSON.stringify({ framex: { server: { version } } }) }),
      ],
    ];
    for (const [index, [winner]] of sources.entries()) {
      const {
        flags,
        environment = {},
        settings,
        ...files
      } = Object.assign({}, ...sources.slice(index).map(([name, give]) => give(name)));
      expect(load(files, environment, { flags, settings }).values.server.version).toBe(winner);
    }
  });

  test('tables merge key by key, lists replace, and plugin lists from flags add', () => {
    const { values } = load(
      { 'config.toml': 'load_plugins = ["a"]\n[server]\nport = 1\ncors_origins = ["*"]' },
      { SERVER__HOST: 'h', SERVER__CORS_ORIGINS: '[]' },
      { flags: { loadPlugins: ['b', 'a'] } },
    );
    expect(values).toMatchObject({
      loadPlugins: ['a', 'b'],
      server: { port: 1, host: 'h', corsOrigins: [], shutdownTimeout: 20 },
    });
  });

  test('a variable is typed by its setting: false is a boolean, and 007 stays text', () => {
    const settings = load(
      { '.env': 'LOG__ACCESS=true' },
      {
        LOG__ACCESS: 'false',
        SERVER__VERSION: '007',
        SENTRY__ENV: 'true',
        PLUGINS__MY_PLUGIN__API_KEY: '007',
        plugins__my_plugin__debug: 'ON',
      },
    );
    expect(settings.values).toMatchObject({
      log: { access: false },
      server: { version: '007' },
      sentry: { env: 'true' },
    });
    expect(settings.readPlugin('my-plugin', table({ apiKey: text, debug: flag })).value).toEqual({
      apiKey: '007',
      debug: true,
    });
  });

  test('unrelated variables are ignored, and so is a Python environment named .env', () => {
    const environment = {
      PATH: '/bin',
      CLUSTER: 'prod',
      LOG: '1',
      SERVER_PORT: 'tcp://x',
      DATABASE__URL: 'x',
      TEST: '1',
      DATADIR: 'x',
    };
    expect(
      load({ '.env.prod': 'not a variable\nOTHER="unclosed', '.env/bin/python': '' }, environment)
        .values,
    ).toEqual(load().values);
  });

  test("Python's names are understood, and its other keys load with one warning", () => {
    const { values, warnings } = load({
      'config.toml':
        '[server]\nuse_ray = true\nreversion = "v2"\nmax_body_size = "1.5 kb"\n[test]\nsilent = true\n[log]\nignored_prefixes = []\n[docs]\na = 1',
    });
    expect(values.server).toMatchObject({ useCluster: true, version: 'v2', maxBodySize: 1536 });
    expect(warnings).toEqual([expect.stringContaining('test, log.ignored_prefixes, docs')]);
  });

  test('auth rules read the same as an inline table, a table or JSON, with their paths unchanged', () => {
    const rules = { '/api/v1/Base_x/version': ['version-key'], '/api/v1/base/*': ['service-key'] };
    const lines = Object.entries(rules).map(
      ([path, keys]) => `"${path}" = ${JSON.stringify(keys)}`,
    );
    const all = [
      load({ 'config.toml': `[auth]\nrules = {\n${lines.join(',\n')}\n}` }),
      load({ 'config.toml': `[auth.rules]\n${lines.join('\n')}` }),
      load({}, { AUTH__RULES: JSON.stringify(rules) }),
    ];
    expect(all.map(({ values }) => values.auth.rules)).toEqual([rules, rules, rules]);
  });
});

describe('files as people save and type them', () => {
  const FILES = {
    'config.toml': '# café\n[server]\nversion = "é 1"\nport = 9\n',
    '.env': '# café\nSERVER__VERSION="é 1"\nSERVER__PORT=9\n',
  };
  const SAVED = {
    'a BOM': (source: string) => `\uFEFF${source}`,
    CRLF: (source: string) => source.replaceAll('\n', '\r\n'),
    CR: (source: string) => source.replaceAll('\n', '\r'),
    'UTF-16LE': (source: string) => Buffer.from(`\uFEFF${source}`, 'utf16le'),
    'UTF-16BE': (source: string) => Buffer.from(`\uFEFF${source}`, 'utf16le').swap16(),
    'UTF-16 with no BOM': (source: string) => Buffer.from(source, 'utf16le'),
    'other letter case': (source: string) =>
      source.replace(
        /server|port/gi,
        (word) => word[0].toUpperCase() + word.slice(1).toLowerCase(),
      ),
    spaces: (source: string) => source.replace(/=/g, ' \t= ').replace(/\n/g, ' \n  '),
  };

  test.each(Object.keys(SAVED))('read the same with %s', (kind) => {
    for (const [name, source] of Object.entries(FILES))
      expect(load({ [name]: SAVED[kind](source) }).values.server).toMatchObject({
        version: 'é 1',
        port: 9,
      });
  });

  test.each([
    ['export SERVER__VERSION=a#b # comment', 'a#b'],
    ["SERVER__VERSION='a ${B} \\n'", 'a ${B} \\n'],
    ['B=x\nSERVER__VERSION="${B}\\n${C:-y}\nz" # comment', 'x\ny\nz'],
  ])('.env reads %j as python-dotenv does', (source, version) => {
    expect(load({ '.env': source }).values.server.version).toBe(version);
  });
});

describe('a mistake names its source, its key and what was expected, and never a secret', () => {
  test.each([
    [
      { 'config.toml': '[server]\nprot = 1' },
      {},
      'config.toml: server.prot is not a setting. Did you mean "port"?',
    ],
    [{ 'config.toml': '[sever]\nport = 1' }, {}, 'Did you mean "server"?'],
    [{ 'config.toml': '[server]\nport = 1\nPort = 2' }, {}, 'server.port is given twice'],
    [{ 'config.toml': 'load_plugins = "a"' }, {}, 'load_plugins must be a list'],
    [{ 'config.toml': '[cluster]\ntoken = s3cret' }, {}, 'config.toml, line 2'],
    [{ 'config.toml': '[log]\njson = True' }, {}, 'in lower case'],
    [{ 'config.toml': 'data_dir = “a”' }, {}, 'straight quotes'],
    [
      { 'config.toml': Buffer.from('\n# caf\xe9', 'latin1') },
      {},
      'line 2: the text is in a legacy encoding',
    ],
    [
      { 'config.toml': '[auth.rules]\n"api/*" = ["s3cret"]' },
      {},
      'auth.rules."api/*" must be a path',
    ],
    [{ 'config.toml': '[auth.rules]\n"/a" = "s3cret"' }, {}, 'must be a list'],
    [
      { 'config.toml': '[auth.oauth]\nclient_secret = "s3cret"' },
      {},
      'auth.oauth.client_id is required',
    ],
    [{ '.env': '\nSERVER__PORT 9000' }, {}, '.env, line 2 (SERVER__PORT): write it as NAME=value'],
    [{ '.env': 'SERVR__PORT=9000' }, {}, 'Did you mean "server"?'],
    [{ '.env': 'CLUSTER__TOKEN="s3cret' }, {}, 'its quotes'],
    [
      {},
      { SERVER__PORT: '70000' },
      'Environment variable SERVER__PORT: server.port must be a whole number from 0 to 65535',
    ],
    [{}, { AUTH__RULES: '{"/a": ["s3cret"' }, 'written as JSON'],
  ])('%j %j', (files, environment, message) => {
    expect(() => load(files, environment)).toThrow(message);
    expect(() => load(files, environment)).not.toThrow('s3cret');
  });

  test('a settings file that was asked for must exist', () => {
    expect(() => load({}, {}, { configFile: 'prod.toml' })).toThrow('prod.toml does not exist');
  });
});

describe('any input', () => {
  const word = fc.constantFrom(
    'server',
    'auth',
    'rules',
    'plugins',
    'units',
    'port',
    'log',
    'level',
    'cluster',
    'tls',
    'load_plugins',
    '__proto__',
    'constructor',
    '/a/*',
    '',
  );

  function loadsOrExplains(sources: object) {
    try {
      expect(new Settings({ environment: {}, ...sources }).values.server.port).toBeTypeOf('number');
    } catch (error) {
      expect(error).toBeInstanceOf(BootError);
    }
    expect(Object.keys(Object.prototype)).toEqual([]);
  }

  test('in code or the environment loads or is a BootError', () => {
    const cwd = folderWith();
    const tree = fc.anything({ key: word, maxDepth: 3 });
    fc.assert(
      fc.property(fc.dictionary(word, tree), (settings) => loadsOrExplains({ cwd, settings })),
    );
    fc.assert(
      fc.property(
        fc.array(word, { minLength: 1, maxLength: 4 }),
        fc.oneof(fc.string(), fc.json()),
        (path, value) => loadsOrExplains({ cwd, environment: { [path.join('__')]: value } }),
      ),
    );
  });

  test('in a file loads or is a BootError', () => {
    const cwd = folderWith();
    const source = fc
      .array(
        fc.oneof(
          word,
          fc.constantFrom(
            '__',
            '=',
            ' ',
            '\n',
            '"',
            "'",
            '[',
            ']',
            '{',
            '}',
            '#',
            '\\',
            '1',
            '${A}',
            '.',
            ',',
          ),
        ),
      )
      .map((parts) => parts.join(''));
    fc.assert(
      fc.property(
        fc.constantFrom('.env', 'config.toml'),
        fc.oneof(source, fc.uint8Array().map(Buffer.from)),
        (name, content) =>
          loadsOrExplains({
            cwd: writeFiles(cwd, { '.env': '', 'config.toml': '', [name]: content as any }),
          }),
      ),
    );
  });
});

test("Python's empty defaults and Ray's options load", () => {
  const oauth =
    'provider = ""\nauthorization_url = ""\nclient_id = "a"\nclient_secret = "b"\napp_url = "https://example.com"';
  const { values, warnings } = load({
    'config.toml': `[base_ingress_config]\ngraceful_shutdown_timeout_s = 5\n[auth.oauth]\n${oauth}`,
  });
  expect([values.auth.oauth?.provider, warnings]).toEqual([
    'gitlab',
    [expect.stringContaining('graceful_shutdown_timeout_s')],
  ]);
});

test('every table can be set from the environment', () => {
  const tables = Object.entries(settingsSchema.fields!).filter(([, { fields }]) => fields);
  for (const [name] of tables)
    expect(
      () =>
        new Settings({
          cwd: folderWith(),
          environment: {
            DATABASE__POOL_SIZE: '1',
            JOBS__KEEP: '1',
            [`${snakeCase(name).toUpperCase()}__NO_SUCH_KEY`]: '1',
          },
        }),
    ).toThrow('is not a setting');
});

describe('the database', () => {
  const URL = 'postgres://shop@db/shop';

  test("an app's own variables are left to it, from the environment and from .env", () => {
    for (const own of [
      { DATABASE__HOST: 'db', DATABASE: '{"port":5432}' },
      { DATABASE__URL: 'mysql://db/shop', DATABASE__POOL_SIZE: 'auto' },
    ]) {
      const lines = Object.entries(own).map(([name, value]) => `${name}='${value}'`);
      for (const { values, warnings } of [load({}, own), load({ '.env': lines.join('\n') })])
        expect([values.database, warnings.length]).toEqual([
          { schema: 'framex', poolSize: 5 },
          Number('DATABASE__URL' in own),
        ]);
    }
  });

  test('a variable sets it, and an empty one turns it off', () => {
    const file = { 'config.toml': `[database]\nurl = "${URL}"` };
    expect([
      load({}, { DATABASE__URL: URL }).values.database!.url,
      load({}, { DATABASE: JSON.stringify({ url: URL }) }).values.database!.url,
      load(file, { DATABASE__URL: '' }).values.database!.url,
    ]).toEqual([URL, URL, '']);
    expect(() => load({}, { DATABASE__URL: URL, DATABASE__POOL: '3' })).toThrow('is not a setting');
  });

  test.each([
    'postgresql://shop:s3cret@db:5432/shop?sslmode=verify-full',
    'postgres://shop:s3@cret@[::1]/shop',
    'postgres://shop:s3cret@/shop?host=/var/run/postgresql',
    'postgres://db/shop?user=shop&password=s3cret',
  ])('%s is taken, and listed without its password', (url) => {
    const settings = load({}, { DATABASE__URL: url });
    expect(settings.values.database!.url).toBe(url);
    expect(JSON.stringify(settings.list())).not.toMatch(/s3|cret"/);
  });

  test.each(['s3/cret', '12/s3cret', 's3 cret', 's3#cret', '12?s3cret'])(
    'the password %s must be encoded, and the error does not show it',
    (password) => {
      expect(() => load({}, { DATABASE__URL: `postgres://shop:${password}@db/shop` })).toThrow(
        /^(?!.*s3).*percent-encoded/,
      );
    },
  );
});
