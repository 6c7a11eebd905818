#!/usr/bin/env bash
# Sets up .venv if needed, then runs mfbo with these arguments.
# With none, it optimises the spinodoid, verifies the winner and makes the report.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
"$root/scripts/setup.sh"
if [ $# -eq 0 ]; then
    "$root/.venv/bin/mfbo" optimize
    "$root/.venv/bin/mfbo" verify
    set -- report
fi
exec "$root/.venv/bin/mfbo" "$@"
