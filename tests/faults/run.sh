#!/bin/sh
# The fault runs; see docs/operations/faults.md. Arguments go to main.py.
set -eu
here=$(cd "$(dirname "$0")" && pwd)

command -v python3 > /dev/null || { echo "python3 is not installed" >&2; exit 1; }

cache=${XDG_CACHE_HOME:-$HOME/.cache}/grantry/faults
"$here/../venv.sh" "$cache/python" "$here/requirements.txt"

export PYTHONPYCACHEPREFIX="$cache/pycache"
exec "$cache/python/bin/python" "$here/main.py" "$@"
