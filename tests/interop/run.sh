#!/bin/sh
# Runs the named suites, or all of them. Each suite is a folder here with a run.sh. See README.md.
set -eu

if [ -z "${GRANTRY_BINARY:-}" ]; then
    GRANTRY_BINARY=$(cd "$(dirname "$0")/../.." && cargo build --locked >&2 &&
        realpath "${CARGO_TARGET_DIR:-target}/debug/grantry")
fi
[ -x "$GRANTRY_BINARY" ] || { echo "$GRANTRY_BINARY is not a program" >&2; exit 1; }
GRANTRY_BINARY=$(realpath "$GRANTRY_BINARY")
INTEROP_CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/grantry/interop
export GRANTRY_BINARY INTEROP_CACHE
mkdir -p "$INTEROP_CACHE"

cd "$(dirname "$0")"
[ $# -gt 0 ] || set -- */
failed=
for suite; do
    echo "== interop: ${suite%/}"
    "./${suite%/}/run.sh" || failed="$failed ${suite%/}"
done
[ -z "$failed" ] || { echo "Failed:$failed" >&2; exit 1; }
