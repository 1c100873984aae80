#!/usr/bin/env bash
# usage: scripts/cargo-wasm.sh TARGET [CARGO-COMMAND [ARGUMENT...]]
#
# Runs cargo for a Wasm target, which it first installs. Output goes to target/wasm/TARGET/.
# RUSTFLAGS and CARGO_ENCODED_RUSTFLAGS are both honoured.
#
# The target comes from rustup. Where rustup cannot download it, Debian's compiler builds the
# standard library from source instead; WASM_TOOLCHAIN=debian asks for that outright.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"

target=${1:-}
[[ $target == wasm32-* ]] || die "usage: $0 wasm32-TARGET [CARGO-COMMAND [ARGUMENT...]]"
shift

cargo=(cargo)
read -ra flags <<<"${RUSTFLAGS:-}"

target_is_available() {
  need cargo "Install Rust from https://rustup.rs."
  [[ -d $(rustc --print target-libdir --target "$target") ]] && return
  # A download that cannot succeed may take minutes to say so: try it once.
  local failed=$tools/stamps/rustup-failed
  [[ -e $failed ]] && return 1
  say "Installing Rust's $target target"
  have rustup && rustup target add "$target" && return
  say "rustup could not add $target: using Debian's Rust. To try rustup again, delete $failed"
  mkdir -p "$tools/stamps" && touch "$failed"
  return 1
}

use_debian_toolchain() {
  debian_packages rustc-web cargo-web rust-web-src wasi-libc lld-22
  export RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1
  cargo=(/usr/bin/cargo '-Zbuild-std=std,panic_abort')
  flags+=(-Clinker=wasm-ld-22 --remap-path-prefix=/usr/lib/rustlib/src/rust=rust)
  if [[ $target == wasm32-wasip1 ]]; then
    flags+=(-Clink-self-contained=no -L/usr/lib/wasm32-wasi)
  fi
}

if [[ ${WASM_TOOLCHAIN:-} == debian ]] || ! target_is_available; then
  use_debian_toolchain
fi
(($#)) || exit 0

# Cargo reads one source of flags only, so all go into the one that it prefers.
encoded=${CARGO_ENCODED_RUSTFLAGS:-}
for flag in ${flags[@]+"${flags[@]}"}; do
  encoded+=${encoded:+$'\x1f'}$flag
done

# A folder of its own: two compilers in one would keep rebuilding each other's build scripts.
CARGO_TARGET_DIR=$root/target/wasm CARGO_ENCODED_RUSTFLAGS=$encoded \
  exec "${cargo[@]}" "$1" --target "$target" "${@:2}"
