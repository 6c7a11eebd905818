#!/usr/bin/env bash
# Tests the Windows side on Linux: sets up Wine with a Windows Python, and runs scripts\test.bat there.
# With no arguments it runs all of tests/windows, and then the quick tests. Arguments go to pytest instead.
# It needs micromamba, and installs Wine with apt-get if that is missing. WINE_DIR chooses the folder.
set -euo pipefail
cd "$(dirname "$0")/.."

folder=$(realpath -m "${WINE_DIR:-build/wine}")
export WINEPREFIX=$folder/prefix WINEDEBUG=-all
# Python's own C and C++ libraries. With Wine's, any exception inside torch ends the process.
# A crash must not wait for a debugger.
export WINEDLLOVERRIDES="ucrtbase,vcruntime140,vcruntime140_1,msvcp140=n,b;winedbg.exe=d"
# Otherwise torch's OpenMP stops at a call that Wine lacks.
export KMP_AFFINITY=disabled
export PYTHON="Z:${folder//\//\\}\\python\\python.exe" VENV="Z:${folder//\//\\}\\venv"
export NUMBA_CACHE_DIR="Z:$folder/numba" WINEPATH="Z:$folder/pwsh/powershell"
export POWERSHELL_TELEMETRY_OPTOUT=1 POWERSHELL_UPDATECHECK=Off
# Bytecode is written as modules are first imported, which is quicker than compiling them all.
export PIP_COMPILE=0
unset PYTHONDONTWRITEBYTECODE

# Under Wine, Python starts only if its streams are pipes or a terminal.
windows() { wine "$@" </dev/null 2>&1 | cat; }
windows_package() {
    micromamba create --quiet --yes --platform win-64 --prefix "$folder/$1" \
        --override-channels --channel conda-forge "$2"
}

# The preloader keeps the addresses that Windows needs free. Without it, a start now and then fails.
if ! command -v wine >/dev/null; then
    as_root=()
    [ "$(id -u)" -eq 0 ] || as_root=(sudo)
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" apt-get install -y -qq --no-install-recommends wine wine64 wine64-preloader
fi
if [ ! -e "$folder/python/python.exe" ]; then
    windows_package python python=3.11
    # This pip is laid out for Linux, and Wine would take its lib/ for Python's Lib/.
    rm -rf "$folder/python/lib"
fi
# Dask waits for ever to see the clock stand still between two ticks, as that of Windows does.
cat >"$folder/python/Lib/sitecustomize.py" <<'PYTHON'
import functools, time
time.time = functools.partial(lambda exact: exact() * 64 // 1 / 64, time.time)
PYTHON
[ -d "$folder/pwsh" ] || windows_package pwsh powershell
# Without the offer to install .NET and a browser.
[ -d "$WINEPREFIX" ] || WINEDLLOVERRIDES="mscoree,mshtml=" windows winecfg -v win10

if [ $# -gt 0 ]; then
    windows cmd /c 'scripts\test.bat' "$@"
else
    windows cmd /c 'scripts\test.bat' -m "slow or not slow" --verbose tests/windows
    windows cmd /c 'scripts\test.bat' --ignore tests/windows
fi
