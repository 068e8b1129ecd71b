#!/usr/bin/env bash
# Installs the last commit in each of the three ways, outside the checkout, and gets a token from each.
# It builds for release three times. Arguments, such as --debug, go to `cargo install`.
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/grantry/install}
work=$(mktemp -d) server=''
trap '[[ -z $server ]] || kill "$server"; rm -rf "$work"' EXIT

# Usage: get_token PREFIX [GRANT_TYPE]. Anything in $work/more.yaml joins the starter config.
get_token() {
    local grantry=$1/bin/grantry grant=${2:-client_credentials} client=${2:+extra} url=''
    cd "$(mktemp -d -p "$work")"
    "$grantry" init > /dev/null
    [[ ! -f $work/more.yaml ]] || cp "$work/more.yaml" config/
    "$grantry" serve --listen 127.0.0.1:0 > banner &
    server=$!
    while [[ -z $url ]]; do
        kill -0 "$server"
        sleep 0.1
        url=$(sed -n 's/^Grantry is listening on //p' banner)
    done
    curl --silent --fail --noproxy '*' -u "${client:=demo}:$("$grantry" secret show client "$client")" \
        -d "grant_type=$grant" -d tenant=north "$url/token" | grep -q '"access_token"'
    kill "$server"
    wait "$server"
    server=''
    echo "== ok: $(basename "$1")"
}

git clone --quiet "$root" "$work/clone"

cd "$work"
cargo install --locked --root "$work/from-git" --git "file://$work/clone" grantry "$@"
get_token "$work/from-git"

cd "$work/clone"
cargo package --locked --no-verify --package grantry
version=$(sed -n 's/^version = "\(.*\)"$/\1/p' Cargo.toml)
tar -xzf "$CARGO_TARGET_DIR/package/grantry-$version.crate" -C "$work"
cargo install --locked --root "$work/from-package" --path "$work/grantry-$version" "$@"
get_token "$work/from-package"

mkdir "$work/from-archive"
tar -xzf "$("$work/clone/deploy/archive.sh" --output "$work")" -C "$work/from-archive" --strip-components 1
cat > "$work/more.yaml" << 'CONFIG'
plugins:
  - {name: tenant, library: tenant, grant_types: ["urn:grantry:grant-type:tenant"]}
  - {name: paseto, library: paseto, token_formats: [paseto], secrets: {key: {generate: true}}}
  - {name: exchange, library: token-exchange, grant_types: ["urn:ietf:params:oauth:grant-type:token-exchange"]}
  - name: workloads
    library: jwt-bearer
    grant_types: ["urn:ietf:params:oauth:grant-type:jwt-bearer"]
    settings:
      trust: [{name: ci, issuer: "https://ci.example", audience: grantry, claims: {team: a}, clients: [extra]}]
clients:
  - client_id: extra
    secret: {generate: true}
    grant_types: ["urn:grantry:grant-type:tenant"]
    metadata: {tenants: [north]}
    tokens: {format: paseto}
CONFIG
get_token "$work/from-archive" urn:grantry:grant-type:tenant
