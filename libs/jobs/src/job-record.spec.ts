import fc from 'fast-check';
import { expect, test } from 'vitest';
import { claimed, createJob, failed, givenBack, handedBack, lost } from './job-record.js';

const fault = { status: 503, code: 'X', message: 'no' };
const jobWith = (attempts: number) =>
  createJob({ owner: 'a', api: 'b' }, { argsJson: '{}', context: {} }, { attempts }, 0).record;
const ENDINGS = {
  fails: (job) => failed(job, fault, 0),
  kills: (job) => lost(job, fault, true, 0),
  'is lost in company': (job) => lost(job, fault, false, 0),
  'is given back': (job) => givenBack(job, 0),
  'is handed back': (job) => handedBack(job, 'no', 0),
};

/** The endings that it goes through before it has failed, and whether it has. */
function live(attempts: number, endings: string[]) {
  let job = jobWith(attempts);
  const lived = endings.filter(
    (ending) => job.state === 'waiting' && (job = ENDINGS[ending](claimed(job, 'r', 0))),
  );
  const times = (...names: string[]) => lived.filter((each) => names.includes(each)).length;
  return { times, hasFailed: job.state === 'failed' };
}

const endingsOf = (...names: string[]) => fc.array(fc.constantFrom(...names), { maxLength: 12 });

test('each failure of its own costs a job an attempt', () => {
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 4 }),
      endingsOf(...Object.keys(ENDINGS)),
      (attempts, endings) => {
        const { times, hasFailed } = live(attempts, endings);
        expect(times('fails', 'kills')).toBeLessThanOrEqual(hasFailed ? attempts : attempts - 1);
      },
    ),
  );
});

test('a job that kills no process pays for nothing else', () => {
  const endings = endingsOf('fails', 'is lost in company', 'is given back', 'is handed back');
  fc.assert(
    fc.property(fc.integer({ min: 2, max: 4 }), endings, (attempts, given) => {
      const { times, hasFailed } = live(attempts, given);
      fc.pre(times('is lost in company') < 5);
      expect(hasFailed).toBe(times('fails') === attempts);
    }),
  );
});

test.each([
  [1, 1],
  [2, 5],
  [7, 7],
])('a job with %i attempts that is always lost in company begins %i times', (attempts, begins) => {
  const ending = 'is lost in company';
  expect(live(attempts, Array(20).fill(ending)).times(ending)).toBe(begins);
});

test.each([
  [{ 'Retry-After': '30' }, 30, 30],
  [{ 'retry-after': '86400' }, 86_400, 86_400],
  [{ 'Retry-After': new Date(Date.now() + 3_600_000).toUTCString() }, 1800, 3600],
  [{ 'Retry-After': '1e999' }, 1e10, 1e10],
  ...['0', '-5', 'soon', ''].map((value) => [{ 'Retry-After': value }, 1, 1.25] as const),
])('after a failure with %j, the pause is from %d to %d seconds', (headers, least, most) => {
  const { at } = failed(claimed(jobWith(2), 'r', 0), { ...fault, headers }, 0);
  expect(at / 1000).toSatisfy((seconds) => seconds >= least && seconds <= most);
});
