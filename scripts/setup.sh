#!/bin/sh
# Makes .venv with Python 3.12 or newer, and installs bayesrel into it at the pinned versions.
set -eu

suitable() { "$1" -c 'import ensurepip, sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

find_python() {
    for python in "${PYTHON:-python3.12}" python3.13 python3 python3.14 python \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python "$(uv python find '>=3.12' 2>/dev/null || true)"; do
        if suitable "$python"; then echo "$python"; return; fi
    done
    echo "bayesrel needs Python 3.12 or newer, with its venv module, and none was found." >&2
    echo "Install one (python.org, 'pyenv install 3.12' or 'uv python install 3.12'), or run: make PYTHON=/path/to/python" >&2
    return 1
}

if ! suitable .venv/bin/python; then
    python=$(find_python)
    "$python" -m venv --clear .venv
fi
echo "Installing bayesrel and its libraries into .venv ..."
.venv/bin/python -m pip install -q -c constraints.txt -e '.[dev]'
# Optional, for AGS4 files. It pins older versions of pandas and rich, but the part that bayesrel calls uses neither.
.venv/bin/python -m pip install -q --no-deps python-ags4==1.2.0
# Reference problems for the tests. It asks for an old NumPy, but runs on the new.
.venv/bin/python -m pip install -q --no-deps otbenchmark==0.2.1
