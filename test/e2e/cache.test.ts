import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  BadGatewayException,
  createParamDecorator,
  Headers,
  Query,
  Req,
  Res,
  UseGuards,
  UseInterceptors,
} from '@nestjs/common';
import { Transform } from 'class-transformer';
import { Arg, CallSignal, CallUser, OnRequest, Plugin } from 'framex';
import { map } from 'rxjs';
import { describe, expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { folderWith } from '../support/folder.js';

@Plugin({ name: 'cached', version: '1' })
class CachedPlugin {
  runs = 0;
  @OnRequest('/get', { cache: true })
  @UseGuards({ canActivate: (context) => !context.switchToHttp().getRequest().headers['x-deny'] })
  get(@Arg('a') _a: string) {
    return ++this.runs;
  }
  @OnRequest('/post', {
    methods: ['POST'],
    cache: { ttl: 1, keyBuilder: ({ model }: any) => model.id },
  })
  post(@Arg('model', { type: Object }) _model: object) {
    return ++this.runs;
  }
  @OnRequest('/flaky', { cache: true }) flaky() {
    if (++this.runs === 1) throw new BadGatewayException();
    return this.runs;
  }
  @OnRequest('/slow', { cache: true }) slow(@CallSignal() signal: AbortSignal) {
    return sleep(++this.runs === 1 ? 60_000 : 0, this.runs, { signal });
  }
}

async function start(cache: object, settings = {}) {
  const service = await startApp({
    plugins: [CachedPlugin],
    settings: { cache: { enabled: true, ...cache }, ...settings },
  });
  const get = async (path: string, options?: object) => {
    const { headers, data, status } = await service.send(`/api/v1/${path}`, options);
    return `${headers.get('x-framex-cache-status')} ${data ?? status}`;
  };
  return { ...service, get };
}

test.each(['memory', 'file'])(
  'in %s, entries are by arguments, and the oldest go when it is full',
  async (mode) => {
    const { get } = await start({ mode, maxSize: 2, fileDir: folderWith() });
    const seen = [];
    for (const a of 'aabcca') seen.push(await sleep(15).then(() => get(`get?a=${a}`)));
    expect(seen).toEqual(['MISS 1', 'HIT 1', 'MISS 2', 'MISS 3', 'HIT 3', 'MISS 4']);
  },
);

test('files outlive the app, hold no credential, and serve no other service', async () => {
  const fileDir = folderWith();
  const ask = async (service: string) => {
    const { raw } = await start({ mode: 'file', fileDir }, { service });
    const headers = { host: 'shop.example', authorization: 'secret' };
    return (await raw('/api/v1/get?a=1', { headers })).headers;
  };
  const [first, again, other] = [await ask('shop'), await ask('shop'), await ask('blog')];
  expect([again, other].map((each) => each['x-framex-cache-status'])).toEqual(['HIT', 'MISS']);
  expect(readdirSync(fileDir).sort()).toEqual(
    [first, other].map((each) => `${each['x-framex-cache-key']}.json`).sort(),
  );
});

test('guards run first, and errors are not cached', async () => {
  const { get } = await start({});
  expect([
    await get('flaky'),
    await get('flaky'),
    await get('get?a=1'),
    await get('get?a=1', { headers: { 'x-deny': '1' } }),
  ]).toEqual(['MISS 502', 'MISS 2', 'MISS 3', 'null 403']);
});

test('keyBuilder decides what is the same, but not across credentials, until the ttl ends', async () => {
  const { get } = await start({});
  const post = (note: string, headers = {}) => get('post', { json: { id: 'a', note }, headers });
  expect([await post('x'), await post('y'), await post('x', { 'x-api-key': 'k' })]).toEqual([
    'MISS 1',
    'HIT 1',
    'MISS 2',
  ]);
  await expect.poll(() => post('x')).toBe('MISS 3');
});

test('a caller that leaves does not fail those who wait for its result', async () => {
  const { get, app } = await start({});
  const leave = new AbortController();
  void get('slow', { signal: leave.signal }).catch(() => undefined);
  await expect.poll(() => app.get(CachedPlugin).runs).toBe(1);
  const waiting = get('slow');
  await sleep(100);
  leave.abort();
  expect(await waiting).toBe('MISS 2');
});

test('with the cache off, a route that asks for it says so', async () => {
  const { get } = await start({ enabled: false });
  expect([await get('get?a=1'), await get('get?a=1')]).toEqual(['DISABLED 1', 'DISABLED 2']);
});

test('a handler that hangs frees its key at the deadline, and one that writes its own reply is not cached', async () => {
  @Plugin({ name: 'odd', version: '1' })
  class OddPlugin {
    runs = 0;
    @OnRequest('/hangs', { cache: true, timeout: 0.3 }) hangs() {
      return this.runs++ || new Promise(() => {});
    }
    @OnRequest('/own', { cache: true }) own(@Res() response: any) {
      response.json({ data: 'own' });
    }
  }
  const { status, data } = await startApp({
    plugins: [OddPlugin],
    settings: { cache: { enabled: true } },
  });
  expect([
    await status('/api/v1/hangs'),
    await data('/api/v1/hangs'),
    await data('/api/v1/own'),
    await data('/api/v1/own'),
  ]).toEqual([504, 1, 'own', 'own']);
});

test('arguments that are transformed into a Set still tell requests apart', async () => {
  class Ids {
    @Transform(({ value }) => new Set(value.split(','))) ids!: any;
  }
  @Plugin({ name: 'sets', version: '1' })
  class SetsPlugin {
    @OnRequest('/set', { cache: true }) get(@Query() { ids }: Ids) {
      return [...ids];
    }
  }
  const { data } = await startApp({
    plugins: [SetsPlugin],
    settings: { cache: { enabled: true } },
  });
  expect([await data('/api/v1/set?ids=1,2'), await data('/api/v1/set?ids=3')]).toEqual([
    ['1', '2'],
    ['3'],
  ]);
});

test('users whom no header names do not share an entry', async () => {
  const byQuery = (context) => {
    const request = context.switchToHttp().getRequest();
    request.user = { sub: request.query.who };
    return true;
  };
  @Plugin({ name: 'mine', version: '1' })
  class Mine {
    @OnRequest('/mine', { cache: true }) @UseGuards({ canActivate: byQuery }) mine(
      @CallUser() user,
    ) {
      return user.sub;
    }
  }
  const { data } = await startApp({ plugins: [Mine], settings: { cache: { enabled: true } } });
  expect([await data('/api/v1/mine?who=ada'), await data('/api/v1/mine?who=bob')]).toEqual([
    'ada',
    'bob',
  ]);
});

test('what Nest fills in counts, also beside a keyBuilder', async () => {
  class Session {
    constructor(readonly tenant: string) {}
  }
  // As a session's store does, this gives another value for the very same request.
  let tenant = '';
  const CurrentSession = createParamDecorator(() => new Session(tenant));
  const Lazily = createParamDecorator((_, context) => ({
    agent: () => context.switchToHttp().getRequest().headers['user-agent'],
  }));
  const keyed = { cache: { keyBuilder: () => 'all' } };
  @Plugin({ name: 'filled', version: '1' })
  class Filled {
    @OnRequest('/session', keyed) session(@CurrentSession() session) {
      return session.tenant;
    }
    @OnRequest('/header', keyed) header(@Headers('user-agent') agent: string) {
      return agent;
    }
    @OnRequest('/request', keyed) request(@Req() request) {
      return request.headers['user-agent'];
    }
    @OnRequest('/lazily', keyed) lazily(@Lazily() { agent }) {
      return agent();
    }
  }
  const { send } = await startApp({ plugins: [Filled], settings: { cache: { enabled: true } } });
  for (const path of ['session', 'header', 'request', 'lazily']) {
    const seen = [];
    for (tenant of 'aba') {
      const headers = path === 'session' ? {} : { 'user-agent': tenant };
      const reply = await send(`/api/v1/${path}`, { headers });
      seen.push(`${reply.headers.get('x-framex-cache-status')} ${reply.data}`);
    }
    expect(seen, path).toEqual(['MISS a', 'MISS b', 'HIT a']);
  }
});

describe.each(['memory', 'file'])('in %s, a hit equals a miss', (mode) => {
  class User {
    name = 'ada';
    secret? = 'hidden';
    joined = new Date(0);
    visits = 0;
  }
  class Vault {
    #secret = 'hidden';
    open = () => this.#secret.length;
    toJSON() {
      return this.#secret;
    }
  }
  const changing = (change) =>
    UseInterceptors({ intercept: (_, next) => next.handle().pipe(map(change)) });
  const redact = (user) => (user instanceof User ? { ...user, secret: undefined } : user);

  @Plugin({ name: 'users', version: '1' })
  class Users {
    @OnRequest('/redacted', { cache: true })
    @changing(({ page }) => page.map(redact))
    redacted() {
      return { page: [new User()] };
    }
    @OnRequest('/mutated', { cache: true })
    @changing((user) => (user.visits++, delete user.secret, user.joined.getTime(), user))
    mutated() {
      return new User();
    }
    @OnRequest('/plain', { cache: true })
    @changing((result) => (result.list.push(1), result))
    plain() {
      return { list: [] };
    }
    @OnRequest('/private', { cache: true })
    @changing((vault) => (vault instanceof Vault ? vault.open() : vault))
    private() {
      return new Vault();
    }
    @OnRequest('/header', { cache: true }) header(@Res({ passthrough: true }) response) {
      response.setHeader('Cache-Control', 'no-store');
      return 1;
    }
  }

  test.each([
    ['under an interceptor that redacts by class', 'redacted', 'HIT'],
    ['under one that changes an instance in place', 'mutated', 'HIT'],
    ['under one that changes plain data in place', 'plain', 'HIT'],
    ['for a result that cannot be copied', 'private', 'MISS'],
    ['for a handler that sets a header', 'header', 'MISS'],
  ])('%s', async (_, path, later) => {
    const { send } = await startApp({
      plugins: [Users],
      settings: { cache: { enabled: true, mode: mode as 'file', fileDir: folderWith() } },
    });
    const ask = async () => {
      const { status, data, headers } = await send(`/api/v1/${path}`);
      return [headers.get('x-framex-cache-status'), status, data, headers.get('cache-control')];
    };
    const [, ...miss] = await ask();
    expect([miss[0], JSON.stringify(miss).includes('hidden')]).toEqual([200, false]);
    expect([await ask(), await ask()]).toEqual(Array(2).fill([later, ...miss]));
  });
});
