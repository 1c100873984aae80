# The images of compose.yaml. For the official Envoy image with the module and nothing else, run
# this from the repository's root:
#
#   docker build --file envoy/Dockerfile --tag envoy-oidc-provider .

# Wasm is the same for every platform, so it is built on the builder's own.
FROM --platform=$BUILDPLATFORM rust:1.95-slim-bookworm AS module
WORKDIR /build
RUN rustup target add wasm32-wasip1
COPY Cargo.toml Cargo.lock askama.toml ./
COPY scripts scripts
COPY src src
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/build/target \
    scripts/build-module.sh

FROM python:3.11-slim-bookworm AS demo
COPY envoy/demo/requirements.txt /app/demo/
# 101 is the Envoy image's user, which must be able to read the keys that the demo makes.
RUN pip install --no-cache-dir --requirement /app/demo/requirements.txt \
    && install --directory --owner=101 --group=101 /state
COPY envoy/envoy.yaml /app/
COPY envoy/demo /app/demo
USER 101:101

# Debian's etcd is the one that the tests run against.
FROM debian:bookworm-slim AS etcd
RUN apt-get update \
    && apt-get install --yes --no-install-recommends 'etcd-server=3.4.*' \
    && rm -rf /var/lib/apt/lists/* \
    && install --directory --owner=101 --group=101 --mode=700 /data
USER 101:101

FROM envoyproxy/envoy:v1.40.2 AS envoy
COPY --from=module /build/dist/envoy_oidc_provider.wasm /etc/envoy/
