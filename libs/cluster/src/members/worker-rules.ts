import { Logger } from '@nestjs/common';
import type { FramexSettings } from '#config';
import { failure } from '#core';
import { type PathRules, ruleTableOf } from '#paths';
import type { MemberRecord } from './member-records.js';

type Table = PathRules<true | undefined>;

function tableOf(closed: readonly string[], open: readonly string[]): Table {
  return ruleTableOf([
    ...open.map((pattern) => [pattern, undefined] as const),
    ...closed.map((pattern) => [pattern, true as const] as const),
  ]);
}

function closingRule(table: Table, path: string): string | undefined {
  return table.findAll(path).find(({ value }) => value)?.pattern;
}

/** Only an ingress checks keys and tokens. So it must not relay, with no check, what a worker's own rules close. */
export class WorkerRules {
  private readonly logger = new Logger('Cluster');
  private readonly own: Table;
  private readonly tables = new WeakMap<MemberRecord, Table>();
  private readonly said = new Set<string>();

  constructor(private readonly auth: FramexSettings['auth']) {
    this.own = tableOf(Object.keys(auth.rules), auth.public ?? []);
  }

  /** The member's rule that closes a path, if no rule of ours does, nor opens it as exactly. */
  unmet(member: MemberRecord, path: string): string | undefined {
    const { closed = [], open = [] } = member.rules ?? {};
    if (!closed.length || closingRule(this.own, path) !== undefined) return undefined;
    const table =
      this.tables.get(member) ?? tableOf(closed, [...(this.auth.public ?? []), ...open]);
    this.tables.set(member, table);
    return closingRule(table, path);
  }

  refusal({ pid, host }: MemberRecord, rule: string): Error {
    if (!this.said.has(rule))
      this.logger.error(
        `The worker ${pid} on ${host} has the auth rule "${rule}", but only an ingress checks rules, and this one has none for it. So those routes give 503. In [auth.rules] of each ingress, add: "${rule}" = ["<its key>"]. If they are meant to be open, add: "${rule}" = "public"`,
      );
    this.said.add(rule);
    return failure(
      'GUARD_MISSING',
      'The worker of this route has an auth rule that the ingress lacks',
    );
  }
}
