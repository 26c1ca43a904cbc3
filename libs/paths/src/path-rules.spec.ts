import fc from 'fast-check';
import { expect, test } from 'vitest';
import { matchesPattern, matchSegment } from '#core';
import { spellingsOf } from '../../../test/support/spellings.js';
import { PathRules } from './path-rules.js';

const rulesOf = (...patterns: string[]) =>
  new PathRules(patterns.map((pattern) => [pattern, pattern] as const));
const letters = (...units: string[]) =>
  fc.string({ unit: fc.constantFrom(...units), maxLength: 8 });

test('an exact path beats a template, which beats the longest wildcard, in any order', () => {
  const patterns = ['/*', '/a/*', '/a/b/*', '/a/{x}', '/a/{x}.json', '/a/b', '/é'];
  fc.assert(
    fc.property(fc.shuffledSubarray(patterns, { minLength: patterns.length }), (order) => {
      const found = ['/a/b', '/a/c', '/a/c.json', '/a/b/c', '/a/c/d', '/a', '/ab/c', '/%c3%a9'].map(
        (path) => rulesOf(...order).find(path)?.value,
      );
      expect(found).toEqual(['/a/b', '/a/{x}', '/a/{x}.json', '/a/b/*', '/a/*', '/*', '/*', '/é']);
    }),
  );
});

test('a path that a URL parser reads as a protected one falls under its rule', () => {
  const rules = rulesOf('/api/secret', '/api/*');
  fc.assert(
    fc.property(
      spellingsOf('/api/secret').map((path) =>
        path.replace(/^http:\/\/[^/]+/, '').replace(/[?#].*/, ''),
      ),
      (path) => {
        const read = decodeURIComponent(new URL(`http://a${path}`).pathname)
          .toLowerCase()
          .replace(/\/$/, '');
        fc.pre(read === '/api/secret');
        expect(rules.findAll(path).map(({ value }) => value)).toContain('/api/secret');
      },
    ),
  );
});

test('any path at all is under /*', () => {
  fc.assert(
    fc.property(
      fc.string({ unit: 'binary' }),
      (rest) => void expect(rulesOf('/*').findAll(`/${rest}`)).toHaveLength(1),
    ),
  );
});

test('patterns and templates match as the regular expressions that they stand for', () => {
  fc.assert(
    fc.property(letters('a', 'b', '*'), letters('a', 'b'), (pattern, name) => {
      expect(matchesPattern(pattern, name)).toBe(
        new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(name),
      );
      expect(matchSegment(pattern.split('*'), name)).toEqual(
        new RegExp(`^${pattern.replaceAll('*', '(.+?)')}$`).exec(name)?.slice(1),
      );
    }),
    { numRuns: 3000 },
  );
});
