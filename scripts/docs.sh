#!/bin/sh
# Install into .venv, and build the manual into build/site. Any warning is an error.
set -eu
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
[ -d "$venv" ] || "${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/pip" install --quiet --editable '.[docs]'
"$venv/bin/sphinx-build" --quiet --fresh-env --fail-on-warning --doctree-dir build/doctrees docs build/site
echo "Open build/site/index.html"
