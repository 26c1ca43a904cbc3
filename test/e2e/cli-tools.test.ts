import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import { CLI, fixture, framex, ROOT, run, startService } from '../support/process.js';
import { documentOf, startUpstream } from '../support/upstream.js';

const withOrders = () => ({
  cwd: folderWith({
    'config.toml': `load_builtin_plugins = ["echo"]\nload_plugins = ["${fixture('facilities')}"]`,
  }),
});

describe('inspecting', () => {
  test('prints JSON when piped, and starts no plugin', async () => {
    const options = withOrders();
    const [list, info, apis] = await Promise.all([
      framex(['plugins', 'list'], options),
      framex(['plugins', 'info', 'orders'], options),
      framex(['apis'], options),
    ]);
    expect(list.json()).toContainEqual(expect.objectContaining({ name: 'echo', state: 'enabled' }));
    expect(info.json()).toMatchObject({ version: '2.1.0', commands: ['hello'] });
    expect(apis.json()).toContainEqual(
      expect.objectContaining({
        name: '/api/v1/orders',
        owner: 'orders',
        callers: ['admin'],
        args: [expect.objectContaining({ name: 'model' }), expect.anything()],
      }),
    );
    expect(list.output + info.output + apis.output).not.toMatch(/orders started|Listening/);
  });

  test('prints a table in a terminal', async () => {
    const asTerminal = 'data:text/javascript,process.stdout.isTTY=true';
    const { stdout } = await run(
      process.execPath,
      ['--import', asTerminal, CLI, 'apis'],
      withOrders(),
    );
    expect(stdout).toMatch(
      /^KIND +API +OWNER +ARGUMENTS +CALLERS\n[^]*POST +\/api\/v1\/orders +orders +model: Order, trail\?: string\[\] +admin\n/,
    );
  });

  test('disable and enable reach a running service on SIGHUP', async () => {
    const options = withOrders();
    const service = await startService([], options);
    for (const [action, status] of [
      ['disable', 503],
      ['enable', 200],
    ] as const) {
      expect((await framex(['plugins', action, 'echo'], options)).json()).toEqual({
        name: 'echo',
        enabled: action === 'enable',
      });
      service.child.kill('SIGHUP');
      await expect.poll(() => service.status('/api/v1/echo?message=a')).toBe(status);
    }
  });
});

describe('calling', () => {
  test('an API takes flags, and a stream prints a line per event', async () => {
    const options = withOrders();
    expect(
      (
        await framex(
          ['call', '/api/v1/echo_model', '--message', '007', '--model', '{"id":1}'],
          options,
        )
      ).json(),
    ).toBe("007,{'id': 1, 'name': 'echo'}");
    const { stdout } = await framex(['call', '/api/v1/orders/feed'], options);
    expect(
      stdout
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line).data.content),
    ).toEqual(['begin', 'a', 'b']);
  });

  test('commands compose in a pipe, with their logs on stderr', async () => {
    const options = withOrders();
    const first = await framex(['exec', 'orders', 'hello', '--name=ab', '--times', '2'], options);
    const second = await framex(['exec', 'orders', 'hello', '--stdin', '--loud'], {
      ...options,
      input: first.stdout,
    });
    expect([second.json(), second.stderr]).toEqual([
      { name: 'ABAB' },
      expect.stringMatching(/orders started[^]*noise from a plugin[^]*orders stopped/),
    ]);
  });

  test('--help is generated, and starts no plugin', async () => {
    const { code, stdout, stderr } = await framex(
      ['exec', 'orders', 'hello', '--help'],
      withOrders(),
    );
    expect([code, stdout, stderr]).toEqual([
      0,
      expect.stringMatching(
        /Greets someone[^]*--name <string> +Who \(required\)\n +--times <number> +\(default: 1\)/,
      ),
      '',
    ]);
  });

  test.each([
    [['exec', 'orders', 'hello'], /args.name: Field required \(422/],
    [['exec', 'orders', 'hello', '--nme', 'a'], /no argument --nme. Did you mean "name"/],
    [['exec', 'orders', 'hello', '--name', 'nobody'], /nobody is there/],
    [['exec', 'orders', 'helo'], /no command "helo". Commands of "orders":\n +hello/],
    [['call', '/api/v1/ecko'], /Did you mean "\/api\/v1\/echo"/],
    [['plugins', 'info', 'order'], /Did you mean "orders"/],
    [['new', 'app', '../up'], /cannot be the name/],
    [['worker'], /Set cluster.servers/],
  ])('%j fails with a message', async (args, message) => {
    const { code, stdout, stderr } = await framex(args, withOrders());
    expect([code, stdout, stderr]).toEqual([1, '', expect.stringMatching(message)]);
  });
});

