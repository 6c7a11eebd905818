#!/usr/bin/env bash
# Sets up .venv if needed, then runs mfbo with these arguments.
# With none, it optimises the spinodoid and makes the report.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
"$root/scripts/setup.sh"
if [ $# -eq 0 ]; then
    "$root/.venv/bin/mfbo" optimize
    set -- report
fi
exec "$root/.venv/bin/mfbo" "$@"
