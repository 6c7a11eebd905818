@echo off
rem Sets up .venv if needed, then runs mfbo with these arguments.
rem With none, it optimises the spinodoid, verifies the winner and makes the report.
setlocal
if not defined VENV set "VENV=%~dp0..\.venv"
call "%~dp0setup.bat"
if errorlevel 1 exit /b %errorlevel%
set "mfbo=%VENV%\Scripts\mfbo.exe"
if "%~1"=="" goto first_study
"%mfbo%" %*
exit /b %errorlevel%

:first_study
rem A shorter search and lighter checks than the commands' own, to end within a few minutes.
"%mfbo%" optimize budget.total=10
if errorlevel 1 exit /b %errorlevel%
"%mfbo%" verify "verify.refinements=[1.25]" verify.fields=3 verify.slowdown=3 "verify.cores=[gyroid,honeycomb]"
if errorlevel 1 exit /b %errorlevel%
"%mfbo%" report
exit /b %errorlevel%
