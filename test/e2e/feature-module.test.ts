// One feature module, as a `@Module`, as a plugin and on a replica. The `@Module` is the oracle.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { signToken } from '../fixtures/feature/token.js';
import { formOf } from '../support/client.js';
import { makeFolder, removeFolder } from '../support/folder.js';
import { fixture, launch, type Running, type Service, serving } from '../support/process.js';
import { NATS } from '../support/programs.js';

const processes: Running[] = [];
const cwd = makeFolder();
const start = (env: object) =>
  serving(
    processes[
      processes.push(
        launch(process.execPath, [fixture('feature/main.js')], {
          cwd,
          env: {
            SERVER__PORT: '0',
            SERVER__DASHBOARD_PORT: '0',
            SERVER__ENABLE_DASHBOARD: 'true',
            ...env,
          },
        }),
      ) - 1
    ],
  );

const client = { 'x-client': 'web' };
const [ada, root] = [
  await signToken({ sub: 'ada' }),
  await signToken({ sub: 'root', role: 'admin' }),
];
const json = { ...client, authorization: ada, 'content-type': 'application/json' };

/** Each with the status that Nest gives it. */
const REQUESTS: [number, string, object?][] = [
  [403, 'v1/cats', { headers: {} }],
  [403, 'v1/CATS/1/', { headers: {} }],
  [200, 'v1/cats/public', { headers: {} }],
  [200, 'v1/cats/count'],
  [200, 'v1/cats/journal'],
  [401, 'v1/cats/me'],
  [200, 'v1/cats/me', { headers: { ...client, authorization: ada } }],
  [200, 'v2/cats/me'],
  [404, 'v3/cats/me'],
  [201, 'v1/cats', { headers: json, body: '{"name":"Tom","age":3,"extra":1}' }],
  [400, 'v1/cats', { headers: json, body: '{"name":1}' }],
  [400, 'v1/cats', { headers: json, body: '{"name"' }],
  [413, 'v1/cats', { headers: json, body: JSON.stringify({ name: 'x'.repeat(200_000) }) }],
  [201, 'v1/cats/photo', { body: formOf({ file: new File(['abc'], 'é.png') }) }],
  [200, 'v1/cats?limit=5'],
  [200, 'v1/cats/0', { method: 'HEAD' }],
  [404, 'v1/cats/7'],
  [400, 'v1/cats/seven'],
  [404, 'v1/cats/0', { method: 'PUT' }],
  [403, 'v1/cats/0', { method: 'DELETE', headers: { ...client, authorization: ada } }],
  [204, 'v1/cats/0', { method: 'DELETE', headers: { ...client, authorization: root } }],
  [301, 'v1/cats/old'],
  [418, 'v1/cats/tea'],
  [202, 'v1/cats/own'],
  [500, 'v1/cats/broken'],
  [200, 'v1/cats/events?count=3'],
  [200, 'v1/cats/files/a/b%20c', { method: 'PATCH' }],
  [404, 'v1/tenant'],
];

async function repliesOf({ send, raw }: Service) {
  const replies = [];
  for (const [, path, options] of REQUESTS) {
    const { status, text, headers } = await send(`/shop/${path}`, { headers: client, ...options });
    const kept = [...headers].filter(
      ([name]) => !/^(date|x-request-id|connection|keep-alive|transfer-encoding)$/.test(name),
    );
    replies.push({ path, status, text, headers: Object.fromEntries(kept) });
  }
  const { status, text } = await raw('/shop/v1/tenant', {
    headers: { ...client, host: 'acme.example.com' },
  });
  return [...replies, { status, text }];
}

const operationsOf = async ({ send }: Service) =>
  Object.entries<object>((await send('/api/v1/openapi.json')).body.paths)
    .flatMap(([path, item]) => Object.keys(item).map((method) => `${method} ${path}`))
    .sort();

let expected: { replies: any[]; operations: string[] };
beforeAll(async () => {
  const module = await start({});
  expected = { replies: await repliesOf(module), operations: await operationsOf(module) };
  await module.stop();
});
afterAll(async () => {
  await Promise.all(processes.map((each) => each.stop()));
  removeFolder(cwd);
});

test('the requests mean what they are meant to, in a @Module', () => {
  expect(expected.replies.map(({ status }) => status)).toEqual([
    ...REQUESTS.map(([status]) => status),
    200,
  ]);
});

for (const mode of ['local', 'cluster']) {
  describe.skipIf(mode === 'cluster' && !NATS)(
    `as a plugin with mount: 'root', in ${mode} mode`,
    () => {
      let service: Service;
      beforeAll(async () => {
        service = await start({ AS: 'plugin', SERVER__USE_CLUSTER: String(mode === 'cluster') });
      });
      const change = (action: string) =>
        service.askDashboard(`/api/plugins/cats/${action}`, 'POST');

      test('its replies are equal, and the boot has no warning', async () => {
        expect(service.seen.output).not.toContain('WARN');
        expect(await repliesOf(service)).toEqual(expected.replies);
      });

      test('its routes are in the docs', async () => {
        expect(await operationsOf(service)).toEqual(expected.operations);
      });

      test('an event stream ends when its client leaves', async () => {
        const controller = new AbortController();
        await service.open('/shop/v1/cats/events?count=100000', {
          headers: client,
          signal: controller.signal,
        });
        controller.abort();
        await expect.poll(() => service.seen.output).toContain('events of 100000 ended');
      });

      test("it drains and is disabled, while the host's routes go on", async () => {
        const slow = service.send('/shop/v1/cats/slow', { headers: client });
        await service.waitFor(/slow has begun/);
        expect((await change('disable')).ok).toBe(true);
        const status = (path: string) =>
          service.status(`/shop/v1/cats${path}`, { headers: client });
        expect([(await slow).text, await status(''), await status('/count')]).toEqual([
          'slow',
          503,
          200,
        ]);
        await change('enable');
        expect(await status('')).toBe(200);
      });
    },
  );
}
