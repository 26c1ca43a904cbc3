import { describe, expect, test } from 'vitest';
import { stateOf } from '../support/cluster.js';
import { folderWith } from '../support/folder.js';
import { framex, startService } from '../support/process.js';
import { CHROMIUM, NATS, openPage } from '../support/programs.js';

const FILES = {
  'config.toml': `load_plugins = ["ear", "mouth"]
units.ear.num_replicas = 2
[hook_priorities]
ear.Ear.low = 9
"mouth.Mouth.hgih" = 1
[plugins.ear]
region = "eu"`,
  'ear.ts': `import { appendFileSync } from 'node:fs';
import { Arg, OnCommand, OnHook, OnRequest, Plugin, PluginBus, PluginContext } from 'framex';
class EarConfig { region = ''; apiToken = 'SECRET'; }
@Plugin({ name: 'ear', version: '1', configClass: EarConfig })
export class Ear {
  constructor(private readonly bus: PluginBus, private readonly context: PluginContext) {}
  onStart() {
    this.bus.on('word.*', (word, topic) => appendFileSync('heard', \`\${topic}=\${word} \`));
    this.context.reportStatus({ queue: '<b>3</b>' });
  }
  @OnRequest('/next') next() {
    return new Promise((resolve) => { const off = this.bus.on('ping', (payload) => (off(), appendFileSync('heard', 'ping '), resolve(payload))); });
  }
  @OnRequest('/brag') brag() { try { this.context.reportStatus('x'.repeat(5000)); } catch (error) { return error.message; } }
  @OnHook('after', '/api/v1/order') low(_, result) { return [...result, 'low']; }
  @OnCommand('copy') copy(@Arg('to', { positional: true }) to: string, @Arg('from', { positional: true, type: [Number], default: [] }) from, @Arg('force', { default: false }) force: boolean) { return { to, from, force }; }
}`,
  'mouth.ts': `import { readFileSync } from 'node:fs';
import { Arg, OnHook, OnRequest, Plugin, PluginBus, PluginDirectory } from 'framex';
@Plugin({ name: 'mouth', version: '1' })
export class Mouth {
  constructor(private readonly bus: PluginBus, private readonly directory: PluginDirectory) {}
  @OnRequest('/say') say(@Arg('topic') topic: string, @Arg('word') word: string) { return this.bus.emit(topic, word); }
  @OnRequest('/heard') heard() { return readFileSync('heard', 'utf8'); }
  @OnRequest('/switch') change(@Arg('action') action: string) { return this.directory[action]('ear'); }
  @OnRequest('/status') status() { return this.directory.list().find(({ name }) => name === 'ear').status; }
  @OnRequest('/order') order() { return []; }
  @OnHook('after', '/api/v1/order', { priority: 5 }) high(_, result) { return [...result, 'high']; }
}`,
  heard: '',
};
const LONG = { timeout: 15_000 };

describe.each(['local', ...(NATS ? ['cluster'] : [])])('in %s mode', (mode) => {
  test('subscriptions, a status, hook priorities and settings', async () => {
    const service = await startService(
      ['--dashboard', ...(mode === 'cluster' ? ['--use-cluster'] : [])],
      { cwd: folderWith(FILES) },
    );
    const get = (path: string) => service.data(`/api/v1/${path}`);
    expect(await get('order')).toEqual(['low', 'high']);
    expect(service.seen.output).toContain(
      '"mouth.Mouth.hgih" in hook_priorities is no hook. Did you mean "mouth.Mouth.high"',
    );

    await expect.poll(() => get('status'), LONG).toEqual({ queue: '<b>3</b>' });
    expect(await get('brag')).toContain('4096 bytes');
    const state = await stateOf(service);
    expect(state.plugins.find(({ name }) => name === 'ear').settings).toMatchObject([
      { key: 'plugins.ear.region', value: 'eu', source: expect.stringContaining('config.toml') },
      { key: 'plugins.ear.api_token', value: '[hidden]', source: 'default' },
    ]);

    // Each request's own listener hears once, on whichever replica it is.
    let answered = 0;
    for (let count = 0; count < 4; count++) void get('next').then(() => answered++);
    await expect.poll(async () => (await get('say?topic=ping&word=a'), answered), LONG).toBe(4);
    await expect
      .poll(async () => (await get('say?topic=word.a&word=1'), get('heard')), {
        ...LONG,
        interval: 2000,
      })
      .toContain('word.a=1');

    await get('switch?action=disable');
    await get('say?topic=word.b&word=2');
    await expect.poll(() => get('status'), LONG).toBe(null);
    await get('switch?action=enable');
    await expect.poll(() => get('status'), LONG).not.toBe(null);
    await get('say?topic=word.c&word=3');
    await expect.poll(() => get('heard'), LONG).toMatch(/^(ping ){4}(word.a=1 )+word.c=3 $/);
    expect(service.seen.output).not.toContain('ERROR');
  });
});

