import { type ApiSource, isTemporaryListener } from '#core';
import type { MemberRecord } from './member-records.js';

const STATES = ['serving', 'draining', 'starting', 'lost'];
/** Puts upstreams after every plugin, as they are on the ingress. */
const UPSTREAM_RANK = 1_000_000;

/**
 * The members' sources by key. Of two plugins that claim a route, the one that came first keeps it. Of two versions of one
 * plugin, the newer one that serves describes what both have. One that is leaving then keeps only the listeners of its
 * last calls, since a hook that it alone has could not be called.
 */
export function rankSources(
  members: readonly MemberRecord[],
  sourcesOf: (member: MemberRecord) => ApiSource[],
): Map<string, ApiSource> {
  const arrival = new Map<string, number>();
  for (const { owner } of members.toSorted((a, b) => a.joinedAt - b.joinedAt).flatMap(sourcesOf))
    if (!arrival.has(owner)) arrival.set(owner, arrival.size);

  const ranked = new Map<string, ApiSource>();
  const versions = new Map<string, number>();
  const served = new Set<string>();
  for (const member of members.toSorted(
    (a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state) || b.joinedAt - a.joinedAt,
  )) {
    const isLeaving = member.state === 'draining' || member.state === 'lost';
    for (const source of sourcesOf(member)) {
      const { key, owner, plugin, rank = 0 } = source;
      if (member.state === 'serving') served.add(owner);
      if (ranked.has(key)) continue;
      if (plugin && isLeaving && served.has(owner)) {
        const apis = source.apis.filter(({ description }) => isTemporaryListener(description));
        const rest = { ...source, key: `leaving:${key}`, plugin: undefined, rank: 0, apis };
        if (apis.length && member.state === 'draining') ranked.set(rest.key, rest);
        continue;
      }
      const better = versions.get(owner) ?? 0;
      versions.set(owner, better + 1);
      const place = plugin ? (arrival.get(owner) ?? 0) : UPSTREAM_RANK + rank;
      ranked.set(key, { ...source, rank: place + better / (better + 1) });
    }
  }
  return ranked;
}
