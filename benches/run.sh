#!/bin/sh
# Builds for release and measures; see docs/performance.md. Arguments go to report.py.
set -eu
cd "$(dirname "$0")/.."

command -v wrk > /dev/null || { echo "wrk is not installed" >&2; exit 1; }
cargo build --release --locked --workspace
exec python3 benches/report.py "${CARGO_TARGET_DIR:-target}/release" "$@"
