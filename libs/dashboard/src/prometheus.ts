import { AggregatorRegistry } from 'prom-client';
import { type ApiMetrics, BUCKETS, OUTCOMES } from './metrics.js';
import type { ServiceView } from './service-view.js';

type Labels = Record<string, string | number>;

interface Sample {
  labels: Labels;
  value: number;
  metricName?: string;
}

const DURATION = 'framex_call_duration_seconds';

function histogramOf(labels: Labels, { buckets, seconds }: ApiMetrics): Sample[] {
  let count = 0;
  return [
    ...buckets.map((each, index) => ({
      metricName: `${DURATION}_bucket`,
      labels: { ...labels, le: BUCKETS[index] ?? '+Inf' },
      value: (count += each),
    })),
    { metricName: `${DURATION}_sum`, labels, value: seconds },
    { metricName: `${DURATION}_count`, labels, value: count },
  ];
}

/** Labels come from the registry and the settings, never from a request. */
export async function renderPrometheus(view: ServiceView): Promise<{ type: string; text: string }> {
  const totals = Object.entries(await view.totals());
  const upstreams = await view.upstreams();
  const perApi = (samples: (labels: Labels, metrics: ApiMetrics) => Sample[]): Sample[] =>
    totals.flatMap(([api, metrics]) => samples({ api, plugin: metrics.plugin }, metrics));
  const family = (name: string, type: string, help: string, values: Sample[]): object => ({
    name,
    type,
    help,
    values,
    aggregator: 'sum',
  });

  const registry = AggregatorRegistry.aggregate([
    [
      family(
        'framex_calls_total',
        'counter',
        'Calls that have ended.',
        perApi((labels, { outcomes }) =>
          OUTCOMES.map((outcome, index) => ({
            labels: { ...labels, outcome },
            value: outcomes[index] ?? 0,
          })),
        ),
      ),
      family(
        DURATION,
        'histogram',
        'Time from the start of a call to its end, queueing included.',
        perApi(histogramOf),
      ),
      family(
        'framex_calls_in_flight',
        'gauge',
        'Calls that are running.',
        perApi((labels, { inFlight }) => [{ labels, value: inFlight }]),
      ),
      family(
        'framex_calls_queued',
        'gauge',
        'Calls that wait for a place.',
        perApi((labels, { queued }) => [{ labels, value: queued }]),
      ),
      family(
        'framex_plugin_replicas',
        'gauge',
        'Processes that serve a plugin.',
        view.plugins().map(({ name, state, replicas }) => ({
          labels: { plugin: name },
          value: state === 'running' ? replicas : 0,
        })),
      ),
      family(
        'framex_upstream_breaker_open',
        'gauge',
        "1 while an upstream's breaker refuses calls.",
        upstreams
          .filter(({ breaker }) => breaker)
          .map(({ url, breaker }) => ({
            labels: { upstream: url },
            value: Number(breaker === 'open'),
          })),
      ),
      family(
        'framex_upstream_up',
        'gauge',
        "1 if an upstream's last refresh worked.",
        upstreams.map(({ url, healthy }) => ({
          labels: { upstream: url },
          value: Number(healthy),
        })),
      ),
    ],
  ]);
  return { type: registry.contentType, text: await registry.metrics() };
}
