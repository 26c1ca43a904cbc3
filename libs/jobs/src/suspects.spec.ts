import { expect, test } from 'vitest';
import { isBlamed, isTooClose, mayBegin } from './suspects.js';

/** A run that has been at work for so many seconds, or has not begun. */
const run = (losses: number, seconds?: number): any => ({
  job: { losses },
  isOver: false,
  beganAt: seconds === undefined ? undefined : performance.now() - seconds * 1000,
});

test.each([
  [0, 0, 0, true],
  [1, 1, 0, false],
  [0, 1, 1, false],
  [0, 6, 4, true],
  [4, 6, 0, true],
])(
  'beside a job with %i losses that began %i s ago, one with %i may begin: %s',
  (losses, seconds, own, may) => {
    expect(mayBegin([run(losses, seconds)], run(own))).toBe(may);
  },
);

test('suspects keep further apart with each loss, unless the first has ended', () => {
  expect(isTooClose([run(1, 6)], run(1))).toBe(false);
  expect(isTooClose([run(1, 6)], run(2))).toBe(true);
  expect(isTooClose([run(9, 321)], run(1))).toBe(false);
  expect(isTooClose([{ ...run(3, 1), isOver: true }], run(3))).toBe(false);
});

test.each([
  [0, undefined, true],
  [1, 0, false],
  [2, 0, true],
  [2, 1, false],
])('a job with %i losses, beside one with %s, is blamed: %s', (losses, beside, blamed) => {
  expect(isBlamed(run(losses).job, beside)).toBe(blamed);
});
