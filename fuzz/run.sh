#!/bin/sh
# Usage: fuzz/run.sh [SECONDS [TARGET...]]. Needs a C++ compiler. Add what it finds to fuzz/corpus/<target>/.
set -eu
cd "$(dirname "$0")/.."

seconds=${1:-60}
[ $# -eq 0 ] || shift
# shellcheck disable=SC2046 # The names have no spaces.
[ $# -gt 0 ] || set -- $(ls fuzz/corpus)
built=${CARGO_TARGET_DIR:-target}
RUSTC_WORKSPACE_WRAPPER=$PWD/fuzz/instrument.sh cargo build --locked --package grantry-fuzz
status=0
for target; do
    mkdir -p "$built/fuzz/$target"
    echo "== $target"
    FUZZ_TARGET=$target "$built/debug/grantry-fuzz" "$built/fuzz/$target" "fuzz/corpus/$target" -verbosity=0 \
        -max_total_time="$seconds" -timeout=20 -print_final_stats=1 -artifact_prefix="$built/fuzz/$target-" || status=1
done
exit $status
