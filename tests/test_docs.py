import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from mfbo_cli.yaml_text import load_yaml

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("examples/*/README.md")]
# The pages whose commands take seconds. The others' run the solver for minutes.
QUICK = ["config.md", "design-space.md", "running.md", "sensitivity.md", "clusters.md", "report.md"]
QUICK += ["prediction.md", "steering.md", "multi-fidelity.md"]
NEEDS_CCX = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
NUMBER = re.compile(r"-?\d+\.?\d*(?:[eE][-+]?\d+)?")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mfbo ")]


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_quick_commands_run_as_written(mfbo, name):
    assert commands(ROOT / "docs" / name)
    for arguments in commands(ROOT / "docs" / name):
        mfbo(*arguments)


def test_the_other_commands_have_valid_configs(mfbo):
    slow = [words for page in PAGES if page.name not in QUICK for words in commands(page)]
    stages = ("sample", "simulate", "sensitivity", "optimize")
    needs_a_file = re.compile(r"\.yaml|DIR|input=|resume=")
    checked = [w for w in slow if w[0] in stages and not needs_a_file.search(" ".join(w))]
    assert checked
    for arguments in checked:
        mfbo(*arguments, "--cfg", "job")


def is_like(shown, printed):
    """The same words, and numbers within 2% or lost in round-off."""
    words, numbers = zip(
        *((NUMBER.sub("#", x).split(), [*map(float, NUMBER.findall(x))]) for x in (shown, printed)),
        strict=True,
    )
    return words[0] == words[1] and numbers[1] == pytest.approx(numbers[0], rel=0.02, abs=1e-9)


def follow(page, mfbo):
    """Runs a tutorial's commands, and holds each to the lines that are shown below it."""
    for kind, text in re.findall(r"```(sh|console)\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        if kind == "sh":
            finished = mfbo(*shlex.split(text)[1:])
            continue
        printed = (finished.out + finished.err).splitlines()
        for shown in text.splitlines():
            assert any(is_like(shown, line) for line in printed), "\n".join([shown, *printed])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "example"),
    [
        ("absorber", "impact_pad"),
        pytest.param("simulator", "calculix_bracket", marks=NEEDS_CCX),
        pytest.param("calibration", "calculix_bending", marks=NEEDS_CCX),
    ],
)
def test_a_tutorial_prints_what_it_shows(mfbo, tmp_path, name, example):
    page, ignore = ROOT / "docs" / f"tutorial-{name}.md", shutil.ignore_patterns("outputs")
    shutil.copytree(ROOT / "examples" / example, tmp_path, ignore=ignore, dirs_exist_ok=True)
    study = load_yaml((tmp_path / "study.yaml").read_text(), "the study")
    assert load_yaml("".join(blocks(page, "yaml")), "the page") == study
    follow(page, mfbo)


def test_the_reference_is_that_of_the_code():
    pages = runpy.run_path(str(ROOT / "scripts" / "write_reference.py"))["pages"]()
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert stale == [], "Run scripts/write_reference.py."


def test_the_site_builds_with_every_page_and_no_broken_link_or_remote_file(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--site-dir", tmp_path]
    built = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr
    for page in tmp_path.rglob("*.html"):
        assert not re.search(r'<(?:script|link|img)[^>]*="(?:https?:)?//', page.read_text("utf-8"))


def test_the_api_examples_run(mfbo):
    namespace = {}
    for example in blocks(ROOT / "docs" / "api.md", "python"):
        exec(example, namespace)
    assert "best" in namespace


def test_the_index_of_scripts_lists_each_one():
    listed = re.findall(r"\| `(\w+\.(?:py|sh))` \|", (ROOT / "scripts" / "README.md").read_text())
    scripts = [path.name for path in ROOT.glob("scripts/*") if path.suffix in (".py", ".sh")]
    assert sorted(listed) == sorted(scripts)
