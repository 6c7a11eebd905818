@echo off
rem Creates .venv with the tested versions in constraints.txt. Quick when there is nothing to do.
rem Usage: scripts\setup.bat [dev]    PYTHON chooses the interpreter, 3.11 or newer, and VENV the folder.
setlocal
cd /d "%~dp0.."
if not defined VENV set "VENV=.venv"
if not defined PYTHON set "PYTHON=python"
set "extras=%~1"
if not defined extras set "extras=joblib"

set "stamp=%VENV%\installed-%extras%"
set "wanted=os.getcwdb() + b''.join(open(name, 'rb').read() for name in ('pyproject.toml', 'constraints.txt'))"
if not exist "%stamp%" goto install
"%VENV%\Scripts\python.exe" -c "import os, sys; sys.exit(open(sys.argv[1], 'rb').read() != %wanted%)" "%stamp%"
if not errorlevel 1 exit /b 0

:install
call "%PYTHON%" -c "import sys; sys.exit(sys.version_info < (3, 11))"
if errorlevel 1 (
    echo mfbo needs Python 3.11 or newer. Name one with: set PYTHON=C:\path\to\python.exe 1>&2
    exit /b 2
)
echo Setting up %VENV%. This takes a few minutes, once. 1>&2
if not exist "%VENV%\Scripts\pip.exe" call "%PYTHON%" -m venv "%VENV%"
"%VENV%\Scripts\python.exe" -m pip install --quiet --constraint constraints.txt --editable ".[%extras%]"
if errorlevel 1 exit /b 1
"%VENV%\Scripts\python.exe" -c "import os, sys; [open(name, 'wb').write(%wanted%) for name in sys.argv[1:]]" "%stamp%" "%VENV%\installed-joblib"
