# promtool test rules alerts.test.yml
# Each alert is silent for the ten calm minutes, and fires an hour into its trouble.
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
      - { series: 'streamfill_late_ticks_total{stream="s"}', values: 0x10 0+10x60 }
      - { series: 'streamfill_ticks_total{stream="s"}', values: 0+60x70 }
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
      - { series: 'streamfill_forecasts_covered_total{stream="s", series="a"}', values: 0+57x10 600+30x60 }
      - { series: 'streamfill_forecasts_total{stream="s", series="a"}', values: 0+60x71 }
      - { series: 'streamfill_interval_level{stream="s"}', values: 0.95x71 }
      - { series: 'streamfill_forecasts_covered_total{stream="narrow", series="a"}', values: 0+30x71 }
      - { series: 'streamfill_forecasts_total{stream="narrow", series="a"}', values: 0+60x71 }
      - { series: 'streamfill_interval_level{stream="narrow"}', values: 0.5x71 }
    alert_rule_test:
      - { alertname: StreamfillPoorCoverage, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillPoorCoverage
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, stream: s, series: a }
            exp_annotations:
              summary: A series' intervals hold ten points fewer of its values than they should.
  - interval: 1m
    input_series:
      - { series: 'streamfill_forecast_absolute_error_total{stream="s", series="a"}', values: 0+1x10 12+4x60 }
      - { series: 'streamfill_baseline_absolute_error_total{stream="s", series="a"}', values: 0+2x71 }
    alert_rule_test:
      - { alertname: StreamfillWorseThanLastValue, eval_time: 10m, exp_alerts: [] }
      - alertname: StreamfillWorseThanLastValue
        eval_time: 70m
        exp_alerts:
          - exp_labels: { severity: warning, stream: s, series: a }
            exp_annotations:
              summary: A series' forecasts are well behind carrying the last value forward.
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
