import { existsSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Arg, OnRegister, OnRequest, OnTimer, Plugin, PluginApiService, remoteOf } from 'framex';
import { describe, expect, test } from 'vitest';
import * as awkward from '../fixtures/awkward-work.js';
import * as work from '../fixtures/shop/work.js';
import { captureLogs, startApp } from '../support/app.js';
import { collect } from '../support/client.js';
import { folderWith, pluginSource } from '../support/folder.js';
import { ROOT, run, startService } from '../support/process.js';
import { documentOf, startProxy, startUpstream } from '../support/upstream.js';

describe('remote() under Vitest', () => {
  test('a function runs in place when called, and on a thread through .remote', async () => {
    const here = work.double(2);
    const there = await work.double.remote(2);
    expect([here.value, there.value, there.threadId === here.threadId]).toEqual([4, 4, false]);
    expect((await awkward.threaded.remote()) === here.threadId).toBe(false);
  });

  test("an instance's plain data travels with it", async () => {
    expect(await remoteOf(new awkward.Service()).scaled(2)).toEqual([
      20,
      new Date(0),
      Buffer.from('b'),
    ]);
    expect(await remoteOf(new awkward.Larger()).scaled(2)).toContain(200);
  });

  test('an error keeps its message, code and stack', async () => {
    await expect(awkward.fails.remote()).rejects.toMatchObject({
      name: 'RangeError',
      message: 'too far',
      code: 'E_FAR',
      stack: expect.stringContaining('awkward-work.ts'),
    });
  });

  test.each([
    [() => awkward.callHidden(), /is not exported from .*awkward-work.ts.*Export it/],
    [
      () => work.double.remote((() => 1) as any),
      /Argument 1 of .* cannot be cloned.*Pass plain data/,
    ],
    [() => awkward.givesFunction.remote(), /result of .* cannot be cloned/],
    [
      () => remoteOf(new awkward.Service()).useLogger(),
      /Service.useLogger uses this.logger.*Pass what it needs as an argument/,
    ],
    [
      () => remoteOf(new awkward.Service()).unmarked(),
      /Service.unmarked cannot run remotely. Mark it with @Remote/,
    ],
  ])('%s says what to change', async (call, message) => {
    await expect(call()).rejects.toThrow(message);
  });

  test('a function in the entry file is refused, and a script that used threads still exits', async () => {
    const cwd = folderWith({
      'work.mjs': `import { remote } from '${ROOT}dist/libs/framex/src/public-api.js'; export { remote }; export const one = remote(() => 1);`,
      'main.mjs': `import { one, remote } from './work.mjs'; console.log(await one.remote()); export const two = remote(() => 2); await two.remote().catch((error) => console.log(error.message));`,
    });
    expect(await run(process.execPath, ['main.mjs'], { cwd })).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^1\n.*defined in the entry file.*Move it/),
    });
  });
});

describe('threads in an app', () => {
  @Plugin({ name: 'heavy', version: '1' })
  class HeavyPlugin {
    @OnRequest('/spin') spin(@Arg('file') file: string) {
      return work.spin.remote(60_000, file);
    }
    @OnRequest('/double') async double() {
      return (await work.double.remote(2)).value;
    }
  }

  test('/ping answers while every thread spins, and a waiting task runs once one is ended', async () => {
    const { status, api, data } = await startApp({
      plugins: [HeavyPlugin],
      settings: { server: { numCpus: 1 } },
    });
    const [file, stop] = [join(folderWith(), 'spinning'), new AbortController()];
    const spinning = api.tryPluginApi('/api/v1/spin', { file }, { signal: stop.signal });
    await expect.poll(() => existsSync(file)).toBe(true);
    const waiting = data('/api/v1/double');
    expect(await Promise.race([waiting, status('/ping')])).toBe(200);
    stop.abort();
    expect([(await spinning).error.code, await waiting]).toEqual(['CALL_CANCELLED', 4]);
  });

  test('the pool starts on first use', async () => {
    const { data } = await startApp({ plugins: [HeavyPlugin] });
    let started = 0;
    const count = () => started++;
    process.on('worker', count);
    await sleep(100);
    await data('/api/v1/double');
    process.off('worker', count);
    expect(started).toBe(1);
  });
});

