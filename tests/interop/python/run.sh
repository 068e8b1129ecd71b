#!/bin/sh
# Type-checks the Python examples, and tests the server with Python libraries and proxies. Called by
# ../run.sh.
set -eu
cd "$(dirname "$0")"
examples=../../../examples

venv=${INTEROP_CACHE:?run tests/interop/run.sh instead}/python
../../venv.sh "$venv" requirements.txt $examples/web-app/requirements.txt $examples/mcp/requirements.txt

proxy_version=7.15.1
prefix=$INTEROP_CACHE/oauth2-proxy-$proxy_version
export INTEROP_OAUTH2_PROXY="$prefix/bin/oauth2-proxy"
[ -x "$INTEROP_OAUTH2_PROXY" ] ||
    micromamba create -y -q -r "$INTEROP_CACHE/mamba" -p "$prefix" -c conda-forge "oauth2-proxy=$proxy_version"

# Authlib's stubs leave most of its functions without annotations.
"$venv/bin/mypy" --strict --untyped-calls-exclude=authlib --cache-dir "$INTEROP_CACHE/mypy" \
    $examples/web-app/app.py $examples/mcp/*.py

export PYTHONPYCACHEPREFIX="$INTEROP_CACHE/pycache"
export HYPOTHESIS_STORAGE_DIRECTORY="$INTEROP_CACHE/hypothesis"
exec "$venv/bin/pytest" -p no:cacheprovider
