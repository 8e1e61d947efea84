#!/bin/sh
# Install into .venv, and score the two shipped policies among the baselines of the suite v2.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
[ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet --editable .
"$venv/bin/cdr" benchmark --suite v2 --policies shipped-intensity,shipped-informed "$@"
