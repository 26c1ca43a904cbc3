import type { MemberRecord } from './member-records.js';

/**
 * The members that an ingress probes, so that each is probed about once however many ingresses there are. Each takes its
 * own replicas and the oldest ingress. That one takes the rest, as do all while it is silent.
 */
export function watchedBy(
  ingress: string,
  live: readonly MemberRecord[],
  isSilent: (member: string) => boolean,
): MemberRecord[] {
  const ingresses = live
    .filter(({ role, state }) => role === 'ingress' && state === 'serving')
    .sort((a, b) => a.joinedAt - b.joinedAt || a.id.localeCompare(b.id))
    .map(({ id }) => id);
  const [oldest = ingress] = ingresses;
  const takesRest = oldest === ingress || isSilent(oldest);
  return live.filter(({ id, supervisor = '' }) =>
    ingresses.includes(supervisor) ? supervisor === ingress : id === oldest || takesRest,
  );
}

/** An ingress sees its own replica exit. That one is frozen matters only if another could take its calls. */
export function isUrgent(
  { id, supervisor, plugins }: MemberRecord,
  ingress: string,
  live: readonly MemberRecord[],
): boolean {
  const isPeer = (other: MemberRecord): boolean =>
    other.id !== id && Object.keys(plugins).some((name) => Object.hasOwn(other.plugins, name));
  return supervisor !== ingress || live.some(isPeer);
}
