import { expect, test } from 'vitest';
import { scopesOf } from './claims.js';

test.each([true, { 1: 'example.com' }, { 1: 'example.com', 2: 'example.org' }])(
  'a key with the value %j is a right',
  (admin) => expect(scopesOf({ roles: { admin, guest: false } }, ['roles'])).toEqual(['admin']),
);

test.each([
  [false],
  ['false'],
  ['denied'],
  [null],
  [0],
  [''],
  [[]],
  [['read']],
  [{}],
  [{ granted: false }],
  [{ granted: 'false' }],
  [{ level: 'none' }],
  [{ roles: ['viewer'] }],
])('a key with the value %j is no right', (admin) =>
  expect(scopesOf({ roles: { admin } }, ['roles'])).toEqual([]),
);
