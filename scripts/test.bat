@echo off
rem Sets up .venv if needed, then runs the quick tests on all cores. Arguments go to pytest:
rem `-m slow` runs the slow tests alone, and `-m ""` runs both.
setlocal
cd /d "%~dp0.."
if not defined VENV set "VENV=.venv"
call scripts\setup.bat dev
if errorlevel 1 exit /b %errorlevel%
rem The tests write their files as UTF-8. Those of tests\windows start mfbo without this setting.
set PYTHONUTF8=1
"%VENV%\Scripts\python.exe" -m pytest --numprocesses auto --dist worksteal -m "not slow" %*
exit /b %errorlevel%
