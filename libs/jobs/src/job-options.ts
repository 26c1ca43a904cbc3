import { suggest } from '#common';
import { MAX_SECONDS } from '#config';
import { JOB_STATES, type JobListOptions, type JobOptions } from './plugin-jobs.js';

type Rule = [holds: (value: unknown) => boolean, expected: string];

const COUNT: Rule = [
  (value) => Number.isSafeInteger(value) && Number(value) > 0,
  'a whole number above 0',
];
const PAUSE: Rule = [
  (value) => Number.isFinite(value) && Number(value) >= 0 && Number(value) <= 1e10,
  'a number of seconds from 0 to 1e10',
];
const TEXT: Rule = [(value) => typeof value === 'string', 'text'];

export const JOB_RULES: Record<keyof JobOptions, Rule> = {
  attempts: COUNT,
  backoff: PAUSE,
  delay: PAUSE,
  timeout: [
    (value) => typeof value === 'number' && value > 0 && value <= MAX_SECONDS,
    `a number of seconds, above 0 and up to ${MAX_SECONDS}`,
  ],
  key: [(value) => typeof value === 'string' && value !== '', 'text that is not empty'],
  onConflict: [(value) => value === 'keep', "'keep'"],
  user: [() => true, 'any JSON'],
};

export const LIST_RULES: Record<keyof JobListOptions, Rule> = {
  state: [
    (value) => JOB_STATES.some((state) => state === value),
    `one of ${JOB_STATES.join(', ')}`,
  ],
  api: TEXT,
  limit: COUNT,
  after: TEXT,
};

/** These are mistakes in the caller's code. `null` counts as left out. */
export function checkOptions<Options extends object>(
  options: Options | undefined,
  rules: Record<keyof Options, Rule>,
  subject: string,
): Partial<Options> {
  const given = Object.entries(options ?? {}).filter(
    ([, value]) => value !== undefined && value !== null,
  );
  for (const [name, value] of given) {
    if (!Object.hasOwn(rules, name))
      throw new TypeError(
        `"${name}" is no option of ${subject}.${suggest(name, Object.keys(rules)) || ` There are: ${Object.keys(rules).join(', ')}.`}`,
      );
    const [holds, expected] = rules[name as keyof Options];
    if (!holds(value))
      throw new TypeError(`The option "${name}" of ${subject} must be ${expected}.`);
  }
  return Object.fromEntries(given) as Partial<Options>;
}
