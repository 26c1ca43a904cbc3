import * as cv from 'class-validator';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Issues } from '../issue.js';
import { checksOf } from './class-checks.js';
import { RuleRunner } from './rule-runner.js';

const own = (name, validate, options?) =>
  cv.ValidateBy(
    { name, validator: { validate, defaultMessage: () => `$property: ${name}` } },
    options,
  );
const RULES = [
  () => cv.IsString(),
  () => cv.IsInt({ each: true }),
  () => cv.Length(2, 3),
  () => cv.Min(1, { message: '$value is under $constraint1' }),
  () => cv.IsIn(['a', 1]),
  () => cv.ArrayUnique(),
  () => cv.IsDefined(),
  () => cv.IsOptional(),
  () => cv.ValidateIf((instance) => instance.f0 !== 'a'),
  () => own('same', (value, { object }) => value === object.f0),
  () => own('later', async (value) => value !== 1),
  () => own('eachLater', async (value) => value !== 'a', { each: true }),
];
const VALUES = [
  undefined,
  null,
  '',
  'a',
  'abc',
  0,
  1,
  2.5,
  true,
  [],
  [1, 1],
  ['a', 2],
  new Set([1, 'a']),
  {},
];

test("our run of a class's rules finds what class-validator's does", async () => {
  const field = fc.record({
    rules: fc.uniqueArray(fc.constantFrom(...RULES), { minLength: 1, maxLength: 3 }),
    value: fc.constantFrom(...VALUES),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(field, { minLength: 1, maxLength: 3 }), async (fields) => {
      class Dto {}
      const instance = new Dto();
      for (const [at, { rules, value }] of fields.entries()) {
        for (const rule of rules) rule()(Dto.prototype, `f${at}`);
        instance[`f${at}`] = value;
      }
      const issues = new Issues();
      const runner = new RuleRunner(issues);
      runner.check(checksOf(Dto), instance);
      await runner.settle();

      const theirs = (await cv.validate(instance)).flatMap(({ property, constraints = {} }) =>
        Object.values(constraints).map((message) => `${property} ${message}`),
      );
      expect(issues.list.map(({ loc, msg }) => `${loc.join()} ${msg}`).sort()).toEqual(
        theirs.sort(),
      );
    }),
  );
});
