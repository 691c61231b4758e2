# A playground: docker compose -f deploy/compose.yaml up --build, then http://localhost:3000
name: streamfill

x-streamfill: &streamfill
  image: streamfill:0.3.0
  pull_policy: never # `serve` builds it
  environment:
    STREAMFILL_BOOTSTRAP: kafka:19092
    STREAMFILL_NAME: demo
  depends_on:
    kafka: { condition: service_healthy }
  restart: unless-stopped
  stop_grace_period: 30s

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://localhost:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:19092", --list]
      interval: 10s
      retries: 12

  serve:
    <<: *streamfill
    build: { context: .., dockerfile: deploy/Dockerfile }
    command: [serve, --step, 1s, --period, "24", --metrics-port, "9464"]

  repair:
    <<: *streamfill
    command: [repair, --step, 1s, --period, "24", --metrics-port, "9464"]

  feed:
    <<: *streamfill
    command: [replay, "demo:"]

  watch:
    <<: *streamfill
    command:
      - watch
      - --prometheus=http://prometheus:9090
      - --query=cpu=rate(process_cpu_seconds_total[1m])
      - --query=memory=process_resident_memory_bytes
      - --step=5s

  prometheus:
    image: prom/prometheus:v2.42.0 # the version that the tests run
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /dashboards/streamfill.json
    volumes:
      - ./grafana/datasource.yaml:/etc/grafana/provisioning/datasources/streamfill.yaml:ro
      - ./grafana/provider.yaml:/etc/grafana/provisioning/dashboards/streamfill.yaml:ro
      - ./grafana/dashboard.json:/dashboards/streamfill.json:ro
      - ./grafana/watch.json:/dashboards/watch.json:ro
