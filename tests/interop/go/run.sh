#!/bin/sh
# Tests the server with Go's OpenID Connect and OAuth libraries. Called by ../run.sh.
set -eu
cd "$(dirname "$0")"

cache=${INTEROP_CACHE:?run tests/interop/run.sh instead}/go
# Modules are read-only by default, which would make the cache hard to remove.
export GOMODCACHE="$cache/modules" GOCACHE="$cache/build" GOFLAGS="-mod=readonly -modcacherw"

unformatted=$(gofmt -l .)
[ -z "$unformatted" ] || { echo "Run gofmt -w on: $unformatted" >&2; exit 1; }
go vet ./...
# Go cannot see that the server changed, so it must not reuse a result.
exec go test -count=1 -v ./...
