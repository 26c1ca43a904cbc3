import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { Arg, OnRequest, Plugin } from 'framex';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { startApp } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { CLI, fixture, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { documentOf, startProxy, startUpstream } from '../support/upstream.js';

async function project() {
  const upstream = await startUpstream(documentOf(['GET /pets/{id}']));
  const config = `load_plugins = ["${fixture('shop/provider')}"]
load_builtin_plugins = ["echo", "proxy"]
server.enable_proxy = true
plugins.proxy.proxy_urls = ["${upstream.url}"]
auth.rules = { "/api/v1/account" = ["account-key"], "/pets/*" = ["pets-key"], "/mcp" = "public" }
[mcp]
enable = true
expose = ["/api/v1/add", "/api/v1/account", "/api/v1/guarded", "/api/v1/boom", "/api/v1/count", "/api/v1/upload", "PUT /api/v1/notes/*", "echo.*", "/pets/*"]`;
  return folderWith({ 'config.toml': config });
}

async function connect(transport) {
  const client = new Client({ name: 'test', version: '1' });
  onTestFinished(() => client.close());
  await client.connect(transport);
  const call = async (name: string, args = {}) => {
    const { isError, content } = await client.callTool({ name, arguments: args });
    return isError ? { error: JSON.parse(content[0].text) } : content[0].text;
  };
  return { client, call };
}

const overHttp = (url: string, headers = {}) =>
  connect(new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit: { headers } }));

describe.each(['stdio', 'HTTP'])("the SDK's client over %s", (transport) => {
  test('lists only the exposed APIs, calls them, and sees failures as tool errors', async () => {
    const cwd = await project();
    const { client, call } = await (transport === 'stdio'
      ? connect(
          new StdioClientTransport({
            command: process.execPath,
            args: [CLI, 'mcp'],
            cwd,
            stderr: 'ignore',
          }),
        )
      : overHttp((await startService([], { cwd })).url, { authorization: 'pets-key' }));

    const { tools } = await client.listTools();
    expect(tools.map(({ name }) => name).sort()).toEqual([
      'echo_EchoPlugin_confess',
      'get_account',
      'get_add',
      'get_boom',
      'get_count',
      'get_guarded',
      'get_pets_id',
      'put_notes_id',
    ]);
    expect(tools.find(({ name }) => name === 'put_notes_id')!.inputSchema).toMatchObject({
      required: ['id', 'model'],
      properties: { model: { $ref: '#/$defs/Note' } },
      $defs: { Note: { required: ['id'] } },
    });

    expect([
      await call('get_add', { a: 1 }),
      await call('echo_EchoPlugin_confess', { message: 'hi' }),
      await call('get_pets_id', { id: 7 }),
    ]).toEqual(['11', 'echo received: hi', '{"method":"GET","url":"/pets/7"}']);
    expect(JSON.parse(await call('put_notes_id', { id: 1, model: { id: 2 } }))).toMatchObject({
      path: 1,
      id: 2,
    });
    expect(JSON.parse(await call('get_count', { upTo: 1 }))).toHaveLength(3);
    expect(await call('get_add', { a: 'x' })).toMatchObject({
      error: { status: 422, data: { detail: [{ loc: ['query', 'a'] }] } },
    });
    expect(await call('get_boom')).toEqual({
      error: { status: 500, code: 'INTERNAL_SERVER_ERROR', message: 'Internal Server Error' },
    });
    await expect(call('get_echo', { message: 'a' })).rejects.toThrow('no tool named');
  });
});

for (const mode of ['--no-use-cluster', '--use-cluster']) {
  test.skipIf(mode === '--use-cluster' && !NATS)(
    `over HTTP a tool needs its route's key, and its guards run (${mode})`,
    async () => {
      const { url, status } = await startService([mode], { cwd: await project() });
      const [stranger, member] = [
        await overHttp(url),
        await overHttp(url, { authorization: 'account-key', 'x-role': 'admin' }),
      ];
      const statuses = [
        await stranger.call('get_account'),
        await member.call('get_pets_id', { id: 1 }),
        await stranger.call('get_guarded', { word: 'a' }),
      ].map(({ error }) => error.status);
      expect(statuses).toEqual([401, 401, 403]);
      expect([
        await member.call('get_account'),
        await member.call('get_guarded', { word: 'a' }),
      ]).toEqual([expect.stringContaining('ada'), 'A']);
      expect(await status('/mcp', { json: {}, headers: { origin: 'https://example.com' } })).toBe(
        403,
      );
    },
  );
}

test('there is no /mcp unless it is enabled', async () => {
  expect(
    await (await startApp({ settings: { mcp: { expose: ['*'] } } })).status('/mcp', { json: {} }),
  ).toBe(404);
});

test('a tool reaches no other route through its arguments, and an unexposed one still needs its key', async () => {
  @Plugin({ name: 'users', version: '1' })
  class Users {
    @OnRequest('/users/{id}') get(@Arg('id') id: string) {
      return id;
    }
    @OnRequest('/users/export') export() {
      return 'everything';
    }
  }
  const upstream = await startUpstream(documentOf(['GET /payroll']));
  const settings = {
    mcp: { enable: true, expose: ['/api/v1/users/{id}', '/payroll'] },
    auth: { rules: { '/payroll': ['k'] } },
  };
  const { url } = await startProxy({ proxyUrls: { [upstream.url]: { expose: false } } }, settings, [
    Users,
  ]);
  const [stranger, member] = [await overHttp(url), await overHttp(url, { authorization: 'k' })];
  expect([
    await stranger.call('get_users_id', { id: 'export' }),
    await stranger.call('get_payroll'),
    await member.call('get_payroll'),
  ]).toMatchObject([
    { error: { status: 404 } },
    { error: { status: 401 } },
    expect.stringContaining('/payroll'),
  ]);
});

test('a tool has its zod schema, and refuses a number that has lost digits', async () => {
  @Plugin({ name: 'ids', version: '1' })
  class IdsPlugin {
    @OnRequest('/ids', { methods: ['POST'] }) add(
      @Arg('model', { schema: z.object({ id: z.number() }) }) { id },
    ) {
      return id;
    }
  }
  const { url, send } = await startApp({
    plugins: [IdsPlugin],
    settings: { mcp: { enable: true, expose: ['*'] } },
  });
  const { client, call } = await overHttp(url);
  expect((await client.listTools()).tools[0].inputSchema.$defs).toEqual({
    Model: { type: 'object', properties: { id: { type: 'number' } }, required: ['id'] },
  });
  expect([
    await call('post_ids', { model: { id: 6.02e20 } }),
    (await call('post_ids', { model: {} })).error.status,
  ]).toEqual(['602000000000000000000', 422]);

  const { body } = await send('/mcp', {
    body: '{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"post_ids","arguments":{"model":{"id":9007199254740993}}}}',
    headers: { 'content-type': 'application/json', accept: 'application/json, text/event-stream' },
  });
  expect(JSON.parse(body.result.content[0].text)).toMatchObject({
    status: 422,
    data: { detail: [{ loc: ['args', 'model', 'id'] }] },
  });
});
