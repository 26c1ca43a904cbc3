/** Short calls come and go between samples, so each sample is averaged with those of this many seconds before it. */
const SMOOTHING = 3;

export interface Scaling {
  readonly min: number;
  readonly max: number;
  /** Calls for each replica. */
  readonly target: number;
  /** In seconds. */
  readonly upDelay: number;
  readonly downDelay: number;
}

/** What is remembered from one sample to the next. Times are in seconds. */
export interface Trend {
  readonly samples: readonly { readonly at: number; readonly calls: number }[];
  /** Since when the load has asked for more replicas, or for fewer, and the nearest number that it has asked for. */
  readonly pull?: { readonly since: number; readonly count: number };
}

/**
 * How many replicas to have, given the calls that are running or waiting now. The number changes only when the load has
 * asked for that throughout a delay, and only as far as it has asked all that time.
 */
export function wantedReplicas(
  { min, max, target, upDelay, downDelay }: Scaling,
  current: number,
  trend: Trend,
  sample: Trend['samples'][number],
): { count: number; trend: Trend } {
  const samples = [...trend.samples.filter(({ at }) => at > sample.at - SMOOTHING), sample];
  const calls = samples.reduce((sum, each) => sum + each.calls, 0) / samples.length;
  const asked = Math.min(max, Math.max(min, Math.ceil(calls / target)));
  if (asked === current) return { count: current, trend: { samples } };

  const isUp = asked > current;
  const goesOn = trend.pull && Math.sign(trend.pull.count - current) === (isUp ? 1 : -1);
  const { since = sample.at, count: before = asked } = (goesOn && trend.pull) || {};
  const count = isUp ? Math.min(before, asked) : Math.max(before, asked);
  return sample.at - since >= (isUp ? upDelay : downDelay)
    ? { count, trend: { samples } }
    : { count: current, trend: { samples, pull: { since, count } } };
}
