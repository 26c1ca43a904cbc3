import fc from 'fast-check';
import { expect, test } from 'vitest';
import { findMisses } from './find-misses.js';
import { ruleTableOf } from './rule-table.js';

const meant = (pattern: string, template: string) =>
  findMisses([pattern], [template], '/shop')[0]?.meant;

test.each([
  ['/admin/users', '/api/v1/admin/users', '/api/v1/admin/users'],
  ['/admin/*', '/api/v1/admin/users', '/api/v1/admin/*'],
  ['/api/v1/admin/usres', '/api/v1/admin/users', '/api/v1/admin/users'],
  ['/api/admin/users', '/api/v1/admin/users', '/api/v1/admin/users'],
  ['/api/v1/admin', '/api/v1/admin/users', '/api/v1/admin/*'],
  ['/api/v1/users', '/users', '/users'],
  ['/shop/api/v1/users', '/api/v1/users', '/api/v1/users'],
  ['/orders/:id', '/api/v1/orders/{id}', '/api/v1/orders/{id}'],
  ['/api/v2/*', '/api/v1/echo', undefined],
  ['/api/v1/echo_model', '/api/v1/echo', undefined],
  ['/api/v1/base/*', '/api/v1/echo', undefined],
  ['/socket.io/*', '/{id}', undefined],
])('the rule %s, beside the route %s, was meant as %s', (pattern, template, expected) => {
  expect(meant(pattern, template)).toBe(expected);
});

const word = fc.string({ unit: fc.constantFrom(...'abcdefgh'), minLength: 3, maxLength: 8 });
const words = fc.array(word, { minLength: 1, maxLength: 3 });

test('a rule that lacks one letter, or the prefix, is found, and its correction covers the route', () => {
  fc.assert(
    fc.property(words, fc.nat(), fc.boolean(), (parts, at, lacksPrefix) => {
      const route = `/api/v1/${parts.join('/')}`;
      const typed = parts.with(at % parts.length, parts[at % parts.length].slice(1)).join('/');
      const rule = meant(lacksPrefix ? `/${parts.join('/')}` : `/api/v1/${typed}`, route);
      expect(ruleTableOf([[rule, true]]).find(route)).toBeDefined();
    }),
  );
});

test('a wildcard that closes covers its own folder, and a public one does not', () => {
  fc.assert(
    fc.property(words, word, (parts, more) => {
      const folder = `/${parts.join('/')}`;
      const covered = (value) =>
        [folder, `${folder}/`, `${folder}/${more}`, folder + more].map(
          (path) => ruleTableOf([[`${folder}/*`, value]]).find(path) !== undefined,
        );
      expect(covered(true)).toEqual([true, true, true, false]);
      expect(covered(undefined).filter((_, index) => index !== 1)).toEqual([false, true, false]);
    }),
  );
});
