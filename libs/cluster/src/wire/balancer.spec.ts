import { expect, test } from 'vitest';
import { Balancer } from './balancer.js';

function dealing(members: string[], { places, silent = [] as string[] }: any = {}) {
  const balancer = new Balancer((member) => silent.includes(member));
  const queue: any = { takers: () => members, unit: { name: 'unit', places } };
  const deal = (tried = new Map()) => {
    const entry: any = { queue, channel: {}, offer: { tried } };
    return Object.assign(entry, { mayDecline: balancer.assign(entry, queue) });
  };
  return { balancer, deal };
}

test('each call goes to a member with the fewest, and one that ends makes room', () => {
  const { balancer, deal } = dealing(['a', 'b', 'c']);
  const entries = Array.from({ length: 6 }, () => deal());
  expect(
    entries
      .map(({ target }) => target)
      .sort()
      .join(''),
  ).toBe('aabbcc');
  balancer.finish(entries.find(({ target }) => target === 'b'));
  expect(deal().target).toBe('b');
});

test('a silent member gets calls only if all are silent, and one that is gone gets none', () => {
  const some = dealing(['a', 'b'], { silent: ['a'] });
  expect([
    some.deal().target,
    some.deal().target,
    some.deal(new Map([['b', 'gone']])).target,
  ]).toEqual(['b', 'b', 'a']);
  expect(dealing(['a']).deal(new Map([['a', 'gone']])).target).toBeUndefined();
});

test('a member may decline only while another may have room', () => {
  const { deal } = dealing(['a', 'b'], { places: 1 });
  expect([deal().mayDecline, deal().mayDecline, deal().mayDecline]).toEqual([true, false, false]);
});