describe('limits', () => {
  function gated(options: object) {
    const state = { inside: 0, most: 0, ticks: 0, open: () => {} };
    const gate = new Promise<void>((resolve) => (state.open = resolve));
    @Plugin({ name: 'gated', version: '1', requiredRemoteApis: ['/api/v1/again'] })
    @OnRegister(options)
    class Gated {
      constructor(private readonly api: PluginApiService) {}
      @OnRequest('/enter') async enter() {
        state.most = Math.max(state.most, ++state.inside);
        await gate;
        await sleep(1);
        state.inside--;
      }
      @OnRequest('/again') again(@Arg('depth') depth: number) {
        return depth ? this.api.callPluginApi('/api/v1/again', { depth: depth - 1 }) : 'bottom';
      }
    }
    return { state, Gated };
  }

  test.each([
    [{}, { baseIngressConfig: { maxOngoingRequests: 4 } }, 4],
    [{ maxOngoingRequests: 2 }, { baseIngressConfig: { maxOngoingRequests: 4 } }, 2],
    [{ maxOngoingRequests: 2 }, { units: { gated: { maxOngoingRequests: 3 } } }, 3],
    [
      { maxOngoingRequests: 2 },
      { units: { gated: { maxOngoingRequests: 3 }, 'gated.Gated': { maxOngoingRequests: 1 } } },
      1,
    ],
    [{}, {}, 20],
  ])('%j under %j lets %i in at once', async (options, settings, cap) => {
    const { state, Gated } = gated(options);
    const { api, status } = await startApp({ plugins: [Gated], settings });
    const calls = Array.from({ length: 20 }, (_, index) =>
      index % 2 ? status('/api/v1/enter') : api.callPluginApi('/api/v1/enter'),
    );
    await expect.poll(() => state.inside).toBe(cap);
    state.open();
    await Promise.all(calls);
    expect(state.most).toBe(cap);
  });

  test('a chain that re-enters a full unit does not deadlock', async () => {
    expect(
      await (
        await startApp({ plugins: [gated({ maxOngoingRequests: 1 }).Gated] })
      ).data('/api/v1/again?depth=3'),
    ).toBe('bottom');
  });

  test('a handler that ignores its deadline keeps its place', async () => {
    const { state, Gated } = gated({ maxOngoingRequests: 1, timeout: 0.05 });
    const { status } = await startApp({ plugins: [Gated] });
    expect([await status('/api/v1/enter'), await status('/api/v1/enter'), state.most]).toEqual([
      504, 504, 1,
    ]);
    state.open();
  });

  test.each([
    [30, 300],
    [2, 60],
  ])('a base of 10 with %i units caps the ingress at %i', async (count, cap) => {
    const logs = captureLogs();
    const plugins = Array.from({ length: count }, (_, index) => {
      @Plugin({ name: `p${index}`, version: '1' })
      class Each {
        @OnRequest(`/p${index}`) get() {}
      }
      return Each;
    });
    await startApp({ plugins, settings: { baseIngressConfig: { maxOngoingRequests: 10 } } });
    expect(logs.text()).toContain(`The ingress takes ${cap} requests at a time`);
  });

  test('a full ingress refuses APIs, and never health routes', async () => {
    const { state, Gated } = gated({});
    const { status } = await startApp({
      plugins: [Gated],
      settings: { server: { ingressConfig: { maxOngoingRequests: 1, maxQueuedRequests: 0 } } },
    });
    const first = status('/api/v1/enter');
    await expect.poll(() => state.inside).toBe(1);
    expect([
      await status('/api/v1/again?depth=0'),
      await status('/health'),
      await status('/ready'),
    ]).toEqual([503, 200, 200]);
    state.open();
    expect([await first, await status('/api/v1/again?depth=0')]).toEqual([200, 200]);
  });

  test('a timer never overlaps itself, and cron fires too', async () => {
    const state = { inside: 0, most: 0, runs: 0, cron: 0 };
    @Plugin({ name: 'timed', version: '1' })
    class Timed {
      @OnTimer({ every: 0.01 }) async slow() {
        state.most = Math.max(state.most, ++state.inside);
        await sleep(50);
        state.inside--;
        state.runs++;
      }
      @OnTimer({ cron: '* * * * * *' }) each() {
        state.cron++;
        throw new Error('does not stop the next');
      }
    }
    await startApp({ plugins: [Timed] });
    await expect.poll(() => Math.min(state.runs, state.cron)).toBeGreaterThan(1);
    expect(state.most).toBe(1);
  });

  test.each(['deadline', 'client'])(
    'in a chain A → B → upstream, the %s stops every link',
    async (cause) => {
      const stopped: string[] = [];
      const upstream = await startUpstream(documentOf(['GET /slow']), (_, response) =>
        response.on('close', () => stopped.push('upstream')),
      );
      const link = (name: string, next: string, timeout?: number) => {
        @Plugin({ name, version: '1', requiredRemoteApis: [next] })
        class Link {
          constructor(private readonly api: PluginApiService) {}
          @OnRequest(`/${name}`, { timeout }) go() {
            return this.api
              .callPluginApi(next, {}, { timeout: 3600 })
              .finally(() => stopped.push(name));
          }
        }
        return Link;
      };
      const { status } = await startProxy({ proxyUrls: [upstream.url] }, {}, [
        link('a', '/api/v1/b', cause === 'deadline' ? 1 : undefined),
        link('b', '/slow'),
      ]);
      const leave = new AbortController();
      const reply = status('/api/v1/a', { signal: leave.signal }).catch(() => 'left');
      await expect.poll(() => upstream.state.requests).toHaveLength(1);
      if (cause === 'client') leave.abort();
      else
        expect(Number(upstream.state.requests[0].headers['x-framex-timeout'])).toBeLessThanOrEqual(
          1,
        );
      expect(await reply).toBe(cause === 'client' ? 'left' : 504);
      await expect.poll(() => stopped.toSorted()).toEqual(['a', 'b', 'upstream']);
    },
  );
});

