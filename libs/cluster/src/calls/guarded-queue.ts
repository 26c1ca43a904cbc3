import type { ApiDescription, AppWidePart } from '#core';
import type { MemberRecord } from '../members/member-records.js';
import { guardMissing, missingFrom, type RequiredParts } from '../members/required-parts.js';
import { routePathsOf } from '../members/route-paths.js';
import { noReplica } from '../wire/channels.js';
import type { Queue } from '../wire/destination.js';

/** The queue for an API's HTTP requests: they go only to a member that has every app-wide part that covers them. */
export function guardedQueue(
  queue: Queue,
  description: ApiDescription,
  required: RequiredParts,
  serving: () => MemberRecord[],
): Queue {
  const routes = routePathsOf(description);
  const needed = (): AppWidePart[] => (routes.length ? required.covering(routes) : []);
  return {
    ...queue,
    takers() {
      const parts = needed();
      if (!parts.length) return queue.takers();
      return serving()
        .filter((member) => !missingFrom(member, parts).length)
        .map(({ id }) => id);
    },
    refusal() {
      const parts = needed();
      if (!parts.length) return undefined;
      const members = serving();
      const missing = members
        .map((member) => missingFrom(member, parts))
        .find((some) => some.length);
      // Never the broker's own pick, which might be a member that has only just joined.
      return missing ? guardMissing(missing) : noReplica(queue);
    },
  };
}
