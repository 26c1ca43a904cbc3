import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { Plugin } from 'framex';
import { expect, test } from 'vitest';
import { startApp } from '../support/app.js';
import { folderWith, writeFiles } from '../support/folder.js';
import { inBothModes } from '../support/modes.js';
import { fixture, framex, ROOT, run } from '../support/process.js';

const PLUGINS = fixture('declared-events.ts');
const LOAD = ['--load-plugins', PLUGINS];

inBothModes([PLUGINS], {}, (service) => {
  const emit = (topic: string, payload?: unknown, api = 'declared') =>
    service.data(`/api/v1/${api}`, { json: { topic, payload } });

  test('listeners get a declared payload as it was parsed, and nothing that is refused', async () => {
    expect([
      await emit('order.paid', { id: 1, secret: true }),
      await emit('order.sent', { id: 2, secret: true }),
      await emit('order.noted'),
      await emit('order.other', 5, 'undeclared'),
    ]).toEqual(Array(4).fill('sent'));
    expect([
      await emit('order.piad', { id: 1 }),
      await emit('order.paid', { id: 3, lines: [{}] }),
      await emit('order.paid'),
      await emit('order.sent', { id: 'x' }),
    ]).toEqual([
      'EVENT_NOT_DECLARED: Plugin "orders" emitted "order.piad" without declaring it. Did you mean "order.paid"?',
      expect.stringMatching(/^EVENT_INVALID: .*"order.paid".*lines.0.sku: Field required/),
      expect.stringMatching(/^EVENT_INVALID: .*the payload: Input should be an object/),
      expect.stringMatching(/^EVENT_INVALID: .*id: Invalid input/),
    ]);
    await expect
      .poll(() => service.data('/api/v1/heard'))
      .toEqual({
        'order.paid': { id: 1, currency: 'EUR', lines: [] },
        'order.sent': { id: 2 },
        'order.noted': null,
        'order.other': 5,
      });
    expect(service.seen.output).not.toContain('ERROR');
  });

  test.each(['limited', 'through'])("a hook's refusal has its headers at /%s", async (path) => {
    const { status, headers } = await service.send(`/api/v1/${path}`);
    expect([status, headers.get('retry-after')]).toEqual([429, '30']);
  });
});

test.each([
  [['a'], 'is a list'],
  [{ 'a.*': Object }, 'with no "*"'],
  [{ a: undefined }, 'neither a class nor a schema'],
])('emits: %j fails the boot', async (emits: any, problem) => {
  @Plugin({ name: 'wrong', version: '1', emits })
  class Wrong {}
  await expect(startApp({ plugins: [Wrong] })).rejects.toThrow(problem);
});

test('the check warns of a listener that no topic matches, and fails on a change that breaks one', async () => {
  const cwd = folderWith();
  await framex(['contract', '--out', 'contract.json', ...LOAD], { cwd });
  const contract = JSON.parse(readFileSync(join(cwd, 'contract.json'), 'utf8'));
  const [noted] = contract.events;
  contract.events.push({ ...noted, topic: 'order.lost' });
  contract.events.splice(
    contract.events.findIndex(({ topic }) => topic === 'order.sent'),
    1,
  );
  contract.schemas.orders.OrderPaid.properties.total = { type: 'integer' };
  writeFiles(cwd, { 'earlier.json': JSON.stringify(contract) });

  const check = async (file: string) =>
    (await framex(['check', '--json', '--contract', file, ...LOAD], { cwd })).json();
  expect(await check('contract.json')).toMatchObject({
    passed: true,
    warnings: [
      'mail.MailPlugin.miss listens to "order.payed", which no plugin has in its emits. Did you mean "order.paid"?',
    ],
  });
  expect((await check('earlier.json')).breaks).toEqual([
    { api: 'event order.paid', change: 'payload.total is removed', callers: ['mail'] },
    { api: 'event order.lost', change: 'it is no longer declared', callers: ['mail'] },
  ]);
});

test('with generated types, a wrong topic or payload does not compile', async () => {
  // Inside the package, where `framex` resolves to the build.
  const cwd = join(ROOT, 'test/.output/event-types');
  const wrong = [
    "bus.emit('order.piad', { id: 1 })",
    "bus.emit('order.paid', { id: 'a' })",
    "bus.emit('order.paid')",
    "bus.emit('order.sent', 5)",
    "bus.on('order.sent', (payload) => payload.total)",
    "bus.on('order.sent', (payload: { id: string }) => payload)",
  ];
  rmSync(cwd, { recursive: true, force: true });
  writeFiles(cwd, {
    'apis.d.ts': (await framex(['types', ...LOAD], { cwd: folderWith() })).stdout,
    'tsconfig.json': JSON.stringify({
      compilerOptions: {
        strict: true,
        noEmit: true,
        module: 'nodenext',
        skipLibCheck: true,
        types: ['node'],
        experimentalDecorators: true,
      },
    }),
    'use.ts': `import { type EventPayload, OnBusEvent, type PluginBus } from 'framex';
      declare const bus: PluginBus, any: string;
      await Promise.all([bus.emit('order.paid', { id: 1 }), bus.emit('order.noted'), bus.emit(any, 5)]);
      bus.on('order.paid', ({ currency }) => currency.length);
      bus.on('order.*', (payload: { id: number }) => payload.id);
      bus.on<number>(any, (payload) => payload + 1);
      export const mock: PluginBus = { emit: async (_topic: string, _payload?: unknown) => undefined, on: () => () => undefined };
      export class Listeners {
        @OnBusEvent('order.paid', { durable: true }) a(order: EventPayload<'order.paid'>, topic: string) {}
        @OnBusEvent('order.sent') b() {}
        @OnBusEvent('order.*') c(payload: Date) {}
        // @ts-expect-error
        @OnBusEvent('order.sent') d(order: { total: number }) {}
      }
      ${wrong.map((line) => `// @ts-expect-error\nvoid ${line};`).join('\n')}`,
  });
  expect(
    (await run(process.execPath, [`${ROOT}node_modules/typescript/bin/tsc`], { cwd })).output,
  ).toBe('');
});
