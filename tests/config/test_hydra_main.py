import argparse
import sys

import hydra
import pytest


@pytest.fixture
def argparse_of_python_3_14(monkeypatch):
    """From 3.14 on, `add_argument` formats each help text at once, and refuses what fails."""
    add_argument = argparse.ArgumentParser.add_argument

    def add_and_check(parser, *names, **options):
        action = add_argument(parser, *names, **options)
        try:
            if action.help and "%" in action.help:
                action.help % vars(action)
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError("badly formed help string") from error
        return action

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_and_check)


def test_the_stand_in_reproduces_hydras_fault(mfbo, argparse_of_python_3_14):
    with pytest.raises(ValueError, match="badly formed help string"):
        hydra.main(version_base="1.3")(lambda config: None)()


@pytest.mark.parametrize(
    ("flags", "shown"),
    [
        (["--info", "defaults"], "Defaults List"),
        (["--cfg", "hydra"], "launcher"),
        (["-m", "sampler.n=2", "seed=0,1"], "Job 1 (2 of 2)"),
    ],
)
def test_hydras_features_work_on_python_3_14(mfbo, argparse_of_python_3_14, flags, shown):
    assert shown in mfbo("sample", "problem=branin", *flags).out
    assert sys.argv == ["mfbo"]
