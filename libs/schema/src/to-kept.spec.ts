import { Exclude, instanceToPlain } from 'class-transformer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { toKeptJson } from './to-kept.js';

test('JSON stays as it is', () => {
  fc.assert(
    fc.property(fc.jsonValue(), (value) => {
      expect(toKeptJson(value)).toBe(JSON.stringify(value));
    }),
  );
});

class Hiding {
  @Exclude() password = 'secret';
  toJSON() {
    return instanceToPlain(this);
  }
}
class Masking {
  id = 1;
  iban = 'DE89';
  toJSON() {
    return { ...this, iban: '****' };
  }
}
class Renaming {
  _id = 7;
  _balance = 100;
  toJSON() {
    return { id: this._id };
  }
}
class Wallet {
  owner = 'ada';
  #cents = 5;
  balance() {
    return this.#cents;
  }
}

test.each([
  [new Hiding(), 'The toJSON of Hiding leaves out or changes "password"'],
  [new Masking(), 'The toJSON of Masking leaves out or changes "iban"'],
  [new Renaming(), 'leaves out or changes "_balance"'],
  [new Wallet(), 'the private fields of Wallet'],
  [{ cause: Object.assign(new Error('lost'), { code: 1 }) }, 'the Error in "cause"'],
  [{ done: () => 1 }, 'a function in "done"'],
  [() => 1, 'a function.'],
  [{ id: 1n }, 'a BigInt in "id"'],
  [
    new Map<unknown, number>([
      [1, 1],
      ['1', 2],
    ]),
    "this Map's keys",
  ],
])('what JSON would lose is refused: %#', (value, message) => {
  expect(() => toKeptJson(value)).toThrow(message);
});

test('a toJSON that loses nothing is used, and methods are no data', () => {
  class Model {
    dataValues = { id: 1 };
    toJSON() {
      return this.dataValues;
    }
  }
  class Adding {
    at = new Date(0);
    toJSON() {
      return { at: this.at.toISOString(), year: 1970 };
    }
  }
  class Bound {
    id = 2;
    save = () => this.id;
  }
  expect(JSON.parse(toKeptJson([new Model(), new Adding(), new Bound(), new URL('a:b')]))).toEqual([
    { id: 1 },
    { at: '1970-01-01T00:00:00.000Z', year: 1970 },
    { id: 2 },
    'a:b',
  ]);
});
