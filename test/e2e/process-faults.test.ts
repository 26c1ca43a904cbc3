import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { FramexModule } from 'framex';
import { expect, test } from 'vitest';
import { startHost } from '../support/app.js';
import { folderWith } from '../support/folder.js';
import { clientOf } from '../support/client.js';
import {
  CLI,
  forThisTest,
  framex,
  freePort,
  launch,
  serving,
  startService,
} from '../support/process.js';

const FILES = {
  'work.ts': `import { remote } from 'framex';
import { isMainThread } from 'node:worker_threads';
for (const until = Date.now() + 600; !isMainThread && Date.now() < until; );
export const double = remote((n: number) => n * 2);
export const forget = remote(async () => { void Promise.reject(new Error('forgotten on a thread')); await new Promise((done) => setTimeout(done, 50)); return 'done'; }, { thread: true });
export const fail = remote(() => { throw Object.assign(new RangeError('outer', { cause: Object.assign(new Error('inner', { cause: { row: 3, again() {} } }), { errno: 5 }) }), { at: new Date(0), retry: () => 1, code: 5n }); });`,
  'frail.ts': `import { Logger } from '@nestjs/common';
import { Arg, OnRequest, Plugin, PluginApiService, PluginStore } from 'framex';
import { double, fail, forget } from './work.js';
@Plugin({ name: 'frail', version: '1' })
export class Frail {
  constructor(private readonly api: PluginApiService, private readonly store: PluginStore) {}
  onStop() { console.log('onStop ran'); }
  @OnRequest('/stray') stray() { void this.api.callPluginApi('nobody.has.this'); void Promise.reject('plain'); void Promise.reject(Object.assign(Object.create(null), { why: 'down' })); return 1; }
  @OnRequest('/timer') async timer() { setTimeout(() => { throw new Error('from a timer'); }); await new Promise((done) => setTimeout(done, 300)); return 'drained'; }
  @OnRequest('/log') log(@Arg('text') text: string) { new Logger('frail').warn(text); throw new Error(text); }
  @OnRequest('/set') async set(@Arg('key') key: string) { await this.store.set(key, 'x'.repeat(300_000)); }
  @OnRequest('/get') async read(@Arg('key') key: string) { return (await this.store.get<string>(key))?.length; }
  @OnRequest('/cached', { cache: true }) cached(@Arg('size') size: number) { return 'x'.repeat(size); }
  @OnRequest('/double', { timeout: 0.2 }) double() { return double.remote(21); }
  @OnRequest('/forget') forget() { return forget.remote(); }
  @OnRequest('/fail') fail() { return fail.remote().catch((error) => [error instanceof RangeError, error.at.getTime(), error.cause instanceof Error, error.cause.message, error.cause.errno, error.cause.cause]); }
}`,
};
const ARGS = ['--load-plugins', 'frail'];
const start = (env = {}, args: string[] = []) =>
  startService([...ARGS, ...args], { cwd: folderWith(FILES), env });

test.each([[[]], [['--use-cluster']]])(
  'a rejection that nobody hears is logged, and the service goes on %j',
  async (args) => {
    const { data, waitFor, seen } = await start({}, args);
    for (const id of ['first', 'second']) {
      expect(await data('/api/v1/stray', { headers: { 'x-request-id': id } })).toBe(1);
      await waitFor(
        new RegExp(
          `ERROR .*Unhandled rejection in plugin "frail": .*nobody.has.this.* request=${id}`,
        ),
      );
    }
    expect(await data('/api/v1/forget')).toBe('done');
    await waitFor(/ERROR .*Unhandled rejection .*forgotten on a thread/);
    expect(seen.output).toContain('"frail": plain request=second');
    expect(seen.output).toContain("{ why: 'down' }");
  },
);

