import { BootError, jsonWithBytes, messageOf, suggest } from '#common';
import {
  errorForOperator,
  type JobListOptions,
  type JobRecord,
  type JobService,
  JobsFeature,
  viewOf,
} from '#jobs';
import type { Flags } from '../flags.js';
import { withApp } from '../open-app.js';
import { print, table } from '../output.js';

export type JobFlags = Flags & JobListOptions & { plugin?: string };

const BATCH = 200;
const PAST = { retry: 'retried', cancel: 'cancelled', remove: 'removed' };

/** With no storage it fails, unless there is a way `without`. */
function withJobs(
  flags: Flags,
  work: (jobs: JobService) => Promise<void>,
  without?: () => void,
): Promise<void> {
  // It needs the storage, and no broker.
  return withApp({ ...flags, useCluster: false }, 'manage', async (app) => {
    const feature = app.get(JobsFeature);
    const jobs = await feature.find();
    if (jobs)
      return work(jobs).catch((error: unknown) => {
        throw new BootError(messageOf(error));
      });
    const none = `There are no jobs in ${feature.place}. If that is the wrong place, check the settings.`;
    if (!without) throw new BootError(none);
    process.stderr.write(`${none}\n`);
    without();
  });
}

/** `at` is when a waiting job is due, and else when it came into its state. */
function describe(job: JobRecord): ReturnType<typeof viewOf> & { plugin: string; at: string } {
  const error = job.error && errorForOperator(job.error);
  return { ...viewOf(job), error, plugin: job.owner, at: new Date(job.at).toISOString() };
}

export function listJobs(flags: JobFlags): Promise<void> {
  const { state, api, plugin: owner, limit = 100, after } = flags;
  if (limit < 1) throw new BootError('--limit must be 1 or more.');
  const show = (found: ReturnType<typeof describe>[]): void => {
    const rows = found.map((job) => [
      job.id,
      job.api,
      job.state,
      job.attempts,
      job.at,
      job.error?.message.slice(0, 80),
    ]);
    const more = found.length === limit ? `\nFor more, add: --after ${found.at(-1)?.id}` : '';
    print(flags, found, () =>
      rows.length
        ? table([['ID', 'API', 'STATE', 'ATTEMPTS', 'AT', 'ERROR'], ...rows]) + more
        : 'No job matches.',
    );
  };
  return withJobs(
    flags,
    async (jobs) => show((await jobs.list({ state, api, owner, limit, after })).map(describe)),
    () => show([]),
  );
}

export function showJob(id: string, flags: Flags): Promise<void> {
  return withJobs(flags, async (jobs) => {
    const record = await jobs.get(id);
    const [job] = record ? await jobs.storage.withInputs([record]) : [];
    if (!job) throw new Error(`There is no job ${id}.`);
    const { args, context } = jsonWithBytes.parse(job.input) as {
      args: object;
      context: { requestId?: string };
    };
    const shown = { ...describe(job.record), args, requestId: context.requestId };
    print(flags, shown, () =>
      table(Object.entries(shown).filter(([, value]) => value !== undefined)),
    );
  });
}

/** Those with these ids, or else all that the flags pick. */
export function changeJobs(
  action: keyof typeof PAST,
  ids: string[],
  flags: JobFlags,
): Promise<void> {
  const { state, api, plugin: owner } = flags;
  if (ids.length ? (state ?? api ?? owner) !== undefined : !state)
    throw new BootError(`Give either the ids of the jobs to ${action}, or --state.`);
  return withJobs(flags, async (jobs) => {
    const problems = [];
    let count = state ? await changeAll(jobs, action, { state, api, owner }) : 0;
    for (const id of ids) {
      const job = await jobs.get(id);
      if (job && (await jobs.change(action, [job]))) count++;
      else
        problems.push(
          job
            ? `The job ${id} is ${job.state}, and cannot be ${PAST[action]}.`
            : `There is no job ${id}.`,
        );
    }
    print(flags, { [PAST[action]]: count }, () => `${count} job(s) ${PAST[action]}.`);
    if (problems.length) throw new Error(problems.join('\n'));
  });
}

export function forgetListener(name: string, flags: Flags): Promise<void> {
  return withJobs(flags, async (jobs) => {
    const all = await jobs.storage.listeners();
    const named = all.filter(({ id, owner }) => name === id || name === owner);
    const names = all.map(({ id }) => id);
    if (!named.length)
      throw new Error(
        `No durable listener or its plugin is named "${name}".${suggest(name, names) || ` The listeners are: ${names.join(', ') || 'none'}.`}`,
      );
    const forgotten = named.map(({ id }) => id);
    await jobs.forget(forgotten);
    let removed = 0;
    for (const api of forgotten) removed += await changeAll(jobs, 'remove', { api });
    print(
      flags,
      { forgotten, removed },
      () => `Forgot ${forgotten.join(', ')}, and removed ${removed} job(s).`,
    );
  });
}

async function changeAll(
  jobs: JobService,
  action: keyof typeof PAST,
  filter: Parameters<JobService['list']>[0],
): Promise<number> {
  let count = 0;
  for (let after: string | undefined = ''; after !== undefined;) {
    const page = await jobs.list({ ...filter, after, limit: BATCH });
    count += await jobs.change(action, page);
    after = page[BATCH - 1]?.id;
  }
  return count;
}
