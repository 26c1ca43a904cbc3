import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { ApiRegistry } from '#core';
import { RegistryMirror } from './registry-mirror.js';
import { unhealthyPlugins } from './unhealthy-plugins.js';
import { watchedBy } from './watched-by.js';

test('a plugin is unhealthy only if no member that answers has it healthy', () => {
  expect(unhealthyPlugins([{ a: false, b: false }, { a: true }, {}])).toEqual(['b']);
});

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
        limits: {},
        apis: [{ id: 'a.A.get', summary: id }, { id: `a.A.only${id}` }],
      },
    ],
  });
  const apis: any = { create: (description) => ({ description, origin: 'cluster' }) };
  const mirror = new RegistryMirror(registry, apis, () => [...members], fetch, false, {
    all: {},
  } as any);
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
      sources: [{ key: 'a', owner: 'a', limits: {}, apis: [{ id: 'a.A.get', summary: digest }] }],
    };
  };
  const apis: any = { create: (description) => ({ description, origin: 'cluster' }) };
  const mirror = new RegistryMirror(registry, apis, () => [member], fetch, false, {
    all: {},
  } as any);
  void mirror.update();
  // The first fetch is under way, and the member is ahead of its record.
  [member.manifest, latest] = ['2', '3'];
  await mirror.update();
  expect(registry.find('a.A.get')?.description.summary).toBe('3');
});

test.each([2, 10, 50])(
  '%i ingresses probe each member, and all together fewer than twice as many',
  (count) => {
    const members: any[] = Array.from({ length: count }, (_, joinedAt) =>
      [
        { id: `ingress ${joinedAt}`, role: 'ingress' },
        { id: `replica ${joinedAt}`, role: 'replica', supervisor: `ingress ${joinedAt}` },
        { id: `orphan ${joinedAt}`, role: 'replica', supervisor: 'gone' },
        { id: `worker ${joinedAt}`, role: 'worker' },
      ].map((each) => ({ ...each, joinedAt, state: 'serving' })),
    ).flat();
    const probes = members
      .filter(({ role }) => role === 'ingress')
      .flatMap(({ id }) => watchedBy(id, members, () => false));

    expect([new Set(probes).size, probes.length < 2 * members.length]).toEqual([
      members.length,
      true,
    ]);
    expect(watchedBy('ingress 1', members, (id) => id === 'ingress 0')).toContain(members[3]);
  },
);

test('a member that joins costs one change of the registry, and a look at each member a few times', async () => {
  const costAt = async (size: number) => {
    const cost = { changes: 0, looks: 0 };
    const member = (joinedAt: number) => ({
      get id() {
        return (cost.looks++, String(joinedAt));
      },
      manifest: String(joinedAt),
      joinedAt,
      state: 'serving',
    });
    const members: any[] = Array.from({ length: size }, (_, index) => member(index));
    const fetch = async (id: string): Promise<any> => ({
      digest: id,
      sources: [{ key: id, owner: id, plugin: { name: id }, apis: [] }],
    });
    const registry = new ApiRegistry();
    const mirror = new RegistryMirror(registry, {} as any, () => [...members], fetch, false, {
      all: {},
    } as any);
    await mirror.update();
    registry.onChange(() => cost.changes++);
    cost.looks = 0;
    members.push(member(size));
    await mirror.update();
    return cost;
  };
  const [small, large] = [await costAt(10), await costAt(100)];

  expect([large.changes, large.looks <= 10 * small.looks]).toEqual([1, true]);
});
