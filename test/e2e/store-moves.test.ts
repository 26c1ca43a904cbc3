// The store's data between back ends, and beside an earlier release.
import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { open } from 'lmdb';
import { expect, onTestFinished, test } from 'vitest';
import { createHash } from 'node:crypto';
import { StoringPlugin } from '../fixtures/storing.js';
import { startApp } from '../support/app.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { POSTGRES, sharedPostgres } from '../support/postgres.js';
import {
  CLI,
  fixture,
  forThisTest,
  launchService,
  framex,
  framexInShell,
  run,
  startService,
} from '../support/process.js';
import { NATS, natsServer } from '../support/programs.js';

const postgres = sharedPostgres();
const KEEPER = ['--load-plugins', fixture('released/keeper.ts')];
const linesOf = (text: string) => text.trim().split('\n').sort();

/** A boot that is expected to fail. One that succeeds is ended, and has no code. */
async function boot(flags: string[], options) {
  const running = forThisTest(launchService(flags, options));
  await Promise.race([running.closed, running.waitFor(/Listening on/).catch(() => running.closed)]);
  return { code: running.child.exitCode, output: running.seen.output };
}

async function exported(flags: string[], options) {
  const { code, stdout, stderr } = await framex(['store', 'export', ...flags], options);
  expect([code, stderr]).toEqual([0, '']);
  return stdout;
}

/** Tries to boot on an empty store, and runs the commands that the refusal names. */
async function followRefusal(flags: string[], options) {
  const { code, output } = await boot([...flags, ...KEEPER], options);
  expect(code).toBe(1);
  const [, commands] = /is empty, but .* has data.* run: (.*)/.exec(output)!;
  const line = commands.replaceAll('npx framex ', `${framexInShell(options.cwd)} `);
  expect(await run('sh', ['-c', line], options)).toMatchObject({ code: 0 });
}

test.skipIf(!POSTGRES).each(['released', 'released/51dc03e'])(
  'the LMDB of %s moves to PostgreSQL as the refusal says, and back unchanged',
  async (release) => {
    const cwd = folderWith();
    cpSync(fixture(`${release}/data`), join(cwd, '.framex'), { recursive: true });
    const options = { cwd, env: { DATABASE__URL: await postgres.createDatabase() } };
    await followRefusal([], options);
    const { status, seen } = await startService(KEEPER, options);
    expect([await status('/api/v1/retired'), seen.output.includes('is empty')]).toEqual([
      503,
      false,
    ]);

    const back = { cwd: folderWith() };
    await framex(['store', 'import'], { ...back, input: await exported([], options) });
    expect(linesOf(await exported([], back))).toEqual(
      linesOf(readFileSync(fixture(`${release}/archive.jsonl`), 'utf8')),
    );
  },
);

test.skipIf(!POSTGRES || !NATS).each(['released', 'released/51dc03e'])(
  'the JetStream of %s moves to PostgreSQL as the refusal says, and back unchanged',
  async (release) => {
    const nats = await natsServer();
    onTestFinished(() => nats.remove());
    cpSync(fixture(`${release}/broker`), nats.folder, { recursive: true });
    await nats.start();
    const options = {
      cwd: folderWith(),
      env: { ...nats.env, DATABASE__URL: await postgres.createDatabase() },
    };
    await followRefusal(['--use-cluster'], options);

    const back = { cwd: folderWith(), env: { ...nats.env, CLUSTER__NAMESPACE: 'back' } };
    await framex(['store', 'import', '--use-cluster'], {
      ...back,
      input: await exported([], options),
    });
    const before = readFileSync(join(options.cwd, 'backup.jsonl'), 'utf8');
    expect(linesOf(await exported(['--use-cluster'], back))).toEqual(linesOf(before));
    expect(before).toContain('résumé 报告');
  },
);

test.skipIf(!NATS)(
  'a service that joins a broker must first move the data in its LMDB',
  async () => {
    const nats = await natsServer();
    onTestFinished(() => nats.remove());
    const options = { cwd: folderWith(), env: (await nats.start()).env };
    cpSync(fixture('released/data'), join(options.cwd, '.framex'), { recursive: true });
    await followRefusal(['--use-cluster'], options);
    expect(await exported(['--use-cluster'], options)).toContain('résumé 报告');
  },
);

test.skipIf(!POSTGRES)('the refusal names the settings file that the boot was given', async () => {
  const url = await postgres.createDatabase();
  const cwd = folderWith({ 'config.toml': '', 'in use.toml': `database.url = "${url}"` });
  cpSync(fixture('released/data'), join(cwd, '.framex'), { recursive: true });
  await followRefusal(['--config', 'in use.toml'], { cwd });
  expect(await exported(['--config', 'in use.toml'], { cwd })).toContain('résumé 报告');
});

test.skipIf(!POSTGRES)(
  'neither an early write nor a command makes an empty store pass for the one in use',
  async () => {
    const cwd = folderWith({
      'seed.ts': pluginSource('seed', {
        members: `constructor(private readonly store: framex.PluginStore) {}
          onModuleInit() { return this.store.set('seeded', true); }`,
      }),
    });
    cpSync(fixture('released/data'), join(cwd, '.framex'), { recursive: true });
    const options = { cwd, env: { DATABASE__URL: await postgres.createDatabase() } };
    const seed = ['--load-plugins', 'seed.ts'];
    const refused = { code: 1, output: expect.stringContaining('is empty, but') };
    expect(await boot(seed, options)).toMatchObject(refused);
    expect(await framex(['call', '/api/v1/retired', ...KEEPER], options)).toMatchObject(refused);
    expect(await boot(KEEPER, options)).toMatchObject(refused);

    rmSync(join(cwd, '.framex/store'), { recursive: true });
    expect(await (await startService(seed, options)).data('/api/v1/seed')).toBe('seed');
  },
);

