import { isDeepStrictEqual } from 'node:util';
import type { CallContext } from '#core';
import type { JobInput, StoredJob } from './job-record.js';

/** How a stored job is not the call that is asked for, if it is not. Its result would then be wrong, or another's. */
export function differenceOf(
  known: StoredJob,
  argsJson: string,
  { user }: CallContext,
): string | undefined {
  const { args } = JSON.parse(known.input) as JobInput;
  if (!isDeepStrictEqual(args, JSON.parse(argsJson))) return 'other arguments';
  if (known.record.user === undefined) return undefined;
  const asking = user && 'json' in user ? user.json : 'null';
  return isDeepStrictEqual(personOf(known.record.user), personOf(asking))
    ? undefined
    : 'another user';
}

/** A token's other claims change when it is renewed. */
function personOf(json: string): unknown {
  const user: unknown = JSON.parse(json);
  const { iss, sub } = Object(user) as Record<string, unknown>;
  return sub === undefined ? user : { iss, sub };
}
