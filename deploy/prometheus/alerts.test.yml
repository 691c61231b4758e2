# promtool test rules alerts.test.yml
# Each alert is silent while all is calm, and fires within two hours of its trouble. Counters rise as
# at the shipped steps: a minute for `serve`, and 15 seconds for `watch`.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="streamfill", instance="w"}', values: 1x10 0x60 }
    alert_rule_test:
      - { alertname: StreamfillWorkerDown, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillWorkerDown
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical, job: streamfill, instance: w }
            exp_annotations:
              summary: Prometheus can't reach a worker.
  - interval: 1m
    input_series:
      - { series: 'streamfill_ready{instance="w"}', values: 1x10 0x60 }
    alert_rule_test:
      - { alertname: StreamfillNotReady, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillNotReady
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical, instance: w }
            exp_annotations:
              summary: A worker can't read its source, or never catches up. Its /readyz says why.
  - interval: 1m
    input_series:
      - { series: 'streamfill_unreadable_streams{instance="w"}', values: 0x10 1x60 }
    alert_rule_test:
      - { alertname: StreamfillUnreadableState, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillUnreadableState
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical, instance: w }
            exp_annotations:
              summary: A stream's state can't be read, so its ticks are being rejected.
  - interval: 1m
    input_series:
      - { series: 'streamfill_consumer_lag_messages{instance="w"}', values: 0x10 20000+1000x60 }
    alert_rule_test:
      - { alertname: StreamfillFallingBehind, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillFallingBehind
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, instance: w }
            exp_annotations:
              summary: A partition's backlog is large and is not shrinking.
  - interval: 1m
    input_series:
      - { series: 'streamfill_failures_total{instance="w"}', values: 0x10 0+1x60 }
    alert_rule_test:
      - { alertname: StreamfillRestartingOften, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillRestartingOften
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, instance: w }
            exp_annotations:
              summary: Transactions keep failing.
  - interval: 1m
    input_series:
      - { series: 'streamfill_rejected_messages_total{reason="refused"}', values: 0x10 0+1x60 }
    alert_rule_test:
      - { alertname: StreamfillRejectingMessages, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillRejectingMessages
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, reason: refused }
            exp_annotations:
              summary: Messages keep being rejected. The rejected topic has them, with reasons.
  - interval: 1m
    input_series:
      - { series: 'streamfill_late_ticks_total{stream="s"}', values: 0x10 0+0.2x60 }
      - { series: 'streamfill_ticks_total{stream="s"}', values: 0+1x70 }
    alert_rule_test:
      - { alertname: StreamfillManyLateTicks, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillManyLateTicks
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, stream: s }
            exp_annotations:
              summary: Over 5% of a stream's ticks are late. Raise grace, or set an aggregate.
  - interval: 1m
    input_series:
      - { series: 'streamfill_open_gaps{stream="s"}', values: 0x10 1x60 }
    alert_rule_test:
      - { alertname: StreamfillLongGap, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillLongGap
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, stream: s }
            exp_annotations:
              summary: A stream has had a series missing for half an hour.
  - interval: 1m
    input_series:
      - { series: 'streamfill_forecasts_covered_total{stream="s", series="a"}', values: 0+0.95x120 114.5+0.5x60 }
      - { series: 'streamfill_forecasts_total{stream="s", series="a"}', values: 0+1x181 }
      - { series: 'streamfill_interval_level{stream="s"}', values: 0.95x181 }
      - { series: 'streamfill_forecasts_covered_total{stream="narrow", series="a"}', values: 0+0.5x181 }
      - { series: 'streamfill_forecasts_total{stream="narrow", series="a"}', values: 0+1x181 }
      - { series: 'streamfill_interval_level{stream="narrow"}', values: 0.5x181 }
      - { series: 'streamfill_forecasts_covered_total{query="q", series="a"}', values: 0+3.8x120 458+2x60 }
      - { series: 'streamfill_forecasts_total{query="q", series="a"}', values: 0+4x181 }
      - { series: 'streamfill_interval_level{query="q", series="a"}', values: 0.95x181 }
      - { series: 'streamfill_interval_level{query="q", series="b"}', values: 0.95x181 }
    alert_rule_test:
      - { alertname: StreamfillPoorCoverage, eval_time: 120m, exp_alerts: [] }
      - alertname: StreamfillPoorCoverage
        eval_time: 180m
        exp_alerts:
          - exp_labels: { severity: warning, stream: s, series: a }
            exp_annotations: &coverage
              summary: A series' intervals hold ten points fewer of its values than they should.
          - exp_labels: { severity: warning, query: q }
            exp_annotations: *coverage
  - interval: 1m
    input_series:
      - { series: 'streamfill_forecast_absolute_error_total{stream="s", series="a"}', values: 0+1x10 12+4x110 }
      - { series: 'streamfill_baseline_absolute_error_total{stream="s", series="a"}', values: 0+2x121 }
      - { series: 'streamfill_forecast_absolute_error_total{query="busy"}', values: 0+4x121 }
      - { series: 'streamfill_baseline_absolute_error_total{query="busy"}', values: 0+2x121 }
      - { series: 'streamfill_forecast_absolute_error_total{query="moved once"}', values: 0x20 9x100 }
      - { series: 'streamfill_baseline_absolute_error_total{query="moved once"}', values: 0x20 3x100 }
    alert_rule_test:
      - { alertname: StreamfillWorseThanLastValue, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillWorseThanLastValue
        eval_time: 120m
        exp_alerts:
          - exp_labels: { severity: warning, stream: s, series: a }
            exp_annotations: &behind
              summary: A series' forecasts are well behind carrying the last value forward.
          - exp_labels: { severity: warning, query: busy }
            exp_annotations: *behind
  - interval: 1m
    input_series:
      - { series: 'streamfill_vanished_ticks_total{instance="w"}', values: 0x20 7x50 }
      - { series: 'streamfill_vanished_ticks_total{instance="new"}', values: _x20 7x50 }
      - { series: 'up{job="kubernetes-pods", app="streamfill-serve"}', values: 1x10 0x60 }
    alert_rule_test:
      - { alertname: StreamfillVanishedTicks, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillVanishedTicks
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical, instance: w }
            exp_annotations: &vanished
              summary: Retention deleted ticks before they were read. The log has their offsets.
          - exp_labels: { severity: critical, instance: new }
            exp_annotations: *vanished
      - alertname: StreamfillWorkerDown
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical, job: kubernetes-pods, app: streamfill-serve }
            exp_annotations:
              summary: Prometheus can't reach a worker.
  - interval: 1m
    input_series:
      - { series: 'streamfill_anomalies_total{query="load", instance="a"}', values: 0x20 1x50 }
      - { series: 'streamfill_is_anomaly{query="load", instance="a"}', values: 0x20 1 0x49 }
      - { series: streamfill_watch_refused_series, values: 0x20 3x50 }
    alert_rule_test:
      - { alertname: StreamfillAnomaly, eval_time: 19m, exp_alerts: [] }
      - alertname: StreamfillAnomaly
        eval_time: 22m
        exp_alerts:
          - exp_labels: { severity: warning, query: load, instance: a }
            exp_annotations:
              summary: A series had a value that neither its past nor its neighbours explain.
      - { alertname: StreamfillAnomaly, eval_time: 30m, exp_alerts: [] }
      - alertname: StreamfillRefusingSeries
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The queries have more series than are followed. Narrow them, or raise max_series.
  - interval: 1m
    input_series:
      - { series: 'streamfill_anomaly_active{query="latency"}', values: 0x9 1x59 0x10 }
      - { series: 'streamfill_anomaly_active{stream="s", series="spike"}', values: 0x9 1x3 0x66 }
    alert_rule_test:
      - { alertname: StreamfillLastingAnomaly, eval_time: 14m, exp_alerts: [] }
      - alertname: StreamfillLastingAnomaly
        eval_time: 69m
        exp_alerts:
          - exp_labels: { severity: critical, query: latency }
            exp_annotations:
              summary: A series has left its usual level, and has not come back.
      - alertname: StreamfillAnomaly
        eval_time: 69m
        exp_alerts:
          - exp_labels: { severity: warning, query: latency }
            exp_annotations:
              summary: A series had a value that neither its past nor its neighbours explain.
      - { alertname: StreamfillLastingAnomaly, eval_time: 71m, exp_alerts: [] }
      - { alertname: StreamfillAnomaly, eval_time: 71m, exp_alerts: [] }
  - interval: 1m
    input_series:
      - { series: 'streamfill_value{query="disk", mountpoint="/"}', values: 900x71 }
      - { series: 'streamfill_ahead{query="disk", mountpoint="/", horizon="1d"}', values: 700x10 -50x60 }
      - { series: 'streamfill_ahead{query="disk", mountpoint="/", horizon="7d"}', values: -50x71 }
      - { series: 'streamfill_value{query="load"}', values: 1x71 }
      - { series: 'streamfill_ahead{query="load", horizon="1d"}', values: 0x71 }
      - { series: streamfill_watch_late_samples_total, values: 0x10 0+1x60 }
    alert_rule_test:
      - { alertname: StreamfillDiskFullWithinADay, eval_time: 15m, exp_alerts: [] }
      - alertname: StreamfillDiskFullWithinADay
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, query: disk, mountpoint: /, horizon: 1d }
            exp_annotations:
              summary: The free space of a disk is forecast to run out within a day.
      - { alertname: StreamfillLateSamples, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillLateSamples
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: Samples reach the server after `watch` has read their step. Raise grace.
  - interval: 1m
    input_series:
      - { series: 'streamfill_ready{app="streamfill-serve", pod="old"}', values: 1x10 stale }
      - { series: 'streamfill_ready{app="streamfill-serve", pod="new"}', values: _x10 1x60 }
      - { series: 'streamfill_ready{app="streamfill-repair", pod="only"}', values: 1x20 stale }
    alert_rule_test:
      - { alertname: StreamfillVanished, eval_time: 20m, exp_alerts: [] }
      - alertname: StreamfillVanished
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: critical, app: streamfill-repair }
            exp_annotations: &gone
              summary: No worker of a job is left, or Prometheus finds none at all.
  - interval: 1m
    input_series:
      - { series: 'up{job="node"}', values: 1x70 }
    alert_rule_test:
      - alertname: StreamfillVanished
        eval_time: 70m
        exp_alerts:
          - { exp_labels: { severity: critical }, exp_annotations: *gone }
