import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
SHIPPED = ("conf", "mfbo_cli")


def test_a_wheel_has_every_file_and_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in SHIPPED:
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    files = {p.relative_to(source) for name in SHIPPED for p in (source / name).rglob("*.*")}
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*build, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(site)

    places = (site / ("mfbo_cli" if file.parts[0] == "conf" else "") / file for file in files)
    assert [place for place in places if not place.exists()] == []
    code = "import mfbo_cli.cli, mfbo_cli.conf as c; print(c.__file__); exit(mfbo_cli.cli.main())"
    command = [sys.executable, "-c", code, "simulate", "problem=branin", "sampler=random"]
    done = subprocess.run(command, cwd=site, check=True, capture_output=True, text=True)
    lines = done.stdout.splitlines()
    assert Path(lines[0]).is_relative_to(site)
    assert (Path(lines[-1]) / "evaluations.csv").exists()
