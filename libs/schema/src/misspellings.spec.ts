import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Misspellings } from './misspellings.js';

const find = (given: string, declared: string, more = {}) =>
  new Misspellings({}).find({ [given]: 1 }, { properties: { [declared]: {} }, ...more })?.msg;

test('a name in another case, or with one slip of a finger, is found', () => {
  const words = fc.array(fc.stringMatching(/^[a-z]{3,6}$/), { minLength: 2, maxLength: 3 });
  fc.assert(
    fc.property(words, fc.nat(), (parts, place) => {
      const name = parts.join('_');
      const at = place % name.length;
      const slips = [name.toUpperCase(), parts.join('-'), name.slice(0, at) + name.slice(at + 1)];
      for (const slip of slips) expect(find(slip, name)).toContain(`Did you mean "${name}"?`);
      expect(find(name, name)).toBeUndefined();
    }),
  );
});

test('two letters that have changed places are found in a short name too', () => {
  expect(find('qyt', 'qty')).toContain('Did you mean');
});

test.each([
  ['createdAt', 'createdBy'],
  ['userId', 'user'],
  ['_id', 'id'],
  ['tag', 'tags'],
  ['address2', 'address1'],
])('%s is another field than %s', (given, declared) => {
  expect(find(given, declared)).toBeUndefined();
});

test('an object that takes any key has no misspelt one', () => {
  expect(find('dry_run', 'dryRun', { additionalProperties: {} })).toBeUndefined();
});

test('a value that contains itself ends the search', () => {
  const node = { $ref: '#/components/schemas/Node' };
  const value: any = {};
  Object.assign(value, { left: value, right: value });
  const misspellings = new Misspellings({ Node: { properties: { left: node, right: node } } });
  expect(misspellings.find(value, node)?.type).toBe('too_deep');
});
