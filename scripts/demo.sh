#!/bin/sh
# Install into .venv, and score the shipped policies and the proportional rule on the suite.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
[ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet --editable .
"$venv/bin/cdr" benchmark --suite v1 --policies proportional,shipped "$@"
