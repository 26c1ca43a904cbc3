import { Controller, Get, Module } from '@nestjs/common';
import { CallUser, CurrentCall, FramexModule, OnRequest, Plugin, PluginApiService } from 'framex';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startApp, startHost } from '../support/app.js';
import { makeFolder, removeFolder } from '../support/folder.js';
import { fixture, launchService, type Service, serving } from '../support/process.js';
import { NATS } from '../support/programs.js';

const account = (name: string) => ({ name, since: '1970-01-01T00:00:00.000Z' });
const as = (name: string) => ({ headers: { 'x-name': name } });
const everywhere = (user: object) =>
  Object.fromEntries(
    ['own', 'streamed', 'provider', 'thread', 'method', 'hook'].map((place) => [place, user]),
  );

for (const mode of ['local', 'cluster']) {
  describe.skipIf(mode === 'cluster' && !NATS)(`in ${mode} mode`, () => {
    const cwd = makeFolder();
    let service: Service;
    beforeAll(async () => {
      const args = [
        '--load-plugins',
        fixture('users/plugins'),
        ...(mode === 'cluster' ? ['--use-cluster'] : []),
      ];
      service = await serving(
        launchService(args, {
          cwd,
          env: { MCP: '{"enable":true,"expose":["/api/v1/front/all"]}', LOG__LEVEL: 'trace' },
        }),
      );
    });
    afterAll(() => service.stop().then(() => removeFolder(cwd)));

    test('200 users at once each see their own JSON copy in calls, streams, hooks, events and threads, and no log has it', async () => {
      const names = Array.from({ length: 200 }, (_, index) => `member-${index}`);
      const seen = await Promise.all(
        names.map((name, index) => service.data(`/api/v1/front/all?tag=${index}`, as(name))),
      );
      expect(seen).toEqual(names.map((name) => everywhere(account(name))));
      await expect.poll(() => service.data('/api/v1/heard')).toEqual({ ...names.map(account) });
      expect(service.seen.output).not.toContain('member-');
    });

    test('no header makes a user, and none stays from the request before', async () => {
      const forged = JSON.stringify({ json: '{"name":"root"}', name: 'root' });
      const headers = Object.fromEntries(
        ['user', 'x-user', 'x-framex-user', 'baggage', 'tracestate'].map((name) => [name, forged]),
      );
      expect(await service.data('/api/v1/front/all?tag=none&user=root', { headers })).toEqual({});
    });

    test("a plugin's controller and an MCP tool have it too", async () => {
      expect((await service.send('/plugins/front/me', as('ada'))).body).toEqual([
        account('ada'),
        account('ada'),
      ]);
      const { body } = await service.send('/mcp', {
        json: { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'get_front_all' } },
        headers: { 'x-name': 'ada', accept: 'application/json, text/event-stream' },
      });
      expect(body.result.structuredContent).toEqual(everywhere(account('ada')));
    });

    test('a call can be made for another user, or for nobody', async () => {
      expect(await service.data('/api/v1/front/as', as('ada'))).toEqual([
        account('robot'),
        null,
        account('ada'),
      ]);
    });

    test('a user past 16 KB fails the call that reads it, and no other', async () => {
      expect(await service.data('/api/v1/front/try?name=who', as('huge'))).toMatch(
        /^USER_INVALID: The call's user has 170\d\d bytes as JSON, and the limit is 16384/,
      );
      expect(await service.data('/api/v1/front/try?name=blind', as('huge'))).toBe('never asked');
    });
  });
}

@Plugin({ name: 'who', version: '1' })
class WhoPlugin {
  @OnRequest('/who') who(@CallUser() user) {
    return user;
  }
  @OnRequest('/blind') blind() {}
}

test("a host's controller passes its user on, also behind middleware that calls back from another request's context", async () => {
  @Controller()
  class HostController {
    constructor(
      private readonly api: PluginApiService,
      private readonly call: CurrentCall,
    ) {}
    @Get('host') async get() {
      return [this.call.user, await this.api.callPluginApi('/api/v1/who'), this.call.requestId];
    }
  }
  const waiting: (() => void)[] = [];
  @Module({})
  class Sessions {
    configure(consumer) {
      const load = (request, _, next) => {
        request.user = { name: request.headers['x-name'] };
        if (waiting.push(next) === 2) for (const resume of waiting) resume();
      };
      consumer.apply(load).forRoutes('host');
    }
  }
  const { send } = await startHost({
    imports: [FramexModule.forRoot({ plugins: [WhoPlugin], configFile: false }), Sessions],
    controllers: [HostController],
  });
  const replies = await Promise.all(
    ['ada', 'bo'].map((name) =>
      send('/host', { headers: { 'x-name': name, 'x-request-id': name } }),
    ),
  );
  expect(replies.map(({ body }) => body)).toEqual(
    ['ada', 'bo'].map((name) => [{ name }, { name }, name]),
  );
});

test('a user that is not read is never made into JSON', async () => {
  let reads = 0;
  const { status, data } = await startHost(
    { imports: [FramexModule.forRoot({ plugins: [WhoPlugin], configFile: false })] },
    (app) => app.use((request, _, next) => next(void (request.user = { toJSON: () => ++reads }))),
  );
  expect([await status('/api/v1/blind'), reads, await data('/api/v1/who')]).toEqual([200, 0, 1]);
});

test('CurrentCall has the signal of its call, and nothing outside one', async () => {
  const { api, app } = await startApp({});
  const current = app.get(CurrentCall);
  let aborted;
  api.register(
    { name: 'wait' },
    (_, { user }) =>
      new Promise(() => current.signal.addEventListener('abort', () => (aborted = user))),
  );
  await expect(
    api.callPluginApi('app.wait', {}, { timeout: 0.01, user: 'timer' }),
  ).rejects.toMatchObject({ status: 504 });
  expect([aborted, current.user, current.requestId, current.signal.aborted]).toEqual([
    'timer',
    undefined,
    undefined,
    false,
  ]);

  const loop: any = {};
  await expect(
    api.callPluginApi('app.wait', {}, { user: Object.assign(loop, { loop }) }),
  ).rejects.toThrow("The call's user is not JSON");
});

test('@CallUser in a controller fails the boot', async () => {
  @Controller()
  class MeController {
    @Get() me(@CallUser() _user) {}
  }
  @Plugin({ name: 'me', version: '1', controllers: [MeController] })
  class MePlugin {}
  await expect(startApp({ plugins: [MePlugin] })).rejects.toThrow(
    /MeController.me has @CallUser\(\), which gives nothing in a controller.*@Req\(\)/,
  );
});
