#!/usr/bin/env bash
# Sets up .venv if needed, then runs mfbo with these arguments.
# With none, it optimises the spinodoid, verifies the winner and makes the report.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
"$root/scripts/setup.sh"
if [ $# -eq 0 ]; then
    # A shorter search and lighter checks than the commands' own, to end within a few minutes.
    "$root/.venv/bin/mfbo" optimize budget.total=10
    "$root/.venv/bin/mfbo" verify 'verify.refinements=[1.25]' verify.fields=3 verify.slowdown=3 \
        'verify.cores=[gyroid,honeycomb]'
    set -- report
fi
exec "$root/.venv/bin/mfbo" "$@"
