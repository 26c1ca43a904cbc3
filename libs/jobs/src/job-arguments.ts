import { changesOf, type Changes, findNewChange } from '#common';
import { type Api, type Args, Call, faultOf, matchesPattern, type RuntimeHost } from '#core';
import type { JobInput } from './job-record.js';

// A job's arguments are checked when it is made and bound when it runs, perhaps by another version of the code.

/** How long a replica gets to check a job's arguments. */
const CHECK_SECONDS = 1;

/** This process would change or refuse arguments that were accepted when the job was made. */
export class UnfitArguments extends Error {
  constructor(reason: string) {
    super(
      `The code that is running cannot take the job's arguments as they were accepted: ${reason}`,
    );
  }
}

/** Throws if the API refuses them. Gives nothing if its process is away or busy, and they are then checked when the job runs. */
export async function acceptArguments(
  api: Api,
  args: Args,
  { dispatcher }: RuntimeHost,
): Promise<JobInput['accepted']> {
  const bound = await api.bind(args);
  if (!api.check) return { changes: changesOf(args, bound) };
  const call = Call.root(dispatcher, {
    ...Call.current()?.contextWithUser,
    timeout: CHECK_SECONDS,
  });
  try {
    return { changes: ((await api.check(bound, call)) as Changes | null) ?? undefined };
  } catch (error) {
    if (faultOf(error).status < 499) throw error;
    return undefined;
  } finally {
    call.end();
  }
}

/** As `api.bind`, but throws {@link UnfitArguments} where that would do more to them than the check did. */
export async function bindWhole(
  api: Api,
  { args, accepted }: JobInput,
  host: RuntimeHost,
): Promise<Args> {
  if (api.description.trigger?.on === 'event' && !hears(api, String(args.topic), host))
    throw new UnfitArguments(`it does not listen to "${String(args.topic)}"`);
  let bound: Args;
  try {
    bound = await api.bind(args);
  } catch (error) {
    const { status, message } = faultOf(error);
    throw accepted && status < 499 ? new UnfitArguments(message) : error;
  }
  const found = accepted && findNewChange(changesOf(args, bound), accepted.changes);
  if (found) throw new UnfitArguments(`${found.path.join('.')} would be ${found.change}`);
  return bound;
}

/** By any decorator of the listener's method, since their order may have changed. */
function hears({ description }: Api, topic: string, { registry }: RuntimeHost): boolean {
  return registry.index
    .triggeredBy('event')
    .some(
      ({ api, trigger }) =>
        api.description.handlerName === description.handlerName &&
        matchesPattern(trigger.topic, topic),
    );
}