test.skipIf(!CHROMIUM)('the dashboard shows a status and settings as text', async () => {
  const { dashboardLink } = await startService(['--dashboard'], { cwd: folderWith(FILES) });
  const { page, errors } = await openPage();
  await page.goto(dashboardLink);
  await page.getByText('{"queue":"<b>3</b>"}').waitFor();
  expect([await page.locator('#settings').innerText(), errors]).toEqual([
    expect.stringMatching(/ear.api_token\s+\[hidden\]/),
    [],
  ]);
});

describe('the command line', () => {
  const run = (line: string) => framex(line.split(' '), { cwd: folderWith(FILES) });

  test("runs a plugin's command by the plugin's name, with bare words", async () => {
    expect((await run('ear copy --force out 1 -2')).json()).toEqual({
      to: 'out',
      from: [1, -2],
      force: true,
    });
    expect((await run('exec ear copy 3 --to out')).json()).toEqual({
      to: 'out',
      from: [3],
      force: false,
    });
    expect((await run('ear copy --help')).stdout).toContain('[options] <to> [from]');
  });

  test.each([
    ['setings', 'settings'],
    ['eer copy', 'ear'],
    ['workr --config nowhere.toml', 'worker'],
  ])('"%s" gets a suggestion', async (line, meant) => {
    expect(await run(line)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(`Did you mean "${meant}"`),
    });
  });
});

test('no secret in the settings reaches framex settings or the dashboard', async () => {
  const cwd = folderWith({
    'vault.ts': `import { IsObject, IsString } from 'class-validator';
import { Plugin } from 'framex';
class VaultConfig { maxTokens = 100; keyFile = 'a.pem'; @IsString() password!: string; @IsObject() more!: object; }
@Plugin({ name: 'vault', version: '1', configClass: VaultConfig }) export class Vault {}`,
    'config.toml': `load_plugins = ["vault"]
load_builtin_plugins = ["proxy"]
server.dashboard_key = "SECRET"
sentry.dsn = "http://SECRET@127.0.0.1/1"
cluster = { token = "SECRET", password = "SECRET", servers = ["nats://SECRET@127.0.0.1", "me:SECRET@127.0.0.1"] }
plugins.proxy.auth.rules = { "/*" = ["SECRET"] }
[auth]
rules = { "/a" = ["SECRET"], "/b" = { keys = ["SECRET"], scopes = ["read"] } }
bearer.secret = "SECRET that is at least thirty-two characters"
oauth = { client_id = "id", client_secret = "SECRET", jwt_secret = "SECRET", app_url = "http://a", base_url = "http://b" }
[plugins.vault.more]
pin = 7777777
api_keys = { SECRET = "ada" }
database = "postgres://me:SECRET@db/x"
odbc = "Server=db;Pwd=SECRET"
callback = "https://a.example/?sig=SECRET"
slack_webhook_url = "https://a.example/SECRET"
stripe = "sk_live_SECRET0123456789abcdef"
accounts = [{ user = "ada", accessToken = "SECRET" }, { name = "X-Api-Key", value = "SECRET" }]`,
  });
  const env = { PLUGINS__VAULT__PASSWORD: 'SECRET' };
  const { json, output } = await framex(['settings', '--num-cpus', '1'], { cwd, env });
  const { dashboardUrl } = await startService(['--dashboard'], { cwd, env });
  const shown = await (
    await fetch(`${dashboardUrl}/api/state`, { headers: { authorization: 'SECRET' } })
  ).text();
  for (const text of [output, shown])
    expect([
      text.includes('postgres://[hidden]@db/x'),
      /.*(SECRET|7777777).*/.exec(text)?.[0],
    ]).toEqual([true, undefined]);
  expect(json()).toEqual(
    expect.arrayContaining([
      { key: 'server.port', value: 8080, source: 'default' },
      { key: 'server.num_cpus', value: 1, source: 'Command line' },
      { key: 'auth.oauth.client_id', value: 'id', source: expect.stringContaining('config.toml') },
      { key: 'plugins.vault.max_tokens', value: 100, source: 'default' },
      { key: 'plugins.vault.key_file', value: 'a.pem', source: 'default' },
      {
        key: 'plugins.vault.password',
        value: '[hidden]',
        source: 'Environment variable PLUGINS__VAULT__PASSWORD',
      },
    ]),
  );
});
