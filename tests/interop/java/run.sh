#!/bin/sh
# Tests the server with the Nimbus SDK for Java. Called by ../run.sh.
set -eu
cd "$(dirname "$0")"

cache=${INTEROP_CACHE:?run tests/interop/run.sh instead}/java
# The cache outlives a checkout, and the classes of a removed test would still run.
rm -rf "$cache/build"
exec mvn --batch-mode --no-transfer-progress --strict-checksums \
    -Dmaven.repo.local="$cache/repository" -Dinterop.build="$cache/build" test
