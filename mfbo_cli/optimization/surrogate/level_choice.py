"""Whether the cheap levels help to predict the target."""

from collections.abc import Collection, Iterable

from mfbo_cli.optimization.surrogate.output_data import OutputData
from mfbo_cli.optimization.surrogate.output_model import OutputModel

MIN_RESULTS_TO_JUDGE = 6
MIN_EVIDENCE = 1.0
"""How much likelier, as a logarithm, the cheap levels must make the target's values."""


def had_fair_trial(outputs: Iterable[OutputData], left_out: Collection[int]) -> bool:
    """Whether the target and the cheap levels have enough results of each output to be compared."""
    return all(
        len(set(data.rows[side].tolist()).difference(left_out)) >= MIN_RESULTS_TO_JUDGE
        for data in outputs
        for side in (data.is_target, ~data.is_target)
    )


def is_informative(joint: OutputModel, alone: OutputModel) -> bool:
    """A target that has not varied yet is no test of the cheap levels, if they have."""
    if len(alone.data.values.unique()) <= 1:
        return len(joint.data.values.unique()) > len(joint.scaling.centre)
    return joint.target_evidence - alone.target_evidence >= MIN_EVIDENCE
