"""Oversized input is refused with a short message. Each case once hung or overflowed the stack."""

from pathlib import Path

import pytest

CHAINED = "".join(f"k{n + 1}: &k{n + 1} [*k{n}]\n" for n in range(200))
STUDIES = {
    "deep lists": ("seed: " + "[" * 150 + "]" * 150, "nested deeper"),
    "deep mappings": ("".join(" " * n + "a:\n" for n in range(900)), "nested deeper"),
    "deep by aliases": ("k0: &k0 1\n" + CHAINED, "nested deeper"),
    "aliased text": (f"a: &a {'x' * 500_000}\nb: [{'*a,' * 20_000}]", "aliases are written out"),
    "aliased key": (f"a: &a\n ? {'x' * 300_000}\n : 1\nb: [{'*a,' * 99}]", "aliases are written"),
    "digits": (f"seed: {'1' * 200_000}x", "seed must be a whole number"),
    "backslashes": ("seed: " + "\\" * 200_000, "seed must be a whole number"),
    "placeholders": ("seed: " + "${a}" * 50_000, "seed must be a whole number"),
    "long key": (f"? {'seed' * 50_000}\n: 1", "Unknown key"),
    "long path": (f"data: {'x' * 5000}", "not a usable path"),
}
OVERRIDES = {
    "deep lists": (["seed=" + "[" * 150 + "]" * 150], "nested deeper"),
    "deep calls": (["seed=" + "int(" * 500 + "1" + ")" * 500], "nested deeper"),
    "deep interpolation": (["seed=" + "${" * 500 + "a" + "}" * 500], "nested deeper"),
    "deep key": (["a." * 500 + "a=1"], "nested deeper"),
    "long text": (["seed=" + "x " * 60_000], "seed must be a whole number"),
    "long list": (["seed=[" + "1," * 12_000 + "1]"], "seed must be a whole number"),
    "long path": (["data=" + "x" * 5000], "not a usable path"),
    "doubling": ([f"k{n}=${{k{n + 1}}}${{k{n + 1}}}" for n in range(40)], "limit of 24"),
    "shuffled range": (["-m", "seed=shuffle(range(10000000000))"], "limit of 10,000 jobs"),
}


@pytest.mark.parametrize("case", STUDIES)
def test_an_oversized_study_is_refused(mfbo, case):
    text, cause = STUDIES[case]
    Path("study.yaml").write_text(text)
    message = mfbo("sample", "study.yaml", status=2).err
    assert cause in message and len(message) < 1000


@pytest.mark.parametrize("case", OVERRIDES)
def test_an_oversized_override_is_refused(mfbo, case):
    arguments, cause = OVERRIDES[case]
    message = mfbo("sample", *arguments, status=2).err
    assert cause in message and len(message) < 1000