test.each([
  ['DATABASE__URL', '"postgres://shop:hunter2@127.0.0.1:1/shop"'],
  ['DATABASE__URL', "'postgresql://shop:hunter2@127.0.0.1:1/shop'"],
  ['DATA_DIR', '"data"'],
])('%s=%s, with its quotes, fails the boot', async (name, value) => {
  const { code, output } = await boot([], { cwd: folderWith(), env: { [name]: value } });
  expect([code, output]).toEqual([1, expect.stringContaining('no quotes around it')]);
  expect(output).not.toContain('hunter2');
});

test.skipIf(!NATS)('the store is in a broker only if the settings ask for that', async () => {
  const nats = await natsServer();
  onTestFinished(() => nats.remove());
  cpSync(fixture('released/broker'), nats.folder, { recursive: true });
  const { CLUSTER__SERVERS } = (await nats.start()).env;
  const cwd = folderWith({
    'late.ts': `import { ModuleRef } from '@nestjs/core';\n${pluginSource('late', {
      members: 'constructor(private readonly ref: ModuleRef) {}',
      result: `this.ref.get(framex.PluginStore).set('a', 1)`,
    })}`,
  });
  const options = { cwd, env: { CLUSTER__SERVERS, SERVER__USE_CLUSTER: 'true' } };
  const refused = { code: 1, output: expect.stringContaining('store_in_broker = true') };
  expect(await boot(KEEPER, options)).toMatchObject(refused);
  expect(await framex(['check', ...KEEPER], options)).toMatchObject(refused);
  expect(await exported(KEEPER, options)).toContain('résumé 报告');

  // The boot cannot see this use, so its write is refused.
  const late = await startService(['--load-plugins', 'late.ts'], options);
  expect(await late.status('/api/v1/late')).toBe(500);
  await late.waitFor(/Plugin "late" uses the store.*store_in_broker = true/);
});

test('an export of a store that was never used says so, and replaces no backup', async () => {
  const backup = readFileSync(fixture('released/archive.jsonl'), 'utf8');
  const cwd = folderWith({ backup, empty: '{"framexStore":1}\n{"records":0}\n' });
  const [kept, written] = await Promise.all(
    ['backup', 'empty'].map((file) => framex(['store', 'export', file], { cwd })),
  );
  expect([kept.code, readFileSync(join(cwd, 'backup'), 'utf8'), written.code]).toEqual([
    1,
    backup,
    0,
  ]);
  expect(written.stderr).toMatch(/Nothing was ever stored in .*\.framex.store/);
});

test('an import takes UTF-16, shows its progress on a terminal, and an export does too', async () => {
  const cwd = folderWith();
  const records = Array.from({ length: 1000 }, (_, index) => ({
    plugin: 'a',
    key: `k${index}`,
    value: '\u2028é'.repeat(50),
  }));
  const text = [{ framexStore: 1 }, ...records, { records: 1000 }]
    .map((line) => `${JSON.stringify(line)}\n`)
    .join('');
  writeFileSync(join(cwd, 'in.jsonl'), `\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le');
  const onTerminal = (words: string[]) =>
    run(
      'python3',
      ['-c', 'import pty, sys; pty.spawn(sys.argv[1:])', process.execPath, CLI, 'store', ...words],
      { cwd },
    );
  expect((await onTerminal(['import', 'in.jsonl'])).output).toMatch(
    /Importing \[#+-+\] 10%[^]*Imported 1000 records/,
  );
  expect((await onTerminal(['export', 'out.jsonl'])).output).toMatch(
    /Exporting \[-+\] 0%[^]*Wrote out.jsonl/,
  );
  expect(linesOf(readFileSync(join(cwd, 'out.jsonl'), 'utf8'))).toEqual(linesOf(text));
});

test('pages in LMDB have the keys that a process with no index writes, before and meanwhile', async () => {
  const dataDir = folderWith();
  const start = async () =>
    (await startApp({ plugins: [StoringPlugin], settings: { dataDir } })).app.get(StoringPlugin)
      .store;
  // As both releases write.
  const earlier = open({
    path: join(dataDir, 'store'),
    noSubdir: false,
    encoding: 'binary',
    useVersions: true,
    overlappingSync: false,
    eventTurnBatching: false,
  });
  onTestFinished(() => earlier.close());
  const digest = (parts) =>
    createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 32);
  const idOf = (key) => `${digest(['storing', null, null])}.${digest([key])}`;
  const keys = new Set<string>();
  const add = (key) =>
    keys.add(key) &&
    earlier.put(idOf(key), Buffer.from(JSON.stringify({ plugin: 'storing', key, value: 1 })), 1);
  const remove = (key) => keys.delete(key) && earlier.remove(idOf(key));
  const expectAll = async (store) => {
    for (let round = 0; round < 3; round++)
      expect((await store.list()).map(({ key }) => key)).toEqual([...keys].sort());
  };

  await Promise.all(Array.from({ length: 1500 }, (_, index) => add(`k${index}`)));
  const store = await start();
  await expectAll(store);
  await add('added');
  await expectAll(store);
  await remove('k7');
  await expectAll(store);
  // As many go as come, so the counts do not tell.
  await Promise.all([remove('k8'), add('swapped')]);
  await expectAll(await start());
  await Promise.all([remove('k9'), add('swapped again')]);
  await expectAll(store);
});