describe('shutdown', () => {
  const members = `
    started = 0;
    onStop() { console.log('onStop after ' + this.started); }
    @framex.OnRequest('/work') async work() { this.started++; await new Promise((done) => setTimeout(done, 50)); }
    @framex.OnRequest('/forever', { stream: true }) async *forever() { for (;;) yield await new Promise((done) => setTimeout(done, 20, 'x')); }`;
  const start = (env = {}) =>
    startService(['--load-plugins', 'slow'], {
      cwd: folderWith({ 'slow.ts': pluginSource('slow', { members }) }),
      env,
    });

  test('SIGTERM under load answers every request that it accepted, and exits 0', async () => {
    const service = await start();
    const agent = new Agent({ keepAlive: true });
    const outcomes: (number | string)[] = [];
    const once = () =>
      new Promise<number | string>((resolve) =>
        get(`${service.url}/api/v1/work`, { agent }, (reply) =>
          reply.resume().on('end', () => resolve(reply.statusCode!)),
        ).on('error', ({ code }: any) => resolve(code)),
      );
    const clients = Array.from({ length: 20 }, async () => {
      for (let count = 0, outcome; count < 500 && outcome !== 'ECONNREFUSED'; count++)
        outcomes.push((outcome = await once()));
    });
    await expect.poll(() => outcomes.length).toBeGreaterThan(100);

    expect(await service.stop('SIGTERM')).toBe(0);
    await Promise.all([...clients, service.closed]);
    expect(new Set(outcomes)).toEqual(new Set([200, 'ECONNREFUSED']));
    expect(service.seen.output).toContain(
      `onStop after ${outcomes.filter((outcome) => outcome === 200).length}`,
    );
  });

  test('at Ctrl+C a connected stream gets an error event, and stop hooks run', async () => {
    const service = await start({ SERVER__SHUTDOWN_TIMEOUT: '1' });
    const events = collect(await service.stream('/api/v1/forever'));
    expect(await service.stop('SIGINT')).toBe(0);
    await service.closed;
    expect([(await events).at(-1), service.seen.output]).toMatchObject([
      { event: 'error', data: { status: 503 } },
      expect.stringContaining('onStop'),
    ]);
  });

  test('a second signal exits at once', async () => {
    const service = await start({ SERVER__SHUTDOWN_TIMEOUT: '3600' });
    const events = collect(await service.stream('/api/v1/forever')).catch(() => 'cut');
    service.child.kill('SIGTERM');
    await service.waitFor(/draining/);
    await sleep(100);
    expect([await service.stop('SIGTERM'), await events]).toEqual([1, 'cut']);
  });
});
