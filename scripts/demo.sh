#!/bin/sh
# Install into .venv, and benchmark the shipped policies against the optimisers on two test days.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
[ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet --editable .
"$venv/bin/cdr" benchmark year39 --split test --episodes 2 \
    --policies nominal,greedy,iterative,kkt,social,ppo-user,ppo-system "$@"
