import json
import random
import shutil
import subprocess
import sys

import pytest

from mfbo_cli.processes.steps import Step

TEXTS = ["=1+1", "<b>", "$(touch hit)", "a b; c", "it's", '"', "`id`", "\\", "*", "", "#x", "{t}"]
SCRIPTS = [
    "printf %s {t}",
    "printf %s '{t}'",
    'printf %s "{t}"',
    'v={t}; printf %s "$v" # it\'s {t}',
    "# don't\nprintf %s {t}",
    ": \\' \"it's\" $((1 << 2)); printf %s {t}",
    'printf %s "$(printf %s {t})"',
    'printf %s "$( (printf %s "{t}") )"',
    'v=`printf %s {t}`; printf %s "$v"',
    "tr -d '\\n' <<END\n{t}\nEND\n",
    "tr -d '\\n' <<'END'\n{t}\nEND\n",
    ": <<END\nit's\nEND\nprintf %s {t}",
]


def fill(words, text, directory):
    step = Step.parse(words, ["t", "flags"], "problem.command", variables=["t"])
    return step.fill({"t": text, "flags": "-a -b"}, directory, (), {})


@pytest.mark.parametrize("shell", [name for name in ("sh", "bash") if shutil.which(name)])
@pytest.mark.parametrize("script", SCRIPTS)
def test_text_reaches_a_program_unchanged_through_a_real_shell(tmp_path, shell, script):
    rng = random.Random(0)
    for text in [*TEXTS, *("".join(rng.choices("a $`'\"\\(){};&|#!~", k=8)) for _ in range(12))]:
        arguments = fill(("env", "A=1", shell, "-ec", script), text, tmp_path)
        assert subprocess.run(arguments, cwd=tmp_path, capture_output=True).stdout.decode() == text
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "last"),
    [
        (("solver", "-c", "{t}"), "a b"),
        (("sh", "-c", "solver $0", "{t}"), "a b"),
        (("sbatch", "--wrap=solver {t}"), "--wrap=solver 'a b'"),
        (("sh", "-c", "solver {flags} {t}"), "solver -a -b 'a b'"),
    ],
)
def test_only_variables_in_a_script_are_quoted(tmp_path, words, last):
    assert fill(words, "a b", tmp_path)[-1] == last


@pytest.mark.skipif(not shutil.which("pwsh"), reason="PowerShell is not installed")
@pytest.mark.skipif(sys.platform == "win32", reason="it hangs in Wine; see tests/windows instead")
def test_text_stays_text_in_powershell(tmp_path):
    rng = random.Random(0)
    texts = [
        *TEXTS,
        "-x",
        "a’b”c",
        *("".join(rng.choices("a $`'\"(){};&|#@,", k=8)) for _ in "123"),
    ]
    places = [
        *("{t}", "'{t}'", '"{t}"', "<# it's #> {t}", "{t} # it's {t}"),
        *('@"\n{t}\n"@', "@'\n{t}\n'@", "{t} \"it's\" '{t}' `' {t}"),
    ]
    lines = [fill(("pwsh", "-c", f"See {p}"), t, tmp_path)[-1] for t in texts for p in places]
    script = [
        "$seen = [Collections.ArrayList]@(); function See { [void]$seen.Add([string]$args[0]) }",
        *lines,
        "ConvertTo-Json $seen | Set-Content seen.json",
    ]
    (tmp_path / "see.ps1").write_text("\n".join(script), encoding="utf-8-sig")
    pwsh = ["pwsh", "-NoProfile", "-ExecutionPolicy", "Bypass", "-File", "see.ps1"]
    subprocess.run(pwsh, cwd=tmp_path, check=True)
    seen = json.loads((tmp_path / "seen.json").read_text(encoding="utf-8"))
    assert seen == [text for text in texts for _ in places]
