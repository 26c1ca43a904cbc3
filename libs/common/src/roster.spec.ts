import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Roster } from './roster.js';

test('a roster has what a Set would, in the same order', () => {
  fc.assert(
    fc.property(fc.array(fc.option(fc.nat())), (steps) => {
      const [roster, model, seats] = [new Roster(), new Set(), []];
      for (const leaver of steps) {
        if (leaver === null || !seats.length) {
          model.add(seats.length);
          seats.push(roster.add(seats.length));
        } else {
          const index = leaver % seats.length;
          expect(seats[index].leave()).toBe(model.delete(index));
        }
        expect([roster.items, roster.isEmpty]).toEqual([[...model], !model.size]);
      }
    }),
  );
});
