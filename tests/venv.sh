#!/bin/sh
# Creates a Python virtual environment with pinned packages, unless it is up to date.
# Usage: tests/venv.sh FOLDER REQUIREMENTS [INCLUDED...]
# INCLUDED are the files that REQUIREMENTS includes with `-r`. A change to any of the files causes a new install.
set -eu
venv=${1:?usage: tests/venv.sh FOLDER REQUIREMENTS [INCLUDED...]}
shift
requirements=${1:?usage: tests/venv.sh FOLDER REQUIREMENTS [INCLUDED...]}

if ! cat "$@" | cmp -s - "$venv/requirements.txt"; then
    python3 -m venv --clear "$venv"
    "$venv/bin/pip" install --quiet --disable-pip-version-check -r "$requirements"
    # Written last, so that an interrupted install is repeated.
    cat "$@" > "$venv/requirements.txt"
fi
