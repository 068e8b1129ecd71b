#!/bin/sh
# Tests the recipes of docs/guides/recipes.md with the real programs. Called by ../run.sh.
set -eu
cd "$(dirname "$0")"
cache=${INTEROP_CACHE:?run tests/interop/run.sh instead}/recipes

venv=$cache/venv
../../venv.sh "$venv" requirements.txt

# The list is copied last, so that an interrupted install is repeated.
prefix=$cache/programs
if ! cmp -s programs.txt "$prefix/programs.txt"; then
    rm -rf "$prefix"
    micromamba create -y -q -r "$INTEROP_CACHE/mamba" -p "$prefix" -c conda-forge --file programs.txt
    cp programs.txt "$prefix/programs.txt"
fi

export INTEROP_PROGRAMS="$prefix/bin" PYTHONPYCACHEPREFIX="$INTEROP_CACHE/pycache"
exec "$venv/bin/pytest" -p no:cacheprovider
