import * as latest from '@modelcontextprotocol/client';
import * as latestStdio from '@modelcontextprotocol/client/stdio';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StdioClientTransport } from '@modelcontextprotocol/sdk/client/stdio.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { ToolListChangedNotificationSchema } from '@modelcontextprotocol/sdk/types.js';
import { describe, expect, onTestFinished, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { PINNED } from '../support/mcp.js';
import { CLI, framex, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

const FILES = {
  'config.toml': `load_plugins = ["tools"]
server.cors_origins = ["https://App.Example.com/"]
auth.rules = { "/api/v1/locked/{id}" = ["the-key"] }
mcp = { enable = true, expose = ["*"], hide_locked = true }`,
  'tools.ts': `import { setTimeout as sleep } from 'node:timers/promises';
import { IsInt, IsOptional, IsString } from 'class-validator';
import { Arg, CallSignal, OnRequest, Plugin, PluginApiService } from 'framex';
class Row { @IsInt() id!: number; @IsOptional() @IsString() note?: string; }
@Plugin({ name: 'tools', version: '1' })
export class Tools {
  private readonly waits: Record<string, string> = {};
  constructor(private readonly api: PluginApiService) {}
  @OnRequest('/wait') async wait(@Arg('id') id: string, @CallSignal() signal: AbortSignal) {
    this.waits[id] = 'waiting';
    await sleep(600_000, null, { signal }).catch(() => (this.waits[id] = 'aborted'));
  }
  @OnRequest('/waits', { returns: Object }) state() { return this.waits; }
  @OnRequest('/slow', { stream: true }) async *slow() { for (const word of 'abcdef') yield sleep(500, word); }
  @OnRequest('/nap') nap() { return sleep(200, 'rested'); }
  @OnRequest('/row', { returns: Row }) row() { return { id: 1, note: null }; }
  @OnRequest('/rows', { returns: [Row] }) rows() { return [{ id: 1 }]; }
  @OnRequest('/png') png() { return Buffer.from('89504e470d0a1a0a', 'hex'); }
  @OnRequest('/订单') orders() { return 1; }
  @OnRequest('/locked/{id}') locked() { return 'open'; }
  @OnRequest('/grow') grow() { this.api.register({ path: '/grown' }, () => 1); }
}`,
};

async function connect(transport) {
  const client = new Client({ name: 'test', version: '1' });
  onTestFinished(() => client.close());
  await client.connect(transport);
  return client;
}
const command = () => ({
  command: process.execPath,
  args: [CLI, 'mcp'],
  cwd: folderWith(FILES),
  stderr: 'ignore' as const,
});
async function connectPinned(url: string, options = {}): Promise<any> {
  const client = new latest.Client({ name: 'test', version: '1' }, { ...PINNED, ...options });
  onTestFinished(() => client.close());
  await client.connect(
    url
      ? new latest.StreamableHTTPClientTransport(new URL(`${url}/mcp`))
      : new latestStdio.StdioClientTransport(command()),
  );
  return client;
}
const overStdio = () => connect(new StdioClientTransport(command()));
const overHttp = (url: string, headers = {}) =>
  connect(new StreamableHTTPClientTransport(new URL(`${url}/mcp`), { requestInit: { headers } }));
const serve = (args: string[] = []) => startService(args, { cwd: folderWith(FILES) });
const namesOf = async (client: Client) => (await client.listTools()).tools.map(({ name }) => name);
const textOf = async (client: Client, name: string, args = {}) =>
  (await client.callTool({ name, arguments: args })).content[0].text;

describe.each(['stdio', 'HTTP', ...(NATS ? ['HTTP in a cluster'] : [])])('over %s', (way) => {
  test('a client sees cancellation, progress, structured results and images', async () => {
    const url = way === 'stdio' ? '' : (await serve(way === 'HTTP' ? [] : ['--use-cluster'])).url;
    const client = await (url ? overHttp(url) : overStdio());
    // Another client, whose call has the same number.
    const other = url ? await overHttp(url) : client;
    const controller = new AbortController();
    const waits = async () => JSON.parse(await textOf(client, 'get_waits'));
    const mine = client
      .callTool({ name: 'get_wait', arguments: { id: 'mine' } }, undefined, {
        signal: controller.signal,
      })
      .catch(() => 'cancelled');
    other.callTool({ name: 'get_wait', arguments: { id: 'other' } }).catch(() => undefined);
    await expect.poll(waits).toEqual({ mine: 'waiting', other: 'waiting' });
    controller.abort();
    await expect.poll(waits).toEqual({ mine: 'aborted', other: 'waiting' });
    expect(await mine).toBe('cancelled');

    const said = [];
    await client.callTool({ name: 'get_slow' }, undefined, {
      timeout: 2500,
      resetTimeoutOnProgress: true,
      onprogress: ({ message }) => said.push(message),
    });
    expect(said.join('')).toMatch(/^abcde/);

    const { tools } = await client.listTools(); // From here on, the client checks results.
    expect(tools.find(({ name }) => name === 'get_row')!.outputSchema).toMatchObject({
      required: ['id'],
    });
    expect(tools.find(({ title }) => title!.includes('订单'))!.name).toMatch(/^get_[\da-f]{8}$/);
    expect((await client.callTool({ name: 'get_row' })).structuredContent).toEqual({
      id: 1,
      note: null,
    });
    expect((await client.callTool({ name: 'get_rows' })).structuredContent).toEqual({
      result: [{ id: 1 }],
    });
    expect((await client.callTool({ name: 'get_png' })).content).toEqual([
      { type: 'image', mimeType: 'image/png', data: 'iVBORw0KGgo=' },
    ]);
  });
});

describe.each(['stdio', 'HTTP', ...(NATS ? ['HTTP in a cluster'] : [])])('over %s', (way) => {
  test('a client that is pinned to the specification of 2026-07-28 sees the same', async () => {
    const url = way === 'stdio' ? '' : (await serve(way === 'HTTP' ? [] : ['--use-cluster'])).url;
    const client = await connectPinned(url);
    expect(await namesOf(client)).toContain('get_rows');
    expect((await client.callTool({ name: 'get_rows' })).structuredContent).toEqual({
      result: [{ id: 1 }],
    });

    const said = [];
    await client.callTool(
      { name: 'get_slow' },
      { onprogress: ({ message }) => said.push(message) },
    );
    expect(said.join('')).toMatch(/^abcde/);

    const controller = new AbortController();
    const waits = async () => JSON.parse(await textOf(client, 'get_waits'));
    client
      .callTool({ name: 'get_wait', arguments: { id: 'mine' } }, { signal: controller.signal })
      .catch(() => undefined);
    await expect.poll(waits).toEqual({ mine: 'waiting' });
    controller.abort();
    await expect.poll(waits).toEqual({ mine: 'aborted' });
  });
});

test('over stdio, a pinned client that listens is told of a new tool', async () => {
  let names: string[] = [];
  const onChanged = (_, tools) => void (names = tools.map(({ name }) => name));
  const client = await connectPinned('', { listChanged: { tools: { onChanged } } });
  await client.callTool({ name: 'get_grow' });
  await expect.poll(() => names).toContain('get_grown');
});

test('over stdio, a call is answered though the input has ended', async () => {
  const call = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'get_nap' } };
  const { json } = await framex(['mcp'], {
    cwd: folderWith(FILES),
    input: `${JSON.stringify(call)}\n`,
  });
  expect(json().result.content).toEqual([{ type: 'text', text: 'rested' }]);
});

test('over stdio, a new tool is announced', async () => {
  const client = await overStdio();
  const changed = new Promise((resolve) =>
    client.setNotificationHandler(ToolListChangedNotificationSchema, resolve),
  );
  await client.callTool({ name: 'get_grow' });
  await changed;
  expect(await namesOf(client)).toContain('get_grown');
});

test('a key may come as a bearer token at /mcp alone, and a client lists what its key opens', async () => {
  const { url, status } = await serve();
  const headers = { authorization: 'Bearer the-key', origin: 'https://app.example.com' };
  const [stranger, holder] = [await overHttp(url), await overHttp(url, headers)];
  expect(await namesOf(stranger)).toSatisfy(
    (names) => names.includes('get_row') && !names.includes('get_locked_id'),
  );
  expect(await namesOf(holder)).toContain('get_locked_id');
  expect([
    await textOf(holder, 'get_locked_id', { id: 'a' }),
    await status('/api/v1/locked/a', { headers }),
  ]).toEqual(['open', 401]);
});
