import { BootError } from '#common';
import type { MemberRecord } from './member-records.js';

/** Refuses to join members that keep the store and jobs elsewhere than this one would. */
export async function refuseSplitStore(
  hasDatabase: boolean,
  members: MemberRecord[],
  isRunning: (member: MemberRecord) => Promise<boolean>,
): Promise<void> {
  for (const member of members) {
    // One that was killed leaves its record behind.
    if (member.hasDatabase === hasDatabase || !(await isRunning(member))) continue;
    const { role, host, pid } = member;
    throw new BootError(
      `The ${role} ${pid} on ${host} has ${hasDatabase ? 'no database.url, and this process has one' : 'a database.url, and this process has none'}. They would share no store and no jobs. Give every process the same. To change it, stop them all first.`,
    );
  }
}
