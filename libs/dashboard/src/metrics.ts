import { Roster } from '#common';
import { type Api, type ApiDescription, type Call, isTemporaryListener, traitsOf } from '#core';
import { onOutcome } from './on-outcome.js';

/** Upper bounds of the latency histogram, in seconds. */
export const BUCKETS = [
  0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60,
];
export const OUTCOMES = ['ok', 'refused', 'cancelled', 'failed'] as const;
/** APIs can be registered at run time, and labels must stay bounded all the same. */
const MAX_APIS = 5000;

export interface ApiMetrics {
  plugin: string;
  /** Counts, in the order of {@link OUTCOMES}. */
  outcomes: number[];
  /** Counts per bucket, and last those above all. */
  buckets: number[];
  seconds: number;
  inFlight: number;
  queued: number;
}

/** By API id. */
export type Snapshot = Record<string, ApiMetrics>;

export function emptyMetrics(plugin: string): ApiMetrics {
  return {
    plugin,
    outcomes: OUTCOMES.map(() => 0),
    buckets: [0, ...BUCKETS.map(() => 0)],
    seconds: 0,
    inFlight: 0,
    queued: 0,
  };
}

export function addSnapshots(snapshots: Iterable<Snapshot>): Snapshot {
  const sum: Snapshot = {};
  const add = (a: number[], b: number[]): number[] =>
    a.map((count, index) => count + (b[index] ?? 0));
  for (const [id, each] of [...snapshots].flatMap((snapshot) => Object.entries(snapshot))) {
    const { plugin, outcomes, buckets, seconds, inFlight, queued } =
      sum[id] ?? emptyMetrics(each.plugin);
    sum[id] = {
      plugin,
      outcomes: add(outcomes, each.outcomes),
      buckets: add(buckets, each.buckets),
      seconds: seconds + each.seconds,
      inFlight: inFlight + each.inFlight,
      queued: queued + each.queued,
    };
  }
  return sum;
}

/** Listeners that come and go each have an id of their own, and are counted together. */
export function labelOf(description: ApiDescription): string {
  return isTemporaryListener(description) ? `event:${description.handlerName}` : description.id;
}

/** Counts the calls that this process runs. */
export class Metrics {
  private readonly apis = new Map<string, ApiMetrics>();
  private readonly active = new Roster<[Call, ApiMetrics]>();

  observe(call: Call, { description, origin }: Api): void {
    if (!traitsOf(description).isObserved) return;
    const label = labelOf(description);
    const id = this.apis.has(label) || this.apis.size < MAX_APIS ? label : 'other';
    let metrics = this.apis.get(id);
    if (!metrics)
      this.apis.set(id, (metrics = emptyMetrics(id === 'other' ? id : description.plugin)));
    if (origin !== 'cluster') {
      const seat = this.active.add([call, metrics]);
      call.onEnd(() => seat.leave());
    }

    onOutcome(call, ({ status, fault, seconds }) => {
      // A replica counts what it runs. Only what never came back from one is counted here.
      if (origin === 'cluster' && (fault?.relayed || !(fault?.status === 503 || fault?.unanswered)))
        return;
      const outcome = status === 499 ? 2 : status >= 500 ? 3 : Number(status >= 400);
      const bucket = BUCKETS.filter((bound) => bound < seconds).length;
      metrics.outcomes[outcome] = (metrics.outcomes[outcome] ?? 0) + 1;
      metrics.buckets[bucket] = (metrics.buckets[bucket] ?? 0) + 1;
      metrics.seconds += seconds;
    });
  }

  snapshot(): Snapshot {
    for (const metrics of this.apis.values()) Object.assign(metrics, { inFlight: 0, queued: 0 });
    for (const [call, metrics] of this.active.items)
      metrics[call.places.isQueued ? 'queued' : 'inFlight']++;
    return structuredClone(Object.fromEntries(this.apis));
  }
}
