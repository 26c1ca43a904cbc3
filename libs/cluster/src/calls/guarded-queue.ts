import type { ApiDescription, AppWidePart } from '#core';
import type { MemberRecord } from '../members/member-records.js';
import { guardMissing, missingFrom, type RequiredParts } from '../members/required-parts.js';
import { routePathsOf } from '../members/route-paths.js';
import type { WorkerRules } from '../members/worker-rules.js';
import { noReplica } from '../wire/channels.js';
import type { Queue } from '../wire/destination.js';

/** What an API's HTTP request must not get past. */
export interface Guards {
  readonly required: RequiredParts;
  readonly rules: WorkerRules;
}

/**
 * Gives the queue for an HTTP request to a path. It goes only to a member that has every app-wide part that
 * covers it, and no auth rule that has gone unchecked.
 */
export function guardedQueue(
  queue: Queue,
  description: ApiDescription,
  { required, rules }: Guards,
  { serving, hosting }: Record<'serving' | 'hosting', () => MemberRecord[]>,
): (path: string) => Queue {
  const routes = routePathsOf(description);
  const needed = (): AppWidePart[] => (routes.length ? required.covering(routes) : []);
  return (path) => ({
    ...queue,
    takers() {
      const parts = needed();
      const fits = (member: MemberRecord): boolean =>
        !missingFrom(member, parts).length && rules.unmet(member, path) === undefined;
      return serving()
        .filter(fits)
        .map(({ id }) => id);
    },
    refusal() {
      const parts = needed();
      const missing = serving()
        .map((member) => missingFrom(member, parts))
        .find((some) => some.length);
      if (missing) return guardMissing(missing);
      for (const member of hosting()) {
        const rule = rules.unmet(member, path);
        if (rule !== undefined) return rules.refusal(member, rule);
      }
      // The broker's own pick might be a member that has only just joined, and lacks a part.
      return parts.length ? noReplica(queue) : undefined;
    },
  });
}
