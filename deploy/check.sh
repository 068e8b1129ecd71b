#!/usr/bin/env bash
# Checks all of deploy/ against a built server, on Debian as root. It installs only what is missing.
# Usage: deploy/check.sh [path of grantry, with its plugins beside it or in deps/]
set -euo pipefail

root=$(cd "$(dirname "$0")/.." && pwd)
cache=${XDG_CACHE_HOME:-$HOME/.cache}/grantry
binary=$(realpath -m "${1:-${CARGO_TARGET_DIR:-$root/target}/debug/grantry}")
[[ -x $binary ]] || { echo "error: there is no $binary; run \`cargo build\`, or name one" >&2 && exit 1; }
PATH=$PATH:$cache/helm-4/bin:$cache/promtool

has() { command -v "$1" > /dev/null; }

install_debian_packages() {
    local missing=()
    /usr/bin/python3 -c 'import yaml' 2> /dev/null || missing+=(python3-yaml)
    has curl || missing+=(curl)
    has git || missing+=(git)
    has openssl || missing+=(openssl)
    has systemd-analyze || missing+=(systemd)
    # The unit's ExecReload.
    [[ -x /bin/kill ]] || missing+=(procps)
    if ((${#missing[@]})); then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}"
    fi
}

# Unpacked and not installed, since the package would also start a Prometheus.
install_promtool() (
    if has promtool; then return; fi
    apt-get update -qq
    # Debian 13 gave it a package of its own.
    apt-cache show promtool 2> /dev/null | grep '^Version' > /dev/null && package=promtool || package=prometheus
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    chown _apt "$scratch"
    cd "$scratch"
    apt-get download -qq "$package"
    dpkg --extract ./*.deb files
    install -D -t "$cache/promtool" files/usr/bin/promtool
)

install_debian_packages
install_promtool
has helm || micromamba create -y -q -p "$cache/helm-4" -c conda-forge kubernetes-helm=4

GRANTRY_BINARY=$binary /usr/bin/python3 -B -m unittest discover --verbose --start-directory "$root/deploy/tests"
