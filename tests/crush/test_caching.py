import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mfbo_cli.crush import fingerprint, reference
from mfbo_cli.crush.fingerprint import COMPILED
from mfbo_cli.crush.settings import CrushTest

SOURCE = Path(fingerprint.__file__).parent


def digest_after(folder, module, old, new):
    shutil.copytree(
        SOURCE, folder, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True
    )
    text = (folder / f"{module}.py").read_text(encoding="utf-8")
    assert old in text
    (folder / f"{module}.py").write_text(text.replace(old, new), encoding="utf-8")
    return fingerprint.fingerprint(COMPILED, folder)


@pytest.mark.parametrize(
    ("module", "old", "new", "counts"),
    [
        ("simd/tensors", "x + y + z", "x + y - z", True),
        ("simd/tensors", "Vector and tensor algebra", "Algebra", False),
        ("element", "# Distortion control", "# The control", False),
    ],
)
def test_the_digest_follows_the_numerics_and_not_the_prose(tmp_path, module, old, new, counts):
    assert (digest_after(tmp_path, module, old, new) != fingerprint.fingerprint(COMPILED)) == counts


def test_the_digest_covers_all_the_code_that_is_compiled():
    marks = re.compile(r"^@(inlined|kernel|intrinsic|by_class|.*\.register)", re.M)
    files = [path for path in SOURCE.rglob("*.py") if marks.search(path.read_text("utf-8"))]
    compiled = {path.relative_to(SOURCE).with_suffix("").as_posix() for path in files}
    assert compiled <= set(COMPILED)


@pytest.fixture
def run_kernel(tmp_path):
    """Runs, in a new process, a kernel that inlines a function of another file."""
    package = tmp_path / "mfbo_cli" / "crush"
    for folder in ("cut", "simd"):
        (package / folder).mkdir(parents=True)
    (package.parent / "__init__.py").touch()
    for name in ("simd/compiling", "fingerprint"):
        shutil.copy(SOURCE / f"{name}.py", package / f"{name}.py")
    header = "from mfbo_cli.crush.simd.compiling import inlined, kernel\n"
    for name in set(COMPILED) - {"simd/compiling"}:
        (package / f"{name}.py").touch()
    (package / "element.py").write_text(
        f"{header}from .simd.tensors import part\n@kernel\ndef whole(): return part()\n"
    )

    def run(value, **environment):
        (package / "simd/tensors.py").write_text(f"{header}@inlined\ndef part(): return {value}\n")
        code = "from mfbo_cli.crush.element import *; print(whole(), len(whole.stats.cache_hits))"
        own = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | environment
        return subprocess.check_output([sys.executable, "-Bc", code], cwd=tmp_path, env=own).split()

    return run


@pytest.mark.slow
def test_compiled_code_is_kept_until_an_inlined_function_changes(run_kernel):
    assert [run_kernel(value) for value in (1, 1, 2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]


@pytest.mark.skipif(sys.platform != "linux", reason="it moves the user's cache by XDG_CACHE_HOME")
def test_the_solver_compiles_where_the_install_or_everything_is_read_only(run_kernel, tmp_path):
    # A file in the way stops even the superuser from making the folder.
    blocked = tmp_path / "mfbo_cli" / "crush" / "__pycache__"
    blocked.touch()
    assert run_kernel(1, XDG_CACHE_HOME=str(tmp_path / "user")) == [b"1", b"0"]
    assert list((tmp_path / "user").rglob("*.nbc"))
    assert run_kernel(1, XDG_CACHE_HOME=str(blocked)) == [b"1", b"0"]


def test_the_solid_cube_is_solved_once_and_again_if_its_file_is_damaged(
    tmp_path, monkeypatch, petg
):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    in_new_process, test = reference.solid_cube.__wrapped__, CrushTest(crush_distance=3.0)
    cube = in_new_process(petg, test)
    (path,) = tmp_path.rglob("*.json")
    path.write_text('{"energy": 7.0, "peak": 1.0}')
    assert in_new_process(petg, test).energy == 7
    assert in_new_process(petg, CrushTest(crush_distance=2.0)).energy not in (7, cube.energy)
    path.write_text('{"energy": 7')
    assert in_new_process(petg, test) == cube
    monkeypatch.setenv("XDG_CACHE_HOME", str(path))
    assert in_new_process(petg, test) == cube