test('an uncaught exception is logged, calls drain, plugins stop, and the exit code is 1', async () => {
  const { data, closed, exited, seen } = await start({ LOG__JSON: 'true' });
  expect(await data('/api/v1/timer')).toBe('drained');
  await closed;
  expect([await exited, seen.stderr]).toEqual([1, '']);
  expect(seen.stdout).toMatch(
    /^\{"level":"error".*"requestId".*Uncaught exception in plugin \\"frail\\": from a timer[^]*onStop ran/m,
  );
});

test("a host's app gets no process-wide handler", async () => {
  const counts = () =>
    ['unhandledRejection', 'uncaughtException', 'SIGTERM'].map((name) =>
      process.listenerCount(name),
    );
  const before = counts();
  await startHost({ imports: [FramexModule.forRoot()] });
  expect(counts()).toEqual(before);
});

test('logged text cannot pass for a line', async () => {
  const { status, waitFor, seen } = await start();
  await status(
    `/api/v1/log?text=${encodeURIComponent('a\n12:00:00 INFO  forged\r\x1b[2K\u2028\u009b\u202e')}`,
  );
  await waitFor(/GET \/api\/v1\/log 500/);
  expect(seen.output).toContain(
    String.raw`[frail] a\n12:00:00 INFO  forged\r\x1b[2K\u2028\x9b\u202e`,
  );
  expect(seen.output).not.toMatch(/^\s*12:00:00 INFO {2}forged/m);
  expect(seen.output.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u2028\u202e]/u);
  expect(seen.output).toMatch(/\n {4}at .*frail\.ts/);
});

test("a deadline shorter than a thread's start does not end the starting thread", async () => {
  const { status, data } = await start({ SERVER__NUM_CPUS: '1' });
  expect(await status('/api/v1/double')).toBe(504);
  await expect.poll(() => status('/api/v1/double'), { timeout: 20_000 }).toBe(200);
  expect(await data('/api/v1/fail')).toEqual([true, 0, true, 'inner', 5, { row: 3 }]);
});

test('when files cannot grow, writes fail with a code, reads go on, and the cache leaves nothing', async () => {
  const cwd = folderWith(FILES);
  const env = { CACHE__ENABLED: 'true', CACHE__MODE: 'file', CACHE__FILE_DIR: 'cache' };
  const args = [
    '-c',
    'ulimit -f 2048; exec "$@"',
    '-',
    process.execPath,
    CLI,
    'run',
    '--port',
    '0',
    ...ARGS,
  ];
  const { send, data, status, seen } = await serving(
    forThisTest(launch('bash', args, { cwd, env })),
  );
  const replies = [];
  for (let key = 0; key < 12; key++) replies.push((await send(`/api/v1/set?key=${key}`)).body);
  expect([replies[0].status, replies[11]]).toMatchObject([
    200,
    { status: 507, code: 'STORE_WRITE_FAILED' },
  ]);
  expect([await data('/api/v1/get?key=0'), await data('/api/v1/get?key=11')]).toEqual([
    300_000,
    null,
  ]);
  expect(await status('/api/v1/cached?size=3000000')).toBe(200);
  await expect.poll(() => readdirSync(join(cwd, 'cache'), { recursive: true })).toEqual([]);
  expect(seen.output).not.toContain('Unhandled');
});

test.runIf(process.platform === 'linux')(
  'a log that cannot be written does not end the service',
  async () => {
    const args = [
      '-c',
      'exec "$@" >/dev/full',
      '-',
      process.execPath,
      CLI,
      'run',
      '--port',
      String(await freePort()),
      '--load-builtin-plugins',
      'echo',
    ];
    forThisTest(launch('bash', args, { cwd: folderWith() }));
    const { status } = clientOf(`http://127.0.0.1:${args.at(-3)}`);
    await expect.poll(() => status('/ready'), { timeout: 20_000 }).toBe(200);
    expect([
      await status('/api/v1/echo?message=a'),
      await status('/api/v1/echo?message=b'),
    ]).toEqual([200, 200]);
  },
);

test('a store that cannot be opened is a boot error that names its folder', async () => {
  const cwd = folderWith({ ...FILES, '.framex/store/data.mdb/in-the-way': '' });
  const { code, stderr } = await framex(['run', '--port', '0', ...ARGS], { cwd });
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /^framex: The plugin store in .*\.framex\/store cannot be opened: .*data_dir.*\n$/,
  );
});
