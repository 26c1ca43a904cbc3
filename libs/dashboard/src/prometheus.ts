import { AggregatorRegistry } from 'prom-client';
import { type ApiMetrics, BUCKETS, OUTCOMES } from './metrics.js';
import { processSamples, type Sample } from './process-samples.js';
import type { ServiceView } from './service-view.js';

type Labels = Sample['labels'];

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
  const [measures, upstreams, jobs = []] = await Promise.all([
    view.measure(),
    view.upstreams(),
    view.jobCounts(),
  ]);
  const totals = Object.entries(measures.totals);
  const processes = processSamples(view, measures);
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
        'framex_jobs',
        'gauge',
        'Jobs that are due, delayed, running or failed.',
        jobs.flatMap(({ api, plugin = '', ...counts }) =>
          (['due', 'delayed', 'running', 'failed'] as const).map((state) => ({
            labels: { api, plugin, state },
            value: counts[state],
          })),
        ),
      ),
      family(
        'framex_jobs_age_seconds',
        'gauge',
        'How long the oldest job has been due.',
        jobs.map(({ api, plugin = '', age }) => ({ labels: { api, plugin }, value: age })),
      ),
      family(
        'framex_plugin_replicas',
        'gauge',
        'Processes that serve a plugin.',
        processes.replicas,
      ),
      family(
        'framex_plugin_replicas_wanted',
        'gauge',
        'Processes that this ingress wants a plugin to have.',
        processes.wanted,
      ),
      family(
        'framex_plugin_replicas_unresponsive',
        'gauge',
        'Processes of a plugin that did not answer this scrape.',
        processes.silent,
      ),
      family(
        'framex_replica_restarts_total',
        'counter',
        'Replicas that this ingress has replaced unasked.',
        processes.restarts,
      ),
      family(
        'framex_plugin_memory_bytes',
        'gauge',
        "Resident memory of a plugin's largest process.",
        processes.memory,
      ),
      family('framex_ingress_memory_bytes', 'gauge', 'Resident memory of this process.', [
        { labels: {}, value: process.memoryUsage.rss() },
      ]),
      family(
        'framex_broker_connected',
        'gauge',
        '1 while this ingress is connected to a broker.',
        view.cluster ? [{ labels: {}, value: Number(view.cluster.isConnected) }] : [],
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
