import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Plugin } from 'framex';
import { createTestApp } from 'framex/testing';
import { describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { captureLogs, startApp } from '../support/app.js';
import { pidsOf } from '../support/cluster.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { launchApp, serving, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';

/** It notes its start and its stop in a journal, each with a call to the plugin that it needs. */
const chained = (name: string, needs?: string) =>
  `import { appendFileSync } from 'node:fs';\n` +
  pluginSource(name, {
    result: 'process.pid',
    options: needs ? `requiredRemoteApis: ['/api/v1/${needs}']` : '',
    members: `constructor(private readonly api: framex.PluginApiService) {}
  async note(step) { ${needs ? `await this.api.callPluginApi('/api/v1/${needs}');` : ''} appendFileSync('journal', step + ' ${name}\\n'); }
  onStart() { return this.note('start'); }
  onStop() { return this.note('stop'); }`,
  });

async function start(config: string, plugins: Record<string, string | undefined>) {
  const cwd = folderWith({
    'config.toml': `load_plugins = ["plugins"]\n${config}`,
    ...Object.fromEntries(
      Object.entries(plugins).map(([name, needs]) => [`plugins/${name}.ts`, chained(name, needs)]),
    ),
  });
  const journal = () => readFileSync(join(cwd, 'journal'), 'utf8').trim().split('\n');
  return { ...(await startService(['--use-cluster'], { cwd })), journal };
}

describe.skipIf(!NATS)('groups in a cluster', () => {
  test('a group shares as many replicas as its largest member asks for, and one that dies is replaced whole', async () => {
    const service = await start(
      '[cluster.groups]\npair = ["a", "b"]\nrest = ["*"]\n[units.b]\nnum_replicas = 2',
      {
        a: undefined,
        b: 'a',
        c: 'b',
        d: undefined,
      },
    );
    const pids = () =>
      Promise.all(['a', 'b', 'c', 'd'].map(async (name) => (await pidsOf(service, name)).sort()));
    const [a, b, c, d] = await pids();
    expect([b, d, a.length, c.length, a.includes(c[0])]).toEqual([a, c, 2, 1, false]);

    process.kill(c[0], 'SIGKILL');
    await service.waitFor(/A new replica of group "rest" is serving/);
    await expect.poll(() => service.status('/api/v1/d')).toBe(200);
    expect(await service.data('/api/v1/c')).toBe(await service.data('/api/v1/d'));
    expect(service.seen.output).toMatch(/A replica of group "rest" was ended by SIGKILL/);
  });

  test('plugins start in the order of one process, though it goes back and forth between groups and the ingress', async () => {
    const service = await start('[cluster.groups]\nodd = ["e", "c", "a"]\ningress = ["b"]', {
      a: 'b',
      b: 'c',
      c: 'd',
      d: 'e',
      e: undefined,
    });

    expect(service.journal()).toEqual(['start e', 'start d', 'start c', 'start b', 'start a']);
    expect(await service.data('/api/v1/b')).toBe(service.child.pid);
  });

  test('a group stops before those that it needs', async () => {
    const service = await start('[cluster.groups]\ntop = ["a", "c"]', {
      a: undefined,
      b: undefined,
      c: 'b',
    });
    await service.stop('SIGTERM');

    expect(service.journal().slice(3)).toEqual(['stop c', 'stop a', 'stop b']);
  });

  test('one plugin of a group can be disabled alone', async () => {
    const service = await start('disabled_plugins = ["a"]\n[cluster.groups]\nall = ["*"]', {
      a: undefined,
      b: undefined,
    });

    expect([
      await service.status('/api/v1/a'),
      await service.status('/api/v1/b'),
      service.journal(),
    ]).toEqual([503, 200, ['start b']]);
  });

  const CHAT = `import { Module } from '@nestjs/common';
import { WsAdapter } from '@nestjs/platform-ws';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { WebSocketGateway } from '@nestjs/websockets';
import { FramexModule, OnRequest, Plugin } from 'framex';
@WebSocketGateway({ path: '/chat' }) class Room { handleConnection(client) { client.send('welcome'); } }
@Plugin({ name: 'chat', version: '1', providers: [Room] }) class Chat { @OnRequest('/rooms') rooms() {} }
@Module({ imports: [FramexModule.forRoot({ plugins: [Chat] })] }) export class AppModule {}
export function setUp(app) {
  app.useWebSocketAdapter(new WsAdapter(app));
  SwaggerModule.setup('own', app, SwaggerModule.createDocument(app, new DocumentBuilder().build()));
}`;
  const startChat = (env = {}) =>
    serving(
      launchApp('app.ts', {
        cwd: folderWith({ 'app.ts': CHAT }),
        env: { SERVER__USE_CLUSTER: 'true', ...env },
      }),
    );

  test("the boot warns of a gateway in a replica, and of the app's own document", async () => {
    const { seen } = await startChat();

    expect(seen.output.match(/WARN.*/g)).toEqual([
      expect.stringMatching(/"chat" has the gateway Room.* cluster.groups.ingress = \["chat"\]/),
      expect.stringMatching(
        /own SwaggerModule document lacks.* cluster.groups.ingress = \["chat"\]/,
      ),
    ]);
  });

  test('the group that those warnings name mends both', async () => {
    const { url, send, seen } = await startChat({ CLUSTER__GROUPS__INGRESS: '["chat"]' });
    const socket = new WebSocket(`${url}/chat`);
    const greeting = await new Promise((resolve, reject) =>
      socket.on('message', resolve).on('error', reject),
    );
    socket.terminate();

    expect([
      String(greeting),
      Object.keys((await send('/own-json')).body.paths),
      seen.output.match(/WARN.*/g),
    ]).toEqual(['welcome', ['/api/v1/rooms'], null]);
  });
});

describe('the settings of groups are checked in one process too', () => {
  @Plugin({ name: 'users', version: '1' })
  class Users {}
  @Plugin({ name: 'audit', version: '1', extends: 'users' })
  class Audit {}

  test.each([
    [{ a: ['users'], b: ['Users'] }, 'cluster.groups has "Users" in both a and b.'],
    [{ a: ['*'], b: ['*'] }, 'cluster.groups has "*" in both a and b.'],
    [{ 'a b': ['users'] }, 'named with letters, digits'],
    [
      { a: ['audit'] },
      'cluster.groups.a has "audit", which runs with the plugin that it extends. Name "users"',
    ],
  ])('%j fails the boot', async (groups, message) => {
    await expect(
      createTestApp({ plugins: [Users, Audit], settings: { cluster: { groups } } }),
    ).rejects.toThrow(message);
  });

  test('a name that no plugin has is a warning', async () => {
    const logs = captureLogs();
    await startApp({ plugins: [Users], settings: { cluster: { groups: { a: ['user', '*'] } } } });

    expect(logs.text().match(/\[cluster.groups\].*\?/g)).toEqual([
      '[cluster.groups] names "user", which is not loaded. Did you mean "users"?',
    ]);
  });
});
