"""What a fit's reader must be told, in words."""

from collections.abc import Iterator

from mfbo_cli.calibration.estimate import Estimate
from mfbo_cli.design.variables import short_text
from mfbo_cli.phrases import listed


def warnings(fit: Estimate, budget_key: str) -> Iterator[str]:
    if fit.faults:
        yield (
            f"The model does not fit: {', and '.join(fit.faults)}. The intervals take the "
            "residuals for noise, so they are too narrow."
        )
    if names := [p.name for p in fit.parameters if p.is_undetermined]:
        subject = f"{listed(names, len(names))} {'are' if len(names) > 1 else 'is'} undetermined"
        source = "the simulations so far" if fit.is_unsettled else "the measurements"
        yield (
            f"{subject}: {source} allow values all over the range. Fix "
            f"{'one of them' if len(names) > 1 else 'it'}, or add a test that tells more."
        )
    for each in (p for p in fit.parameters if p.bound and not p.is_undetermined):
        yield (
            f"{each.name} lies on its {each.bound} bound, {short_text(each.value)}, which cuts its "
            "interval short. A wider range may hold a better fit."
        )
    if fit.rival:
        design, misfit = fit.rival
        values = ", ".join(f"{p.name} = {short_text(design[p.name])}" for p in fit.parameters)
        yield (
            f"A second fit is as good, with a misfit of {misfit:.4g}: {values}. The intervals "
            "cover the first alone."
        )
    if fit.assumed:
        quoted = listed(f"'{label}'" for label in fit.assumed)
        yield f"The noise of {quoted} cannot be estimated and is taken as 1%. Give a `sigma`."
    if fit.is_unsettled:
        yield f"The fit has not settled, which widens its intervals. Raise {budget_key}."
