#!/bin/sh
# Runs the integration tests on a throwaway PostgreSQL cluster. Arguments go to the test binary.
set -eu
cd "$(dirname "$0")/.."

# Debian keeps the server's programs off the PATH.
initdb=$(command -v initdb || find /usr/lib/postgresql/*/bin -name initdb 2>/dev/null | sort -V | tail -n 1)
[ -n "$initdb" ] || { echo "PostgreSQL's initdb is not installed" >&2; exit 1; }
programs=$(dirname "$initdb")
cluster=$(mktemp -d)

# PostgreSQL refuses to run as root.
as_owner() { (cd "$cluster" && if [ "$(id -u)" = 0 ]; then runuser -u postgres -- "$@"; else "$@"; fi); }
[ "$(id -u)" != 0 ] || chown postgres "$cluster"
trap 'as_owner "$programs/pg_ctl" -s -D data -m immediate stop || true; rm -rf "$cluster"' EXIT
trap 'exit 1' INT TERM

password=$(od -An -N16 -tx1 /dev/urandom | tr -d ' \n')
echo "$password" > "$cluster/password"
# SCRAM's rounds, at either end of each connection, would take longer than many tests do. The fault runs use it.
as_owner "$programs/initdb" -D data -U grantry -E UTF8 --no-sync -A md5 --pwfile password > /dev/null
for port in $(seq 25432 25452); do
    settings="-p $port -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=300 -c fsync=off"
    if as_owner "$programs/pg_ctl" -s -D data -l log -o "$settings" start; then
        GRANTRY_TEST_POSTGRES="postgres://grantry:$password@127.0.0.1:$port" cargo test --test integration -- --include-ignored "$@"
        exit
    fi
done
cat "$cluster/log" >&2
exit 1
