#!/bin/sh
# Installs Node and oidc-provider into the folder that is named.
set -eu
NODE_VERSION=22.22.3
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1"
cd "$1"

if [ "$(nodejs/bin/node --version 2> /dev/null)" != "v$NODE_VERSION" ]; then
    rm -rf nodejs
    micromamba create -y -q -p "$PWD/nodejs" -c conda-forge "nodejs=$NODE_VERSION"
fi

# The marker file is written last, so that an interrupted install is repeated.
if ! cmp -s "$here/package-lock.json" installed.json; then
    cp "$here/package.json" "$here/package-lock.json" .
    PATH=$PWD/nodejs/bin:$PATH npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error
    cp package-lock.json installed.json
fi
# `import` looks only in the folders above the importing file.
cp "$here/server.js" .
