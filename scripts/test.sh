#!/usr/bin/env bash
# Sets up .venv if needed, then runs the quick tests on all cores. Arguments go to pytest:
# `-m slow` runs the slow tests alone, and `-m ""` runs both.
set -euo pipefail
cd "$(dirname "$0")/.."
scripts/setup.sh dev
# Many tests wait for other processes, so two spare workers keep the cores busy.
workers=$(($(getconf _NPROCESSORS_ONLN) + 2))
exec .venv/bin/python -m pytest --numprocesses "$workers" --dist worksteal -m "not slow" "$@"
