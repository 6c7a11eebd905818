#!/usr/bin/env bash
# Sets up .venv if needed, then runs the tests on all cores. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh dev
exec .venv/bin/python -m pytest --numprocesses auto "$@"
