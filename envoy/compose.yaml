# The demo of `make run`, in containers. In this folder:
#
#   docker compose up                             then open http://localhost:10000/
#   STORE=etcd docker compose --profile etcd up   the same, with the state in etcd
#
# All containers share one network namespace, like a pod, so envoy.yaml's loopback addresses hold.

name: envoy-oidc-provider

services:
  # The pipes and the applications. At its start it writes keys, and envoy.yaml with the listener's
  # address, the module's path and the store filled in, to /state.
  demo:
    build: {context: .., dockerfile: envoy/Dockerfile, target: demo}
    command:
      - python
      - /app/demo
      - --services-only
      - --listen=0.0.0.0
      - --state=/state
      - --module=/etc/envoy/envoy_oidc_provider.wasm
      - --store=${STORE:-embedded}
    # Envoy's listener. The demo's passwords are public, so only this machine may reach it.
    ports: ["127.0.0.1:10000:10000"]
    volumes: ["state:/state"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.build_opener(r.ProxyHandler({})).open('http://127.0.0.1:10001/')"]
      interval: 2s
      retries: 30

  envoy:
    build: {context: .., dockerfile: envoy/Dockerfile, target: envoy}
    user: "101:101"
    entrypoint:
      - sh
      - -c
      - >-
        set -a && . /state/secrets.env &&
        exec envoy --config-path /state/envoy.yaml --concurrency 2 --disable-hot-restart
        --log-level warn --component-log-level wasm:info
    network_mode: service:demo
    volumes: ["state:/state:ro"]
    depends_on:
      demo: {condition: service_healthy}

  etcd:
    build: {context: .., dockerfile: envoy/Dockerfile, target: etcd}
    profiles: [etcd]
    command:
      - etcd
      - --data-dir=/data
      - --listen-client-urls=http://127.0.0.1:10004
      - --advertise-client-urls=http://127.0.0.1:10004
      - --listen-peer-urls=http://127.0.0.1:10005
      - --auto-compaction-retention=5m
      - --logger=zap
      - --log-level=error
    network_mode: service:demo
    volumes: ["etcd:/data"]
    depends_on: [demo]

volumes:
  state: {}
  etcd: {}
