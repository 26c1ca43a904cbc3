// Those that need the packed package are in `test/package`.
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { formOf } from '../support/client.js';
import { folderWith, pluginSource, writeFiles } from '../support/folder.js';
import { POSTGRES, startPostgres } from '../support/postgres.js';
import { ROOT, run, startService } from '../support/process.js';
import { CHROMIUM, NATS, openPage } from '../support/programs.js';
import { filesOfRecipe } from '../support/recipes.js';

const JOB = 'A long job with progress in a browser';

async function serve(titles: string[], plugins: string[], env = {}) {
  const cwd = folderWith(Object.assign({}, ...titles.map(filesOfRecipe)));
  symlinkSync(`${ROOT}node_modules`, join(cwd, 'node_modules'));
  return {
    cwd,
    ...(await startService(
      plugins.flatMap((name) => ['--load-plugins', name]),
      { cwd, env },
    )),
  };
}

const tokenOf = (sub: string) =>
  new SignJWT({ sub })
    .setExpirationTime('1h')
    .setProtectedHeader({ alg: 'HS256' })
    .sign(Buffer.from('only-for-this-recipe-0123456789abcdef'));
const as = async (sub: string) => ({ headers: { authorization: `Bearer ${await tokenOf(sub)}` } });

test.skipIf(!POSTGRES)('a database in a plugin, and a typed client for it', async () => {
  const env = { PLUGINS__BOOKMARKS__DATABASE_URL: await (await startPostgres()).createDatabase() };
  const { cwd, url, stop } = await serve(
    ['A database in a plugin', 'An upload and a download'],
    ['bookmarks', 'attachments'],
    env,
  );
  for (const [name, code] of Object.entries(filesOfRecipe('A typed client')))
    writeFiles(cwd, { [name]: code.replace('http://127.0.0.1:8080', url) });
  const steps = [
    'node write-types.mjs',
    'node_modules/.bin/tsc --strict --module nodenext client.mts',
    'node client.mjs',
  ];
  expect(await run('sh', ['-c', steps.join(' && ')], { cwd })).toMatchObject({
    code: 0,
    stdout: "[ 'https://example.com/tea' ]\ngreen tea\n",
  });
  expect(await stop('SIGTERM')).toBe(0);
});

test.for(['false', 'true'])(
  'MikroORM works in a call by name, a job, a listener and a timer (use_cluster = %s)',
  async (mode, { skip }) => {
    skip(!POSTGRES || (mode === 'true' && !NATS));
    const { 'notes.ts': notes } = filesOfRecipe('MikroORM in jobs, listeners and timers');
    const ADD = "'notes.NotesPlugin.add'";
    const cwd = folderWith({
      'notes.ts': notes.replace('every: 60', 'every: 1'),
      'shop.ts': pluginSource('shop', {
        options: `requiredRemoteApis: [${ADD}]`,
        members:
          'constructor(private api: framex.PluginApiService, private jobs: framex.PluginJobs, private bus: framex.PluginBus) {}',
        result: `Promise.all([
          this.api.callPluginApi(${ADD}, { text: 'by name' }),
          this.api.callPluginApi(${ADD}, { text: '' }),
          this.jobs.enqueue(${ADD}, { text: 'as a job' }),
          this.bus.emit('order.paid', { id: 7 }),
        ]).then(() => 'sent')`,
      }),
    });
    symlinkSync(`${ROOT}node_modules`, join(cwd, 'node_modules'));
    const { data, stop } = await startService(
      ['--load-plugins', 'notes', '--load-plugins', 'shop'],
      {
        cwd,
        env: {
          NOTES_DATABASE_URL: await (await startPostgres()).createDatabase(),
          SERVER__USE_CLUSTER: mode,
        },
      },
    );
    expect(await data('/api/v1/shop')).toBe('sent');
    await expect
      .poll(async () => (await data('/api/v1/notes')).sort())
      .toEqual(['Order 7 is paid', 'as a job', 'by name']);
    expect(await stop('SIGTERM')).toBe(0);
  },
);

test('an upload and a download', async () => {
  const { data, send, status } = await serve(['An upload and a download'], ['attachments']);
  const id = await data('/api/v1/attachments', {
    body: formOf({ file: new File(['tea'], 'menü.txt') }),
  });
  const { text, headers } = await send(`/api/v1/attachments/${id}`);
  expect([text, headers.get('content-disposition')]).toEqual([
    'tea',
    expect.stringContaining('men%C3%BC.txt'),
  ]);
  expect([
    await status('/api/v1/attachments', { method: 'POST' }),
    await status('/api/v1/attachments/..%2Fa'),
  ]).toEqual([422, 404]);
});

test.skipIf(!CHROMIUM)(
  "a job's progress reaches a browser that sends a token, and no other user",
  async () => {
    const [{ cwd, url, data, status }, { page, errors }] = await Promise.all([
      serve([JOB], ['exports']),
      openPage(),
    ]);
    await page.goto(`${url}/plugins/exports/ui/`);
    await page.getByRole('textbox').fill('forged');
    await page.getByRole('button').click();
    await page.locator('output', { hasText: /token/i }).waitFor();
    await page.getByRole('textbox').fill((await run('node', ['token.mjs'], { cwd })).stdout.trim());
    await page.getByRole('button').click();
    await page.getByText('done').waitFor();
    expect([await page.locator('progress').getAttribute('value'), errors]).toEqual(['1', []]);

    const id = await data('/api/v1/exports/start', { method: 'POST', ...(await as('ada')) });
    expect(await status(`/api/v1/exports/${id}/progress`, await as('bob'))).toBe(404);
  },
);

test.for(['false', 'true'])(
  'a rate limit counts for each user (use_cluster = %s)',
  async (mode, { skip }) => {
    skip(mode === 'true' && !NATS);
    const { send } = await serve([JOB, 'A rate limit for each user'], ['exports', 'limits'], {
      SERVER__USE_CLUSTER: mode,
    });
    const start = async (sub: string) =>
      send('/api/v1/exports/start', { method: 'POST', ...(await as(sub)) });
    for (let count = 0; count < 10; count++) expect((await start('ada')).status).toBe(200);
    const { body, headers } = await start('ada');
    expect([
      body.status,
      Number(headers.get('retry-after')) > 0,
      (await start('bob')).status,
    ]).toEqual([429, true, 200]);
  },
);
