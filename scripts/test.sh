#!/usr/bin/env bash
# Sets up .venv if needed, then runs the quick tests on all cores. Arguments go to pytest:
# `-m slow` runs the slow tests alone, and `-m ""` runs both.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh dev
exec .venv/bin/python -m pytest --numprocesses auto --dist worksteal -m "not slow" "$@"
