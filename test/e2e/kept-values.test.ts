// What the store, a job and an event accept comes back as "What JSON keeps" in docs/values.md says.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inBothModes } from '../support/modes.js';
import { fixture } from '../support/process.js';

const REFUSED = ['nan', 'infinity', 'gap', 'invalid', 'pattern'];

const { account: accounts } = fc.letrec((tie) => ({
  account: fc.record({ is: fc.constant('account'), items: tie('items') }),
  items: fc.array(tie('value'), { maxLength: 3 }),
  value: fc.oneof(
    { maxDepth: 3 },
    {
      weight: 8,
      arbitrary: fc.oneof(
        fc.record({
          is: fc.constant('json'),
          value: fc.oneof(
            fc.string({ unit: 'binary' }),
            fc.double({ min: -1e15, max: 1e15, noNaN: true }).map((number) => number + 0),
            fc.constantFrom(null, true, { $bytes: 'AA==' }, '\0\ud800'),
          ),
        }),
        fc.record({ is: fc.constant('date'), value: fc.nat() }),
        fc.record({ is: fc.constant('bytes'), value: fc.stringMatching(/^([\da-f]{2}){0,4}$/) }),
      ),
    },
    { weight: 1, arbitrary: fc.record({ is: fc.constantFrom(...REFUSED) }) },
    {
      weight: 8,
      arbitrary: fc.record({
        is: fc.constantFrom('list', 'set', 'record', 'map', 'account'),
        items: tie('items'),
      }),
    },
  ),
}));

/** A job's argument that is typed by the class has it at the top, and any JSON below. */
function expected({ is, value, items = [] }, way: string) {
  const parts = items.map((item) => expected(item, way === 'typed' ? 'untyped' : way));
  const isWhole = way === 'store' || way === 'typed';
  const record = () => Object.fromEntries(parts.map((part, index) => [`k${index}`, part]));
  return {
    json: () => value,
    date: () => new Date(value).toISOString(),
    bytes: () => (way === 'store' ? Buffer.from(value, 'hex').toJSON() : { hex: value }),
    list: () => parts,
    set: () => parts.map((part) => [part]),
    record,
    map: record,
    account: () => ({
      ...(isWhole ? { secret: 'secret', iban: 'real' } : { iban: 'masked' }),
      rest: parts,
    }),
  }[is]();
}

const isRefused = ({ is, items = [] }) => REFUSED.includes(is) || items.some(isRefused);

inBothModes([fixture('kept')], {}, (service) => {
  test.each(['store', 'typed', 'untyped', 'event', 'durable'])(
    'a value comes back as the manual says, or is refused by name: %s',
    async (way) => {
      const outcomes = new Set();
      await fc.assert(
        fc.asyncProperty(accounts, async (recipe: any) => {
          const { arrived, refused } = await service.data('/api/v1/send', {
            json: { way, recipe },
          });
          outcomes.add(refused === undefined);
          if (isRefused(recipe)) expect(refused).toMatch(/JSON cannot carry .* in "(rest|k\d)"/);
          else expect(refused ?? JSON.parse(arrived)).toEqual(expected(recipe, way));
        }),
        { numRuns: fc.readConfigureGlobal().numRuns! * 0.3 },
      );
      expect(outcomes.size).toBe(2);
    },
  );
});
