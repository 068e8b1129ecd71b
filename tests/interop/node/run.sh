#!/bin/sh
# Lints and type-checks the JavaScript, and tests the server with Node's libraries and Chromium. Called by ../run.sh. If
# SCREENSHOTS is an absolute path, a screenshot of every page is saved there.
set -eu
cd "$(dirname "$0")"
cache=${INTEROP_CACHE:?run tests/interop/run.sh instead}

CHROMIUM=$(command -v chromium) || { echo "chromium is not on the PATH" >&2; exit 1; }
export CHROMIUM

# oidc-provider needs Node 22; ESLint and node:sqlite need 22.13.
node_is_recent() {
    node -e 'const [major, minor] = process.versions.node.split(".").map(Number);
        process.exit(major > 22 || (major === 22 && minor >= 13) ? 0 : 1)' 2> /dev/null
}
if ! node_is_recent; then
    PATH=$cache/nodejs/bin:$PATH
    node_is_recent || micromamba create -y -q -p "$cache/nodejs" -c conda-forge 'nodejs>=22.13,<23'
fi

# The marker file is written last, so that an interrupted install is repeated.
packages=$cache/node
if ! cmp -s package-lock.json "$packages/installed.json"; then
    rm -rf "$packages"
    mkdir -p "$packages"
    cp package.json package-lock.json "$packages/"
    (cd "$packages" && npm ci --ignore-scripts --no-audit --no-fund --no-update-notifier --loglevel=error)
    cp package-lock.json "$packages/installed.json"
fi
# `import` looks only in the folders above the importing file.
rm -rf node_modules
ln -s "$packages/node_modules" node_modules

# The server of examples/mcp is a Python program.
venv=$cache/mcp-example
../../venv.sh "$venv" ../../../examples/mcp/requirements.txt
export MCP_PYTHON="$venv/bin/python"

here=$PWD
(cd ../../.. && "$here/node_modules/.bin/eslint" --max-warnings 0 --config "$here/eslint.config.js" \
    benches src/pages/console tests/interop/node)
./check-types.sh
exec node --test --test-concurrency=2 --test-reporter=spec --test-timeout=900000 ./*/*.test.js
