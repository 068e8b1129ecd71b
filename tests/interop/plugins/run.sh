#!/bin/sh
# Tests the plugin templates, examples and helpers against the server. Called by ../run.sh.
set -eu
cd "$(dirname "$0")"
cache=${INTEROP_CACHE:?run tests/interop/run.sh instead}/plugins

venv=$cache/venv
../../venv.sh "$venv" requirements.txt

# The oldest Python that the helper supports.
prefix=$cache/python-3.9
export INTEROP_OLDEST_PYTHON="$prefix/bin/python3"
[ -x "$INTEROP_OLDEST_PYTHON" ] ||
    micromamba create -y -q -r "$INTEROP_CACHE/mamba" -p "$prefix" -c conda-forge python=3.9

# Each new plugin is built in its own folder. Only the compilers' intermediate files are cached.
unset CARGO_TARGET_DIR GOWORK
export CARGO_BUILD_BUILD_DIR="$cache/cargo" GOCACHE="$INTEROP_CACHE/go/build"
export MYPY_CACHE_DIR="$cache/mypy" PYTHONPYCACHEPREFIX="$INTEROP_CACHE/pycache"
exec "$venv/bin/pytest" -p no:cacheprovider
