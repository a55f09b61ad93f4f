# A trial of a 2-of-3 split key: three holders over mutual TLS, each of which sees only its own share.
# They have one machine and one CA here. Real holders share neither: see docs/keys.md.
#
#   docker compose -f deploy/compose-split.yaml up --build --detach
#   docker compose -f deploy/compose-split.yaml run --rm caller
#   docker compose -f deploy/compose-split.yaml stop holder-2      and the caller still decrypts
#   docker compose -f deploy/compose-split.yaml down --volumes     forgets the shares and the certificates
name: paillierd-split

# The same programs on a base that has a shell.
x-with-shell: &with-shell
  context: ..
  args: {RUNTIME_IMAGE: docker.io/library/debian:bookworm-slim}

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    dealer: {condition: service_completed_successfully}

x-holder: &holder
  <<: *confined
  build: ..
  environment:
    PAILLIERD_KEYS: /trial/share
    PAILLIERD_TLS_CERT: /trial/certs/server.pem
    PAILLIERD_TLS_KEY: /trial/certs/server-key.pem
    PAILLIERD_CLIENT_CA: /trial/certs/ca.pem
    PAILLIERD_ALLOW: trial=node
    PAILLIERD_WORKERS: "1"
  stop_grace_period: 30s

services:
  dealer:
    build: *with-shell
    user: root
    network_mode: none
    volumes:
      - certs:/trial/certs
      - share-1:/trial/holder-1
      - share-2:/trial/holder-2
      - share-3:/trial/holder-3
    entrypoint:
      - sh
      - -ec
      - |
        [ -e /trial/holder-1/trial.key ] || paillierd keygen --keys /trial --name trial --split 2-of-3
        [ -e /trial/certs/ca.pem ] || paillierd certs --out /trial/certs --node node \
            --server holder-1 --server holder-2 --server holder-3
        chgrp -R 65532 /trial/certs /trial/holder-?
        chmod -R g+rX /trial/certs /trial/holder-?

  holder-1:
    <<: *holder
    volumes: ["certs:/trial/certs:ro", "share-1:/trial/share:ro"]

  holder-2:
    <<: *holder
    volumes: ["certs:/trial/certs:ro", "share-2:/trial/share:ro"]

  holder-3:
    <<: *holder
    volumes: ["certs:/trial/certs:ro", "share-3:/trial/share:ro"]

  caller:
    <<: *confined
    build: *with-shell
    profiles: [caller]
    volumes: ["certs:/trial/certs:ro"]
    entrypoint: [sh, -ec, "seq 3 | paillierctl encrypt | paillierctl decrypt"]
    environment:
      PAILLIERCTL_ENDPOINT: https://holder-1:50051;https://holder-2:50051;https://holder-3:50051
      PAILLIERCTL_KEY: trial
      PAILLIERCTL_TLS_CA: /trial/certs/ca.pem
      PAILLIERCTL_TLS_CERT: /trial/certs/node.pem
      PAILLIERCTL_TLS_KEY: /trial/certs/node-key.pem

volumes:
  certs:
  share-1:
  share-2:
  share-3:
