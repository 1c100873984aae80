#!/usr/bin/env bash
# usage: scripts/build-released.sh COMMIT
#
# Builds the module of an earlier commit, with that commit's own scripts, as target/released.wasm.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$root"

need git "Install it with your system's package manager."
commit=$(git rev-parse --verify --quiet "${1:-}^{commit}") ||
  die "this clone has no commit \"${1:-}\"; if it is shallow, run git fetch --unshallow"
tree=target/released/$commit
module=$tree/dist/envoy_oidc_provider.wasm

if [[ ! -f $module ]]; then
  say "Building the module of $commit"
  mkdir -p "$tree"
  git archive "$commit" | tar -x -C "$tree"
  "$tree/scripts/build-module.sh"
fi
cp "$module" target/released.wasm
