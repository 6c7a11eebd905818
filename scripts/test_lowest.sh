#!/usr/bin/env bash
# Runs the quick tests with the lowest version of each dependency that pyproject.toml allows.
# Arguments go to pytest. PYTHON chooses the interpreter, which should be 3.11, and VENV the folder.
# On Linux torch comes as the CUDA build, of 5 GB, unless UV_TORCH_BACKEND=cpu is set.
set -euo pipefail
cd "$(dirname "$0")/.."

venv=${VENV:-build/lowest}
wanted=$( (pwd; cat pyproject.toml) | cksum)
if [ "$(cat "$venv/installed" 2>/dev/null)" != "$wanted" ]; then
    [ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
    "$venv/bin/pip" install --quiet uv
    uv() { "$venv/bin/uv" pip "$@" --quiet --no-cache --python "$venv"; }
    uv compile pyproject.toml --resolution lowest-direct --only-binary :all: \
        --no-binary antlr4-python3-runtime \
        --extra dask --extra joblib --extra slurm --extra submitit >"$venv/lowest.txt"
    # The test tools have no lower bounds, and come in their newest versions.
    uv install --requirements "$venv/lowest.txt" --editable ".[dev]"
    echo "$wanted" >"$venv/installed"
fi
# uv compiles nothing as it installs, and without bytecode each import of torch takes long.
unset PYTHONDONTWRITEBYTECODE
exec "$venv/bin/python" -m pytest -m "not slow" "$@"
