#!/bin/sh
# Runs the quick tests with the lowest versions that pyproject.toml allows of bayesrel's dependencies and its extras'.
# Usage: lowest_check.sh [PYTEST ARGUMENT ...]      Set LOWEST_VENV to a folder to keep the environment there.
set -eu

cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
venv=${LOWEST_VENV:-$scratch/env}
PATH="$PWD/.venv/bin:$PATH"
export UV_PYTHON_DOWNLOADS=never

python -m venv --without-pip "$venv"
uv pip compile -q --python "$venv" --resolution lowest-direct --extra cluster --extra gis pyproject.toml -o "$scratch/lowest.txt"
# The test tools may have any version that suits those. ReLife needs optype.
uv pip install -q --python "$venv" -c "$scratch/lowest.txt" -e '.[dev]' 'optype[numpy]'
# These ask for other versions than those, but run on them.
uv pip install -q --python "$venv" --no-deps -c constraints.txt relife python-ags4==1.2.0 otbenchmark==0.2.1
"$venv/bin/python" -m pytest -q "$@"
