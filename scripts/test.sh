#!/bin/sh
# Install into .venv, and run the tests. Those of an extra that is not installed are skipped.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
[ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet --editable '.[test]'
export OMP_NUM_THREADS=1
"$venv/bin/cdr" compile  # once, and not in every worker
"$venv/bin/pytest" --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
