import * as cv from 'class-validator';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Conversion } from '../conversion.js';
import { ShapeReader } from '../shape-reader.js';
import { fillFlatDto } from './flat-dto.js';

const KINDS = [
  { type: String, rules: () => [], good: 'a' },
  { type: String, rules: () => [cv.IsString(), cv.MaxLength(3)], good: 'abc' },
  { type: String, rules: () => [cv.IsEmail()], good: 'a@example.com' },
  { type: Number, rules: () => [cv.IsNumber()], good: 1.5 },
  { type: Number, rules: () => [cv.IsInt()], good: 7 },
  { type: Number, rules: () => [cv.IsInt(), cv.Min(1)], good: 1 },
  { type: Boolean, rules: () => [cv.IsBoolean()], good: true },
];
const ODD = [
  undefined,
  null,
  '',
  '7',
  'abcd',
  'true',
  0,
  -0,
  1.5,
  2 ** 53,
  -(2 ** 60),
  1e21,
  NaN,
  Infinity,
  false,
  [],
  {},
];

test('a flat DTO is filled only as the full way would fill it', () => {
  const field = fc.record({
    kind: fc.constantFrom(...KINDS),
    isOptional: fc.boolean(),
    hasDefault: fc.boolean(),
  });
  let filled = 0;
  fc.assert(
    fc.property(fc.array(field, { minLength: 1, maxLength: 3 }), (fields) => {
      class Dto {
        constructor() {
          for (const [at, { kind, hasDefault }] of fields.entries())
            this[`f${at}`] = hasDefault ? kind.good : undefined;
        }
      }
      for (const [at, { kind, isOptional }] of fields.entries()) {
        Reflect.defineMetadata('design:type', kind.type, Dto.prototype, `f${at}`);
        for (const rule of [...kind.rules(), ...(isOptional ? [cv.IsOptional()] : [])])
          rule(Dto.prototype, `f${at}`);
      }
      const dto = new ShapeReader().ofDto(Dto);
      const good = Object.fromEntries(fields.map(({ kind }, at) => [`f${at}`, kind.good]));
      const odd = Object.keys(good).flatMap((name) =>
        ODD.map((value) => ({ ...good, [name]: value })),
      );

      for (const input of [good, { ...good, other: 1 }, ...odd]) {
        const fast = fillFlatDto(dto, input);
        if (!fast) continue;
        filled++;
        // An object with no prototype goes the full way.
        const conversion = new Conversion();
        const full = conversion.convertAt(
          [],
          dto,
          Object.assign(Object.create(null), input),
          false,
        );
        expect([fast, []]).toStrictEqual([full, conversion.issues.list]);
      }
    }),
  );
  expect(filled).toBeGreaterThan(200);
});

test("any text may be a field's name", () => {
  const name = fc.string({ unit: fc.constantFrom(...'a"\'`\\\n\u2028${}]'), minLength: 1 });
  fc.assert(
    fc.property(name, (key) => {
      class Dto {}
      Reflect.defineMetadata('design:type', String, Dto.prototype, key);
      cv.IsString()(Dto.prototype, key);
      expect({ ...fillFlatDto(new ShapeReader().ofDto(Dto), { [key]: 'a' }) }).toEqual({
        [key]: 'a',
      });
    }),
  );
});
