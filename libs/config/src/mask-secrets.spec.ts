import { expect, test } from 'vitest';
import { maskText } from './mask-secrets.js';

test.each([
  ['no route to postgres://me:hunter2@db/shop', 'no route to postgres://[hidden]@db/shop'],
  ['login me:hunter2@db failed', 'login [hidden]@db failed'],
  ['GET /a?sig=hunter2&b=1 failed', 'GET /a?sig=[hidden]&b=[hidden] failed'],
  ['Host=db;Password=hunter2;Port=1', 'Host=db;Password=[hidden];Port=1'],
  ['{"user":"me","password":"hunter \\" 2"}', '{"user":"me","password":"[hidden]"}'],
  ["{ passwd: 'hunter 2' }", "{ passwd: '[hidden]' }"],
  ['sent Bearer hunter2', 'sent Bearer [hidden]'],
])('%s is masked', (text, masked) => {
  expect(maskText(text)).toBe(masked);
});

test("a stack's frames stay readable", () => {
  const stack = `Error: no mail for ada@example.com
    at Router.run (file:///app/node_modules/@nestjs/core/router.js:1:2)
    at next (/app/node_modules/@nestjs/core/next.js:3:4)
    at node:internal/process/task_queues:95:5`;
  expect(maskText(stack)).toBe(stack);
});

test('a very long text is cut, and no half of a secret is left at the cut', () => {
  const masked = maskText(`${'a '.repeat(7990)}x://me:hunter2hunter@db ${'b '.repeat(9000)}`);
  expect([masked.includes('hunter'), masked.length < 16_000]).toEqual([false, true]);
});
