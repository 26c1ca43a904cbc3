import { expect, test } from 'vitest';
import { ApiRegistry } from '#core';
import { Subscriptions } from './subscriptions.js';

function start() {
  const plugin: any = {
    name: 'shop',
    status: 'created',
    definition: { describer: { plugin: 'shop' } },
    units: [{ limits: {} }],
    runTimeApis: { apis: new Set() },
    publish() {},
  };
  const { on } = new Subscriptions(new ApiRegistry(), plugin);
  const listen = (topic: string) => on(topic, () => undefined);
  listen('ada@example.com');
  listen('ada@example.com');
  plugin.status = 'running';
  listen('paid');
  listen('gone')();
  return [...plugin.runTimeApis.apis].map(({ description }) => description);
}

test('each start gives listeners the same names, and the same ids to those that its replicas share', () => {
  const [first, second] = [start(), start()];
  const named = (all) => all.map(({ handlerName, trigger }) => [handlerName, trigger.isTemporary]);
  expect([named(first), named(second)]).toEqual(
    Array(2).fill([
      ['shop.on(ada@example.com)', false],
      ['shop.on(ada@example.com)', false],
      ['shop.on(paid)', true],
    ]),
  );
  expect(first.map(({ id }, at) => id === second[at].id)).toEqual([true, true, false]);
  expect(first[0].id).not.toBe(first[1].id);
});

test('a listener that was removed does not get an event that was on its way', () => {
  const [registry, heard] = [new ApiRegistry(), []];
  const off = new Subscriptions(registry).on('paid', (payload) => heard.push(payload));
  const [api] = registry.index.apis;

  api.handle({ payload: 1 }, undefined as any);
  off();
  api.handle({ payload: 2 }, undefined as any);

  expect(heard).toEqual([1]);
});
