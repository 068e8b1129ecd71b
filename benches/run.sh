#!/bin/sh
# Builds for release, unless given --release, and measures; see docs/operations/performance.md. Arguments go to main.py.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)

command -v wrk > /dev/null || { echo "wrk is not installed" >&2; exit 1; }

case " $* " in
    *" --release"* | *" --help "* | *" -h "*) ;;
    *)
        # Build separately, so that the bare handler's Cargo features do not change the server's dependencies.
        (cd "$root" && cargo build --release --locked && cargo build --release --locked --package bare-handler)
        set -- --release "$(cd "$root" && realpath "${CARGO_TARGET_DIR:-target}/release")" "$@"
        ;;
esac

# The benchmarks import the fault runs' harness, and so need its packages.
faults=$root/tests/faults
BENCH_CACHE=${XDG_CACHE_HOME:-$HOME/.cache}/grantry/bench
"$root/tests/venv.sh" "$BENCH_CACHE/python" "$faults/requirements.txt"

export BENCH_CACHE PYTHONPATH="$faults" PYTHONPYCACHEPREFIX="$BENCH_CACHE/pycache"
exec "$BENCH_CACHE/python/bin/python" -u "$root/benches/main.py" "$@"
