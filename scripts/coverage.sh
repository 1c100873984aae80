#!/usr/bin/env bash
# Runs the library's native tests, and reports which of its lines they ran.
set -euo pipefail
# shellcheck source=scripts/lib.sh
source "$(dirname "$0")/lib.sh"
cd "$root"

out=target/coverage

# The tools must be of the compiler's own LLVM version. Rustup has them, and so has Debian.
llvm=$(rustc --print target-libdir)/../bin
if [[ ! -x $llvm/llvm-cov ]] && ! { have rustup && rustup component add llvm-tools; }; then
  version=$(rustc --version --verbose | sed -n 's/^LLVM version: \([0-9]*\).*/\1/p')
  debian_packages "llvm-$version"
  llvm=/usr/lib/llvm-$version/bin
fi

# Only this crate gets counters, so its dependencies are not built again.
tests=$(cargo rustc --locked --lib --profile test --message-format json-render-diagnostics \
  -- -C instrument-coverage | sed -n 's/.*"executable":"\([^"]*\)".*/\1/p')

rm -rf $out
LLVM_PROFILE_FILE=$out/%p.profraw "$tests" --quiet
"$llvm/llvm-profdata" merge --sparse $out/*.profraw --output $out/profdata

report=("$tests" --instr-profile "$out/profdata" --ignore-filename-regex /src/tests/)
"$llvm/llvm-cov" show "${report[@]}" --format html --output-dir $out/html src
"$llvm/llvm-cov" report "${report[@]}" --show-region-summary=false --show-branch-summary=false src
say "The source, with its counts, is in $out/html/index.html"
