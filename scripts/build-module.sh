#!/usr/bin/env bash
# Builds the filter as dist/envoy_oidc_provider.wasm.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$root"

need perl "Install it with your system's package manager."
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

# The SDK exports every callback, and Envoy makes each call for all of its traffic. Those that the
# filter does not use get a name that Envoy does not know, of the same length so that nothing moves.
unused='on_log on_done on_response_body on_response_trailers'

# Renamed into place, so that an Envoy that is starting never reads half a module.
mkdir -p dist
trap 'rm -f "dist/$module.$$"' EXIT
UNUSED=$unused perl -0777 -pe '
  my @wrapped = qw(on_request_headers on_http_call_response);
  my @renamed = map { ("proxy_$_", "spare_$_") } split(" ", $ENV{UNUSED}), @wrapped;
  # src/filter/stop_all.rs and replies.rs say why these callbacks are replaced with wrappers.
  push @renamed, map { ("outer_$_", "proxy_$_") } @wrapped;
  while (my ($old, $new) = splice @renamed, 0, 2) {
    # In an export, the name is followed by a zero. In a build that keeps its symbols, it comes again.
    s/$old\0/$new\0/g == 1 or die "error: the module should export $old once\n";
  }' "target/wasm/wasm32-wasip1/release/$module" >"dist/$module.$$"
mv "dist/$module.$$" "dist/$module"
