import { addSnapshots, type Snapshot } from './metrics.js';

/** So many departed members are remembered one by one, since one may come back with the same counts. */
const MAX_DEPARTED = 200;

/** What each member has counted. One that is silent or gone keeps its last counts, so that totals never fall. */
export class ClusterCounts {
  private readonly latest = new Map<string, Snapshot>();
  private readonly departed = new Set<string>();
  private retired: Snapshot = {};

  /** Gives the totals. Only those who have answered count for the calls in flight. */
  update(answers: ReadonlyMap<string, Snapshot>, live: ReadonlySet<string>): Snapshot {
    for (const each of [...this.latest.values()].flatMap((snapshot) => Object.values(snapshot)))
      Object.assign(each, { inFlight: 0, queued: 0 });
    for (const [id, snapshot] of answers) this.latest.set(id, snapshot);
    for (const [id, snapshot] of this.latest)
      if (live.has(id)) this.departed.delete(id);
      else this.depart(id, snapshot);
    return addSnapshots([this.retired, ...this.latest.values()]);
  }

  depart(member: string, last: Snapshot): void {
    this.latest.set(member, last);
    const [oldest = ''] = this.departed.add(member);
    if (this.departed.size <= MAX_DEPARTED) return;
    this.retired = addSnapshots([this.retired, this.latest.get(oldest) ?? {}]);
    this.departed.delete(oldest);
    this.latest.delete(oldest);
  }
}
