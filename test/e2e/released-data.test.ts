// What users stored with a release must open whole in every later one.
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { useCassette } from 'framex/testing';
import { expect, onTestFinished, test } from 'vitest';
import { folderWith } from '../support/folder.js';
import { POSTGRES, startPostgres } from '../support/postgres.js';
import { fixture, framex, type Service, startService } from '../support/process.js';
import { NATS, natsServer } from '../support/programs.js';
import { startProxy } from '../support/upstream.js';

const released = (name: string) => fixture(`released/${name}`);
const PLUGINS = ['--load-plugins', released('keeper.ts')];

function folderWithData() {
  const cwd = folderWith();
  cpSync(released('data'), `${cwd}/.framex`, { recursive: true });
  return cwd;
}

async function expectWholeStore({ data, status }: Service) {
  expect(await data('/api/v1/kept')).toEqual([
    [
      { key: 'lasting', value: 7 },
      { key: 'plain', value: { text: 'résumé 报告', list: [1, null, true] } },
    ],
    [{ key: 'a key/with *', value: 'scoped' }],
  ]);
  expect([await data('/api/v1/bump'), await status('/api/v1/retired')]).toEqual([8, 503]);
}

test('a store in LMDB opens, with the plugins that were disabled', async () => {
  await expectWholeStore(await startService(PLUGINS, { cwd: folderWithData() }));
});

test.skipIf(!NATS)('a store in JetStream opens, with the plugins that were disabled', async () => {
  const nats = await natsServer();
  onTestFinished(() => nats.remove());
  cpSync(released('broker'), nats.folder, { recursive: true });
  await nats.start();
  await expectWholeStore(
    await startService(['--use-cluster', ...PLUGINS], { cwd: folderWith(), env: nats.env }),
  );
});

const MAILER = ['--dashboard', '--load-plugins', released('1e180a2/mailer.ts')];

async function expectWholeJobs({ data, askDashboard }: Service) {
  expect(await data('/api/v1/jobs')).toMatchObject([
    { state: 'failed', attempts: 1, error: { status: 500, message: 'Internal Server Error' } },
    { api: '/api/v1/send' },
  ]);
  expect(await (await askDashboard('/api/state')).text()).toContain('smtp://[hidden]@mail');
}

test('jobs in LMDB open', async () => {
  const cwd = folderWith();
  cpSync(released('1e180a2/data'), `${cwd}/.framex`, { recursive: true });
  await expectWholeJobs(await startService(MAILER, { cwd }));
});

test.skipIf(!POSTGRES)(
  'tables in PostgreSQL open for an account that may only use them, and go to the first service',
  async () => {
    const postgres = await startPostgres();
    await postgres.query(
      postgres.urlOf('postgres'),
      `${readFileSync(released('1e180a2/postgres.sql'), 'utf8')}
       CREATE ROLE shop LOGIN PASSWORD 'shop'; GRANT USAGE ON SCHEMA framex TO shop;
       GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA framex TO shop`,
    );
    const startAs = (name: string) =>
      startService([...PLUGINS, ...MAILER], {
        cwd: folderWith({ 'package.json': JSON.stringify({ name }) }),
        env: { DATABASE__URL: postgres.urlOf('postgres', 'shop:shop') },
      });
    const service = await startAs('shop');
    await expectWholeStore(service);
    await expectWholeJobs(service);
    await expect(startAs('blog')).rejects.toThrow('belongs to the service "shop"');
  },
);

test('an archive imports', async () => {
  const cwd = folderWith();
  const { json } = await framex(['store', 'import', released('archive.jsonl')], { cwd });
  expect(json()).toEqual({ imported: 4 });
  await expectWholeStore(await startService(PLUGINS, { cwd }));
});

test('a cache file is read, once it has the name that its request has today', async () => {
  const cwd = folderWithData();
  const folder = `${cwd}/.framex/cache`;
  const [written] = readdirSync(folder);
  const { send } = await startService(PLUGINS, {
    cwd,
    env: { CACHE: '{"enabled":true,"mode":"file"}' },
  });
  const quote = () => send('/api/v1/quote', { json: { sku: 'tea' } });
  const key = (await quote()).headers.get('x-framex-cache-key');
  cpSync(`${folder}/${written}`, `${folder}/${key}.json`);
  const { data, headers } = await quote();
  expect([headers.get('x-framex-cache-status'), data]).toEqual([
    'HIT',
    'tea in EUR, from the release',
  ]);
});

test('a contract passes for the code that it was written from, and fails without it', async () => {
  const check = ['contract', 'check', released('contract.json')];
  const cwd = folderWith();
  const [same, empty] = [
    await framex([...check, ...PLUGINS], { cwd }),
    await framex(check, { cwd }),
  ];
  expect([same.code, same.json()]).toEqual([0, { compatible: true, breaks: [] }]);
  expect([empty.code, empty.stdout]).toEqual([1, expect.stringContaining('/api/v1/quote')]);
});

test('a contract passes for unchanged code with Parse pipes, and a new one sees such an argument come', async () => {
  const source = readFileSync(released('piped.ts'), 'utf8');
  const cwd = folderWith({
    'piped.ts': source,
    'earlier.ts': source
      .replace("@Param('id', ParseUUIDPipe)", "@Param('id')")
      .replace("@Query('full', ParseBoolPipe)", "@Arg('full', { default: false })")
      .replace("@Arg('text')", "@Arg('text', { default: '' })"),
  });
  const check = async (contract: string) =>
    (await framex(['contract', 'check', contract, '--load-plugins', 'piped.ts'], { cwd })).json();
  expect(await check(released('piped-contract.json'))).toEqual({ compatible: true, breaks: [] });

  await framex(['contract', '--out', 'new.json', '--load-plugins', 'earlier.ts'], { cwd });
  expect((await check('new.json')).breaks.map(({ change }) => change)).toEqual([
    'argument text is now required',
    'argument id now has format "uuid"',
    'argument full is now required',
  ]);
});

test('a cassette replays', async () => {
  const cassette = await useCassette(released('cassette.json'));
  onTestFinished(() => cassette.eject());
  const { api } = await startProxy({ proxyUrls: ['http://127.0.0.1:18113'] });
  expect([
    await api.callPluginApi('/bills', { year: 2026, model: { sum: 5 } }),
    await api.callPluginApi('/logo'),
  ]).toEqual([{ billed: '/bills?year=2026' }, Buffer.from([137, 80, 255, 0])]);
});
