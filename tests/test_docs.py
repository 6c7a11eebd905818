import re
import shlex
from pathlib import Path

import pytest

from mfbo_cli.config.changes import flatten
from mfbo_cli.config.groups import GROUPS, group_options
from mfbo_cli.yaml_text import load_yaml

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *ROOT.glob("examples/*/README.md")]
# The pages whose commands take seconds. The others' run the solver for minutes.
QUICK = ["config.md", "design-space.md", "running.md", "sensitivity.md", "clusters.md", "report.md"]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("mfbo ")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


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


def test_the_api_examples_run(mfbo):
    namespace = {}
    for example in blocks(ROOT / "docs" / "api.md", "python"):
        exec(example, namespace)
    assert "best" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    text = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_every_key_and_option_is_in_the_manual(mfbo):
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    config = load_yaml(mfbo("optimize", "--cfg", "job").out, "the screen")
    names = {key.rpartition(".")[2] for key in flatten(config)}
    names |= {option for group in GROUPS for option in group_options(group)}
    assert [name for name in sorted(names) if not re.search(rf"[`.=]{name}\b", manual)] == []
