#!/bin/sh
# Checks the scripts of the console and the account page with tsc, against the types of the APIs. Called by run.sh.
set -eu
cd "$(dirname "$0")"
root=../../..

# A key with a default may be left out of a request, so it must stay optional.
node_modules/.bin/openapi-typescript "$root/schemas/openapi.json" --default-non-nullable false \
    --output "$root/src/pages/openapi.d.ts" > /dev/null
node_modules/.bin/tsc --project "$root/src/pages"
