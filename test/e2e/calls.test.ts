// Where deadlines, limits, streams and events meet.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { collect } from '../support/client.js';
import { folderWith, makeFolder, removeFolder } from '../support/folder.js';
import { fixture, launchService, type Service, serving, startService } from '../support/process.js';
import { NATS } from '../support/programs.js';
import { documentOf, startUpstream } from '../support/upstream.js';

const PLUGINS = ['--load-plugins', fixture('calls')];

describe.each(['--no-use-cluster', ...(NATS ? ['--use-cluster'] : [])])('%s', (mode) => {
  const cwd = makeFolder();
  let service: Service;
  beforeAll(async () => void (service = await serving(launchService([mode, ...PLUGINS], { cwd }))));
  afterAll(() => service.stop().then(() => removeFolder(cwd)));
  const call = (name: string, args = {}, timeout?: unknown) =>
    service.data('/api/v1/call', { json: { name, args, timeout } });

  test.each([
    ['follow', 'said'],
    ['shouts', 'shouted'],
  ])('streams that fill a unit get the events that they wait for (%s)', async (path, topic) => {
    const streams = [
      await service.stream(`/api/v1/${path}`),
      await service.stream(`/api/v1/${path}`),
    ];
    let heard;
    void Promise.all(streams.map(collect)).then((all) => (heard = all));
    // Other processes learn of a subscription in their own time.
    await expect
      .poll(() => service.send(`/api/v1/emit?topic=${topic}`).then(() => heard))
      .toBeDefined();
    expect(heard.map((events) => events[1].data.content)).toEqual(['hello', 'hello']);
  });

  test.each(['event', 'call', 'nested event', 'nested call'])(
    'a call that subscribes, and then asks by %s, gets its answer',
    async (by) => {
      expect(await service.data(`/api/v1/ask?by=${by}`)).toBe(42);
    },
  );

  test("a listener's own call shares the place of the provider's call that subscribed", async () => {
    expect(await service.data('/api/v1/outer')).toBe('inner');
  });

  test.each([
    ['overdue', 2500, 'DEADLINE_EXCEEDED'],
    ['failing', 0, 'API_UNAVAILABLE "nobody.offers.this"'],
  ])("a hook's next fails as a call by name does (%s)", async (how, ms, outcome) => {
    await service.send(`/api/v1/hooked?how=${how}&ms=${ms}`);
    expect((await service.waitFor(new RegExp(`next of ${how} gave (.*)`)))[1]).toContain(outcome);
  });

  test('a shutdown waits for a handler that its hook has left running', async () => {
    const own = await startService([mode, ...PLUGINS], { cwd: folderWith() });
    await own.data('/api/v1/hooked?how=unawaited&ms=2000');
    await own.stop('SIGTERM');
    expect(own.seen.output).toContain('the handler of unawaited has ended');
  });

  test("a call that is left running outlasts its caller's deadline", async () => {
    await service.data('/api/v1/leave?name=/api/v1/narrow&ms=2500');
    expect((await service.waitFor(/after 2500 ms \S+ gave (\w+)/))[1]).toBe('ok');
  });

  test("a call that is left running no longer has its caller's place", async () => {
    await service.data('/api/v1/leave?name=/api/v1/narrow&ms=1500');
    const holding = service.status('/api/v1/narrow?ms=3000');
    expect([(await service.waitFor(/after 1500 ms \S+ gave (\w+)/))[1], await holding]).toEqual([
      'QUEUE_FULL',
      200,
    ]);
  });

  test('an upstream is not told the deadline of a caller that has ended', async () => {
    const upstream = await startUpstream(documentOf(['GET /far']));
    const own = await startService(
      [mode, ...PLUGINS, '--load-builtin-plugins', 'proxy', '--enable-proxy'],
      {
        cwd,
        env: { PLUGINS__PROXY__PROXY_URLS: `["${upstream.url}"]` },
      },
    );
    await own.data('/api/v1/leave?name=/far&ms=700');
    await own.waitFor(/after 700 ms/);
    expect(upstream.state.requests.map(({ headers }) => headers['x-framex-timeout'])).toEqual([
      undefined,
    ]);
  });

  test("a callee's signal tells a deadline from a shutdown", async () => {
    await call('callee.Callee.waits', {}, 1);
    await service.waitFor(/it was aborted with DEADLINE_EXCEEDED/);

    const own = await startService([mode, ...PLUGINS], {
      cwd: folderWith(),
      env: { SERVER__SHUTDOWN_TIMEOUT: '2' },
    });
    const reply = own.status('/api/v1/call', { json: { name: 'callee.Callee.waits' } });
    await own.waitFor(/it waits/);
    await own.stop('SIGTERM');
    expect([await reply, /it was aborted with (\w+)/.exec(own.seen.output)?.[1]]).toEqual([
      503,
      'SHUTTING_DOWN',
    ]);
  });

  test('a file that stalls gives 504, and is closed', async () => {
    expect(await call('callee.Callee.stalls')).toMatchObject({ statusCode: 504 });
    await service.waitFor(/the file was closed/);
  });

  test("a timeout of NaN is a TypeError, null is none, and a longer one does not beat the API's", async () => {
    expect([
      await call('callee.Callee.slow', { ms: 0 }, 'NaN'),
      await call('callee.Callee.slow', { ms: 20 }, null),
      await call('callee.Callee.slow', { ms: 3000 }, null),
      await call('callee.Callee.slow', { ms: 3000 }, 30),
    ]).toMatchObject([
      expect.stringMatching(/^TypeError: The timeout/),
      'done',
      { statusCode: 504 },
      { statusCode: 504 },
    ]);
  });

  test("a run-time listener's own call to an absent API is logged", async () => {
    await service.data('/api/v1/subscribe');
    await expect
      .poll(() => service.send('/api/v1/emit?topic=doomed').then(() => service.seen.output))
      .toMatch(/A listener of plugin "callee" failed on "doomed": No .* offers/);
  });

  test("the fields of an exception's response reach a caller, and a client as data", async () => {
    const errors = { email: 'taken' };
    expect((await service.send('/api/v1/wrapped')).text).not.toContain('select');
    expect((await collect(await service.stream('/api/v1/late'))).at(-1).data).toMatchObject({
      status: 422,
      data: { errors },
    });
    expect([
      await call('/api/v1/taken'),
      (await service.send('/api/v1/taken')).data,
      (await service.send('/api/v1/absent')).data,
    ]).toEqual([
      expect.objectContaining({ statusCode: 422, errors, data: { errors } }),
      { errors },
      undefined,
    ]);
  });
});

test('x-framex-timeout shortens ingress_config.timeout, and does not extend it', async () => {
  const { status } = await startService(PLUGINS, {
    cwd: folderWith(),
    env: { SERVER__INGRESS_CONFIG__TIMEOUT: '1' },
  });
  const asking = (seconds: string, ms: number) =>
    status('/api/v1/call', {
      json: { name: 'callee.Callee.later', args: { name: '/api/v1/narrow', ms } },
      headers: { 'x-framex-timeout': seconds },
    });
  expect([await asking('30', 3000), await asking('0.05', 700), await asking('30', 0)]).toEqual([
    504, 504, 200,
  ]);
});
