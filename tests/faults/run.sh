#!/bin/sh
# The fault runs; see docs/operations/faults.md. Arguments go to main.py.
set -eu
here=$(cd "$(dirname "$0")" && pwd)

command -v python3 > /dev/null || { echo "python3 is not installed" >&2; exit 1; }

# The copy of the requirements is made last, so an install that broke off is redone.
cache=${XDG_CACHE_HOME:-$HOME/.cache}/grantry/faults
if ! cmp -s "$here/requirements.txt" "$cache/python/requirements.txt"; then
    python3 -m venv --clear "$cache/python"
    "$cache/python/bin/pip" install --quiet --disable-pip-version-check -r "$here/requirements.txt"
    cp "$here/requirements.txt" "$cache/python/"
fi

export PYTHONPYCACHEPREFIX="$cache/pycache"
exec "$cache/python/bin/python" "$here/main.py" "$@"
