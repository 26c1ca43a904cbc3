# Prometheus rules for a FrameX service. Name this file in `rule_files`, and scrape each ingress as the job `framex`.
# Each ingress reports the whole cluster, hence `max`. Suit the thresholds to your service.
groups:
  - name: framex
    rules:
      - alert: FramexIngressDown
        expr: up{job="framex"} == 0
        for: 1m
        annotations:
          summary: 'The ingress {{ $labels.instance }} does not answer.'

      - alert: FramexBrokerLost
        expr: framex_broker_connected == 0
        for: 30s
        annotations:
          summary: 'The ingress {{ $labels.instance }} has no broker, so calls between processes give 503.'

      - alert: FramexPluginDown
        expr: max by (plugin) (framex_plugin_replicas) == 0 and max by (plugin) (framex_plugin_replicas_wanted) > 0
        for: 30s
        annotations:
          summary: 'No process serves plugin {{ $labels.plugin }}. If it is gone for good, run `framex plugins forget`.'

      - alert: FramexReplicasMissing
        expr: max by (plugin) (framex_plugin_replicas > 0) < max by (plugin) (framex_plugin_replicas_wanted)
        for: 5m
        annotations:
          summary: 'Plugin {{ $labels.plugin }} has fewer replicas than it should. The log says why a new one fails.'

      - alert: FramexReplicaStuck
        expr: max by (plugin) (framex_plugin_replicas_unresponsive) > 0
        for: 30s
        annotations:
          summary: 'A process of plugin {{ $labels.plugin }} does not answer. It spins, or is cut off.'

      - alert: FramexReplicasRestarting
        expr: sum by (plugin, reason) (increase(framex_replica_restarts_total[15m])) > 3
        annotations:
          summary: 'Replicas of plugin {{ $labels.plugin }} keep being replaced, for their {{ $labels.reason }}.'

      - alert: FramexCallsFailing
        expr: >-
          max by (plugin) (
            sum by (instance, plugin) (rate(framex_calls_total{outcome="failed"}[5m]))
            / sum by (instance, plugin) (rate(framex_calls_total[5m]))
          ) > 0.05
        for: 2m
        annotations:
          summary: 'More than 5% of the calls of plugin {{ $labels.plugin }} end in a 5xx.'

      - alert: FramexCallsQueued
        expr: max by (plugin) (framex_calls_queued) > 0
        for: 5m
        annotations:
          summary: 'Calls keep waiting for plugin {{ $labels.plugin }}. A limit is too low, or work is stuck.'

      - alert: FramexJobsLate
        expr: max by (api) (framex_jobs_age_seconds) > 600
        annotations:
          summary: 'A job for {{ $labels.api }} has been due for ten minutes. Its plugin is away, or too slow.'

      - alert: FramexJobsFailed
        expr: max by (api) (framex_jobs{state="failed"}) > 0
        annotations:
          summary: 'Jobs for {{ $labels.api }} have failed for good. Retry or remove them.'

      - alert: FramexUpstreamDown
        expr: framex_upstream_up == 0 or framex_upstream_breaker_open == 1
        for: 1m
        annotations:
          summary: 'The upstream {{ $labels.upstream }} does not serve its APIs.'
