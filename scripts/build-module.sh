#!/usr/bin/env bash
# Builds the filter as dist/envoy_oidc_provider.wasm.
#
# `cargo build --release --target wasm32-wasip1` gives a module that works too. This one is smaller
# and faster, starts sooner, and does not tell where it was built.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$root"

module=envoy_oidc_provider.wasm

# Panic messages hold source paths, which should not tell where the module was built.
flags=(
  "--remap-path-prefix=$root=."
  "--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}=cargo"
  "--remap-path-prefix=${RUSTUP_HOME:-$HOME/.rustup}=rustup"
)

# Envoy's memory and start-up time grow with the size of the largest functions, so these keep large
# ones from being inlined into each other.
inlining=(-C llvm-args=--inline-max-stacksize=512 -C llvm-args=--inline-threshold=35)

# Cargo applies link-time optimisation only when cdylib is the sole crate type.
CARGO_ENCODED_RUSTFLAGS=$(IFS=$'\x1f' && echo "${flags[*]}") \
  scripts/cargo-wasm.sh wasm32-wasip1 rustc --locked --lib --crate-type cdylib --release \
  -- "${inlining[@]}"

# Renamed into place, so that an Envoy that is starting never reads half a module.
mkdir -p dist
trap 'rm -f "dist/$module.$$"' EXIT
cp "target/wasm/wasm32-wasip1/release/$module" "dist/$module.$$"
mv "dist/$module.$$" "dist/$module"
