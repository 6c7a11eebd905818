#!/usr/bin/env bash
# Creates .venv with the tested versions in constraints.txt. Quick when there is nothing to do.
# Usage: scripts/setup.sh [dev]      PYTHON chooses the interpreter, 3.11 or newer.
set -euo pipefail
cd "$(dirname "$0")/.."

extras="[${1:-joblib}]"
wanted=$( (pwd; cat pyproject.toml constraints.txt) | cksum)
stamp=".venv/installed${1:+-$1}"
[ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ] && exit 0

python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "mfbo needs Python 3.11 or newer. Name one with PYTHON=python3.11 $0" >&2
    exit 2
fi
echo "Setting up .venv. This takes a few minutes, once." >&2
[ -x .venv/bin/pip ] || "$python" -m venv .venv
install() { .venv/bin/python -m pip install --quiet --constraint constraints.txt "$@"; }

# On Linux a plain `torch` is the CUDA build: several GB that mfbo never uses. Take the CPU build
# from pip's own sources, or else through uv, which knows where PyTorch publishes it.
torch=$(grep '^torch==' constraints.txt)
if [ "$(uname -s)" = Linux ] && ! .venv/bin/python -m pip show --quiet torch 2>/dev/null; then
    install --no-deps "$torch+cpu" 2>/dev/null ||
        (install uv && .venv/bin/uv pip install --quiet --python .venv --no-deps --torch-backend cpu "$torch") ||
        echo "The CPU build of torch is not to be had here, so the default build is used." >&2
fi
install --editable ".$extras"
.venv/bin/python -m compileall -q mfbo_cli
echo "$wanted" | tee .venv/installed >"$stamp"
