import { Logger } from '@nestjs/common';
import type { MemberRecord } from './member-records.js';

/** Gives a check that warns, once for each, of members that keep the store elsewhere than this one does. */
export function splitStoreCheck(hasDatabase: boolean): (members: MemberRecord[]) => void {
  let known = new Set<string>();
  return (members) => {
    const others = members.filter((member) => (member.hasDatabase ?? false) !== hasDatabase);
    for (const { role, host, pid } of others.filter(({ id }) => !known.has(id)))
      new Logger('Cluster').warn(
        `The ${role} ${pid} on ${host} has ${hasDatabase ? 'no database.url, and this process has one' : 'a database.url, and this process has none'}. They share no store and no jobs. Give every process the same.`,
      );
    known = new Set(others.map(({ id }) => id));
  };
}
