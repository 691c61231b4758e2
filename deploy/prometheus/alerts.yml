groups:
  - name: streamfill
    rules:
      - alert: StreamfillWorkerDown
        # Pods that are found by their annotations share one job, and keep their label `app`.
        expr: up{job=~"streamfill.*"} == 0 or up{app=~"streamfill-.*"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Prometheus can't reach a worker.
      - alert: StreamfillVanished
        # A pod that is gone leaves no `up` of 0 behind. Silence this for a job that you take away.
        expr: >-
          max by (job, app) (max_over_time(streamfill_ready[1d])) unless max by (job, app) (streamfill_ready)
          or (absent(streamfill_ready) and absent(streamfill_ticks_total) unless on () max_over_time(streamfill_ready[1d]))
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No worker of a job is left, or Prometheus finds none at all.
      - alert: StreamfillNotReady
        expr: streamfill_ready == 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: A worker can't read its source, or never catches up. Its /readyz says why.
      - alert: StreamfillUnreadableState
        expr: streamfill_unreadable_streams > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: A stream's state can't be read, so its ticks are being rejected.
      - alert: StreamfillFallingBehind
        expr: >-
          streamfill_consumer_lag_messages > 10000
          and deriv(streamfill_consumer_lag_messages[10m]) >= 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: A partition's backlog is large and is not shrinking.
      - alert: StreamfillRestartingOften
        expr: increase(streamfill_failures_total[15m]) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Transactions keep failing.
      - alert: StreamfillRejectingMessages
        expr: sum by (job, reason) (rate(streamfill_rejected_messages_total{reason!="late"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Messages keep being rejected. The rejected topic has them, with reasons.
      - alert: StreamfillVanishedTicks
        # A worker that finds them gone as it starts has no earlier sample to rise from.
        expr: >-
          increase(streamfill_vanished_ticks_total[1h]) > 0
          or streamfill_vanished_ticks_total > 0 unless streamfill_vanished_ticks_total offset 1h
        labels: { severity: critical }
        annotations:
          summary: Retention deleted ticks before they were read. The log has their offsets.
      - alert: StreamfillManyLateTicks
        expr: rate(streamfill_late_ticks_total[10m]) > 0.05 * rate(streamfill_ticks_total[10m])
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Over 5% of a stream's ticks are late. Raise grace, or set an aggregate.
      - alert: StreamfillLongGap
        expr: min_over_time(streamfill_open_gaps[30m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A stream has had a series missing for half an hour.
      - alert: StreamfillPoorCoverage
        # For steps of up to a minute. Among a machine's metrics some are always off, so those of
        # `watch` are judged by their query.
        expr: >-
          increase(streamfill_forecasts_covered_total{query=""}[2h]) / increase(streamfill_forecasts_total[2h])
          < ignoring (series) group_left () (streamfill_interval_level{query=""} - 0.1)
          and increase(streamfill_forecasts_total[2h]) > 80
          or sum by (query) (increase(streamfill_forecasts_covered_total{query!=""}[2h]))
          / (sum by (query) (increase(streamfill_forecasts_total[2h])) > 80)
          < max by (query) (streamfill_interval_level) - 0.1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A series' intervals hold ten points fewer of its values than they should.
      - alert: StreamfillWorseThanLastValue
        expr: >-
          increase(streamfill_forecast_absolute_error_total{query=""}[2h]) > 1.25 * increase(streamfill_baseline_absolute_error_total[2h])
          and increase(streamfill_baseline_absolute_error_total[2h]) > 0
          or quantile by (query) (0.5,
          increase(streamfill_forecast_absolute_error_total{query!=""}[2h]) / increase(streamfill_baseline_absolute_error_total[2h])
          and changes(streamfill_baseline_absolute_error_total[2h]) > 80) > 1.25
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: A series' forecasts are well behind carrying the last value forward.
      - alert: StreamfillAnomaly
        # The counter keeps a scrape from missing a brief one.
        expr: >-
          streamfill_anomaly_active == 1
          or increase(streamfill_anomalies_total[5m]) > 0 or max_over_time(streamfill_is_anomaly[5m]) == 1
        labels: { severity: warning }
        annotations:
          summary: A series had a value that neither its past nor its neighbours explain.
      - alert: StreamfillLastingAnomaly
        # The one to page on, with an anomaly rate near 1e-6. A lone spike is active for four steps.
        expr: streamfill_anomaly_active == 1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: A series has left its usual level, and has not come back.
      - alert: StreamfillDiskFullWithinADay
        # For `watch --horizon 1d`, and a query of free space whose name has "disk" or "filesystem".
        expr: >-
          streamfill_ahead{horizon=~"1d|24h", query=~"(?i).*(disk|filesystem).*"}
          <= ignoring (horizon) group_left () 0.02 * streamfill_value
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The free space of a disk is forecast to run out within a day.
      - alert: StreamfillLateSamples
        expr: increase(streamfill_watch_late_samples_total[30m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Samples reach the server after `watch` has read their step. Raise grace.
      - alert: StreamfillRefusingSeries
        expr: streamfill_watch_refused_series > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: The queries have more series than are followed. Narrow them, or raise max_series.
