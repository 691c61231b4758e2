apiVersion: 1
providers:
  - { name: streamfill, type: file, options: { path: /dashboards } }
