import { changesOf, findNewChange } from '#common';
import {
  type Acceptance,
  acceptanceOf,
  type Api,
  type Args,
  Call,
  declarationOf,
  faultOf,
  matchesPattern,
  type RuntimeHost,
} from '#core';
import type { JobInput } from './job-record.js';

// A job's arguments are checked when it is made and bound when it runs, perhaps by another version of the code.

/** How long a replica gets to check a job's arguments. */
const CHECK_SECONDS = 1;
/**
 * With the same schemas, a validator or a transform has other code, or depends on the time or on data.
 * Other processes get this long to take the job, and then it is bound as any call is.
 */
const DOUBT_MS = 15_000;

/** This process would change or refuse arguments that were accepted when the job was made. */
export class UnfitArguments extends Error {
  /** With `isLasting`, only other code will ever take them. */
  constructor(
    reason: string,
    readonly isLasting: boolean,
  ) {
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
): Promise<Acceptance | undefined> {
  const bound = await api.bind(args);
  if (!api.check) return acceptanceOf(api, args, bound);
  const call = Call.root(dispatcher, {
    ...Call.current()?.contextWithUser,
    timeout: CHECK_SECONDS,
  });
  try {
    return (await api.check(bound, call)) as Acceptance;
  } catch (error) {
    if (faultOf(error).status < 499) throw error;
    return undefined;
  } finally {
    call.end();
  }
}

/**
 * As `api.bind`, but throws {@link UnfitArguments} where that would do more to them than the check did.
 * `unfitMs` is how long the job has been handed back for that.
 */
export async function bindWhole(
  api: Api,
  { args, accepted }: JobInput,
  unfitMs: number,
  host: RuntimeHost,
): Promise<Args> {
  if (api.description.trigger?.on === 'event' && !hears(api, String(args.topic), host))
    throw new UnfitArguments(`it does not listen to "${String(args.topic)}"`, true);
  const isRedeclared = accepted?.declaration !== declarationOf(api).digest;
  if (!accepted || (!isRedeclared && unfitMs > DOUBT_MS)) return api.bind(args);

  let bound: Args;
  try {
    bound = await api.bind(args);
  } catch (error) {
    const { status, message } = faultOf(error);
    throw status < 499 ? new UnfitArguments(message, isRedeclared) : error;
  }
  const now = isRedeclared ? acceptanceOf(api, args, bound) : undefined;
  const found =
    findNewChange(now?.undeclared, accepted.undeclared) ??
    findNewChange(now ? now.changes : changesOf(args, bound), accepted.changes);
  if (!found) return bound;
  throw new UnfitArguments(`${found.path.join('.')} would be ${found.change}`, isRedeclared);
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