describe('contracts', () => {
  const HOSTILE = '"; } } process.exit(1); /* */ `${a}` \n\u2028 //';
  const document = documentOf(
    {
      'GET /pets/{id}': {
        description: HOSTILE,
        parameters: [{ name: 'id', in: 'path', required: true, schema: { type: 'integer' } }],
        responses: {
          200: {
            description: '',
            content: { 'application/json': { schema: { $ref: '#/components/schemas/Pet' } } },
          },
        },
      },
      'GET /odd"; x': {
        parameters: [
          { name: HOSTILE, in: 'query', schema: { $ref: '#/components/schemas/1 = x; Odd' } },
        ],
      },
    },
    {
      components: {
        schemas: {
          Pet: {
            type: 'object',
            required: ['name'],
            properties: { name: { type: 'string' }, parent: { $ref: '#/components/schemas/Pet' } },
          },
          '1 = x; Odd': {
            anyOf: [
              { enum: [HOSTILE] },
              { type: HOSTILE },
              { $ref: '#/components/schemas/1 = x; Odd' },
            ],
          },
        },
      },
    },
  );

  test('check passes a compatible change, and exits 1 naming the plugins that a removal breaks', async () => {
    const cwd = folderWith({
      'a.ts': pluginSource('a'),
      'b.ts': pluginSource('b', { options: "requiredRemoteApis: ['/api/v1/a']" }),
      'config.toml': 'load_plugins = ["a", "b"]',
    });
    expect((await framex(['contract', '--out', 'contract.json'], { cwd })).code).toBe(0);
    expect(
      (
        await framex(['contract', 'check', 'contract.json', '--load-builtin-plugins', 'echo'], {
          cwd,
        })
      ).code,
    ).toBe(0);
    writeFiles(cwd, { 'config.toml': 'load_plugins = ["b"]' });
    const { code, json } = await framex(['contract', 'check', 'contract.json'], { cwd });
    expect([code, json().breaks]).toEqual([
      1,
      [{ api: '/api/v1/a', change: 'it is removed', callers: ['b'] }],
    ]);
  });

  test('an upstream that is down is an error, and not a removal', async () => {
    const upstream = await startUpstream(document);
    upstream.stop();
    const { code, stderr } = await framex(
      ['contract', '--load-builtin-plugins', 'proxy', '--enable-proxy'],
      { cwd: folderWith(), env: { PLUGINS__PROXY__PROXY_URLS: `["${upstream.url}"]` } },
    );
    expect([code, stderr]).toEqual([
      1,
      expect.stringContaining(`Upstream ${upstream.url} cannot be described`),
    ]);
  });

  test('types make a wrong name, a missing argument and a misused result fail to compile', async () => {
    const upstream = await startUpstream(document);
    const cwd = folderWith({
      'config.toml': `load_builtin_plugins = ["echo", "proxy"]\nserver.enable_proxy = true\nplugins.proxy.proxy_urls = ["${upstream.url}"]`,
      'package.json': '{"type":"module"}',
      'tsconfig.json': JSON.stringify({
        compilerOptions: {
          strict: true,
          module: 'nodenext',
          noEmit: true,
          skipLibCheck: true,
          types: [],
        },
      }),
      'untyped.ts': `import { type PluginApiService, remote, remoteOf } from 'framex';
        declare const api: PluginApiService;
        export const loose = [await api.callPluginApi('/any/name', { any: 1 }), (await api.callPluginApi<string>('x')).length];
        // @ts-expect-error
        remote((x: number) => x).remote('text');
        // @ts-expect-error
        export const text: string = await remoteOf({ size: () => 1 }).size();`,
    });
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(ROOT, join(cwd, 'node_modules/framex'));
    const compile = async () =>
      (await run(process.execPath, [`${ROOT}node_modules/typescript/bin/tsc`], { cwd })).output;
    expect(await compile()).toBe('');

    // As `.ts`, since `skipLibCheck` would let a broken `.d.ts` pass.
    const { stdout: declarations } = await framex(['types'], { cwd });
    const wrong = [
      "api.callPluginApi('/api/v1/ecko', { message: 'a' })",
      "api.callPluginApi('/api/v1/echo')",
      "api.callPluginApi('/api/v1/echo', { message: 1 })",
      "(await api.callPluginApi('/api/v1/echo', { message: 'a' })).toFixed()",
      "api.callPluginApi('/pet/{id}', { id: 1 })",
      "api.callPluginApi('/pets/{id}', {})",
      "(await api.callPluginApi('/pets/{id}', { id: 1 })).parent.name",
      "api.callPluginApi<string>('/nope')",
    ];
    writeFiles(cwd, {
      'untyped.ts': '',
      'apis.ts': declarations,
      'typed.ts': `import type { PluginApiService } from 'framex';
        declare const api: PluginApiService;
        export const names: (string | undefined)[] = [await api.callPluginApi('/api/v1/echo_model', { message: 'a', model: { id: 1 } }), (await api.callPluginApi('GET /pets/{id}', { id: 1 })).parent?.name];
        for await (const { event } of await api.callPluginApi('/api/v1/echo_stream', { message: 'a' })) names.push(event, await api.callPluginApi<string>('/api/v1/echo', { message: 'a' }));
        ${wrong.map((line) => `// @ts-expect-error\nvoid ${line};`).join('\n')}`,
    });
    expect(await compile()).toBe('');
    expect(declarations.replace(/"(\\.|[^"\\])*"/g, '""')).not.toMatch(/process|\/\*|`/);

    const fromUrl = await framex(['types', '--from', `${upstream.url}/openapi.json`], {
      cwd: folderWith(),
    });
    expect(fromUrl.stdout).toContain('"/pets/{id}"');
    await framex(['contract', '--out', 'contract.json'], { cwd });
    expect((await framex(['types', '--from', 'contract.json'], { cwd })).stdout).toBe(declarations);
  }, 120_000);
});

test("what a thread prints stays off standard output, and after -- every flag is the API's", async () => {
  const cwd = folderWith({
    'work.ts':
      "import { remote } from 'framex'; export const noisy = remote((text: string) => (console.log('noise'), text));",
    'foo.ts': `import { noisy } from './work.js';\n${pluginSource('foo', { members: "@framex.OnCommand('go') go(@framex.Arg('config') config: string) { return noisy.remote(config); }" })}`,
  });
  expect(
    (
      await framex(['exec', 'foo', 'go', '--load-plugins', 'foo', '--', '--config', 'prod'], {
        cwd,
      })
    ).stdout,
  ).toBe('"prod"\n');
});

test('a store command does not guess between the cluster and this machine', async () => {
  const { code, stderr } = await framex(['store', 'export'], {
    cwd: folderWith(),
    env: { CLUSTER__SERVERS: '["127.0.0.1:1"]' },
  });
  expect([code, stderr]).toEqual([1, expect.stringContaining('Pass --use-cluster')]);
});
