# For the Prometheus Operator. Without it, take this file out of kustomization.yaml.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: streamfill
spec:
  jobLabel: app
  podTargetLabels: [app]
  selector:
    matchExpressions:
      - { key: app, operator: In, values: [streamfill-serve, streamfill-repair, streamfill-watch] }
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
      honorLabels: true # a series of `watch` keeps the job and the instance of its source
