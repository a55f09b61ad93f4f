# A trial: two replicas under load over mutual TLS, with Prometheus and Grafana.
#
#   docker compose -f deploy/compose.yaml up --build      then open http://localhost:3000
#   docker compose -f deploy/compose.yaml down --volumes  forgets the key and the certificates
name: paillierd

x-paillierd: &paillierd
  build: ..
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes: ["trial:/trial:ro"]

services:
  setup:
    # The same programs on a base that has a shell.
    build:
      context: ..
      args: {RUNTIME_IMAGE: docker.io/library/debian:bookworm-slim}
    user: root
    network_mode: none
    volumes: ["trial:/trial"]
    entrypoint:
      - sh
      - -ec
      - |
        [ -e /trial/keys/trial.key ] || paillierd keygen --keys /trial/keys --name trial
        [ -e /trial/certs ] || paillierd certs --out /trial/certs --server paillierd --node node
        chgrp -R 65532 /trial/keys /trial/certs
        chmod -R g+rX /trial/keys /trial/certs

  paillierd:
    <<: *paillierd
    depends_on:
      setup: {condition: service_completed_successfully}
    # The name resolves to both replicas, as that of a headless Service does.
    deploy: {replicas: 2}
    environment:
      PAILLIERD_KEYS: /trial/keys
      PAILLIERD_TLS_CERT: /trial/certs/server.pem
      PAILLIERD_TLS_KEY: /trial/certs/server-key.pem
      PAILLIERD_CLIENT_CA: /trial/certs/ca.pem
      PAILLIERD_ALLOW: trial=node
      PAILLIERD_WORKERS: "1"
    stop_grace_period: 30s

  load:
    <<: *paillierd
    depends_on: [paillierd]
    entrypoint: [paillierctl]
    command: [bench, --seconds=600, --batch=2048, --value-bits=64, --plaintext-bits=64]
    environment:
      PAILLIERCTL_ENDPOINT: https://paillierd:50051
      PAILLIERCTL_TLS_CA: /trial/certs/ca.pem
      PAILLIERCTL_TLS_CERT: /trial/certs/node.pem
      PAILLIERCTL_TLS_KEY: /trial/certs/node-key.pem
      PAILLIERCTL_RETRY_FOR: "60"

  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./compose/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./helm/monitoring/rules.yaml:/etc/prometheus/rules.yaml:ro

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/paillierd.json
    volumes:
      - ./compose/datasource.yaml:/etc/grafana/provisioning/datasources/prometheus.yaml:ro
      - ./helm/monitoring/dashboard.json:/etc/grafana/paillierd.json:ro

volumes:
  trial:
