#!/usr/bin/env bash
# usage: fuzz/run.sh [SECONDS [TARGET...]]
#
# Fuzzes each target, or all of them, for SECONDS (default 120). It stops at the first finding, and
# leaves the input in fuzz/artifacts/. What a run learns stays in fuzz/corpus/ for the next.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/../scripts/lib.sh"

CARGO_FUZZ=0.13.2

seconds=${1:-120}
[[ $seconds =~ ^[1-9][0-9]*$ ]] || die "usage: $0 [SECONDS [TARGET...]]"

need cargo "Install Rust from https://rustup.rs."
need c++ "libFuzzer is built from source: install a C++ compiler."
CARGO_PROFILE_DEV_DEBUG=false once cargo-fuzz "$CARGO_FUZZ" \
  cargo install --quiet --debug --force --root "$tools" "cargo-fuzz@$CARGO_FUZZ"

cd "$root"
PATH=$tools/bin:$PATH
targets=("${@:2}")
((${#targets[@]})) || read -ra targets <<<"$(cargo fuzz list | xargs)"

for target in "${targets[@]}"; do
  [[ -d fuzz/seeds/$target ]] || die "no target $target; there are: $(cargo fuzz list | xargs)"
  say "Fuzzing $target for $seconds seconds"
  mkdir -p "fuzz/corpus/$target"
  # The crate has no unsafe code for a sanitizer to watch, and without one stable Rust will do.
  cargo fuzz run --sanitizer none --codegen-units 16 \
    "$target" "fuzz/corpus/$target" "fuzz/seeds/$target" -- \
    -max_total_time="$seconds" -timeout=10 -verbosity=0 -print_final_stats=1
done
