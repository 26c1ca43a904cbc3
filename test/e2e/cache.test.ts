import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { BadGatewayException, Query, Res, UseGuards } from '@nestjs/common';
import { Transform } from 'class-transformer';
import { Arg, CallSignal, CallUser, OnRequest, Plugin } from 'framex';
import { expect, test } from 'vitest';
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

async function start(cache: object) {
  const service = await startApp({
    plugins: [CachedPlugin],
    settings: { cache: { enabled: true, ...cache } },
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

test('files outlive the app, and hold no credential', async () => {
  const fileDir = folderWith();
  const options = { headers: { authorization: 'secret' } };
  const { headers } = await (
    await start({ mode: 'file', fileDir })
  ).send('/api/v1/get?a=1', options);
  expect(await (await start({ mode: 'file', fileDir })).get('get?a=1', options)).toBe('HIT 1');
  expect(readdirSync(fileDir)).toEqual([`${headers.get('x-framex-cache-key')}.json`]);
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
