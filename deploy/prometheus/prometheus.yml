global:
  scrape_interval: 5s
  evaluation_interval: 15s
rule_files: [alerts.yml]
scrape_configs:
  - job_name: streamfill-serve
    static_configs: [{ targets: ["serve:9464"] }]
  - job_name: streamfill-repair
    static_configs: [{ targets: ["repair:9464"] }]
  - job_name: streamfill-watch
    honor_labels: true # each series keeps the job and the instance of its source
    static_configs: [{ targets: ["watch:9464"] }]
  - job_name: prometheus
    static_configs: [{ targets: ["localhost:9090"] }]
