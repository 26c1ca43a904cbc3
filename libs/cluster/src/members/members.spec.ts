import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ApiRegistry } from '#core';
import { fromEarlierRelease } from './from-earlier-release.js';
import { RegistryMirror } from './registry-mirror.js';
import { unhealthyPlugins } from './unhealthy-plugins.js';

test('a plugin is unhealthy only if no member that answers has it healthy', () => {
  expect(unhealthyPlugins([{ a: false, b: false }, { a: true }, {}])).toEqual(['b']);
});

test.each([
  ['hook:a.A.check#0', { on: 'hook' }, 'a.A.check', {}],
  ['event:a.on(x@y)#1', { on: 'event' }, 'a.on(x@y)', { isTemporary: false }],
  [`event:a.on(x)@${crypto.randomUUID()}`, { on: 'event' }, 'a.on(x)', { isTemporary: true }],
  ['served-function:a.b', { on: 'framework' }, 'a.b', { isServedFunction: true }],
])(
  "what an earlier release's member says in the id %s is read",
  (id, trigger, handlerName, facts) => {
    expect(fromEarlierRelease({ id, trigger } as any)).toEqual({
      id,
      handlerName,
      trigger: { ...trigger, ...facts },
    });
  },
);

test("the registry follows the members' manifests, and the newer version that serves describes an API", async () => {
  const registry = new ApiRegistry();
  const member = (id: string, joinedAt: number, state = 'serving') => ({
    id,
    manifest: id,
    joinedAt,
    state,
  });
  let members: any[] = [member('1', 1), member('2', 2, 'starting')];
  const fetch = async (id: string): Promise<any> => ({
    digest: id,
    sources: [
      {
        key: 'a',
        owner: 'a',
        plugin: { name: 'a', version: id },
        apis: [{ id: 'a.A.get', summary: id }, { id: `a.A.only${id}` }],
      },
    ],
  });
  const apis: any = { create: (description) => ({ description, origin: 'cluster' }) };
  const mirror = new RegistryMirror(registry, apis, () => [...members], fetch, false);
  const seen = async () => {
    await mirror.update();
    return [registry.find('a.A.get')?.description.summary, mirror.membersWith('a.A.only1').length];
  };
  expect(await seen()).toEqual(['1', 1]);
  members = [member('1', 1), member('2', 2)];
  expect(await seen()).toEqual(['2', 1]);
  members = [];
  expect(await seen()).toEqual([undefined, 0]);
});

test('an update gives the APIs that a member has by then, though it changes them faster than they are fetched', async () => {
  const registry = new ApiRegistry();
  const member: any = { id: 'a', manifest: '1', joinedAt: 1, state: 'serving' };
  let latest = '1';
  const fetch = async (): Promise<any> => {
    const digest = latest;
    await sleep(0);
    return {
      digest,
      sources: [{ key: 'a', owner: 'a', apis: [{ id: 'a.A.get', summary: digest }] }],
    };
  };
  const apis: any = { create: (description) => ({ description, origin: 'cluster' }) };
  const mirror = new RegistryMirror(registry, apis, () => [member], fetch, false);
  void mirror.update();
  // The first fetch is under way, and the member is ahead of its record.
  [member.manifest, latest] = ['2', '3'];
  await mirror.update();
  expect(registry.find('a.A.get')?.description.summary).toBe('3');
});
