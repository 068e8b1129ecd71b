#!/bin/sh
# Checks the workflows of examples/gitops with actionlint. Called by ../run.sh.
set -eu
cd "$(dirname "$0")/../../../examples/gitops"

version=1.7.12
prefix=${INTEROP_CACHE:?run tests/interop/run.sh instead}/actionlint-$version
# Without shellcheck, actionlint silently skips the scripts.
if [ ! -x "$prefix/bin/actionlint" ] || [ ! -x "$prefix/bin/shellcheck" ]; then
    micromamba create -y -q -r "$INTEROP_CACHE/mamba" -p "$prefix" -c conda-forge "actionlint=$version" shellcheck
fi

exec "$prefix/bin/actionlint" -shellcheck "$prefix/bin/shellcheck" .github/workflows/*.yaml
