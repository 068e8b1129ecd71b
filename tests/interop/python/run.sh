#!/bin/sh
# Called by ../run.sh.
set -eu
cd "$(dirname "$0")"

# The copy of the requirements is made last, so an install that broke off is redone.
venv=${INTEROP_CACHE:?run tests/interop/run.sh instead}/python
if ! cmp -s requirements.txt "$venv/requirements.txt"; then
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r requirements.txt
    cp requirements.txt "$venv/"
fi
exec "$venv/bin/pytest"
