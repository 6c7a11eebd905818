"""From a posterior to the design and the level that are worth most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from mfbo_cli.design.space import Design
from mfbo_cli.design.trials import Trial
from mfbo_cli.optimization.acquisition.context import ProposalContext
from mfbo_cli.optimization.acquisition.functions import ACQUISITIONS
from mfbo_cli.optimization.acquisition.incumbent import Incumbent
from mfbo_cli.optimization.acquisition.plugged import PluggedAcquisition
from mfbo_cli.optimization.acquisition.search import Search
from mfbo_cli.optimization.history import History
from mfbo_cli.optimization.settings import Acquisition
from mfbo_cli.optimization.surrogate.posterior import StudyPosterior


@dataclass(frozen=True)
class Proposer:
    history: History
    search: Search
    seed: int
    noisy: bool

    def rng(self, pending: Sequence[Trial] = ()) -> np.random.Generator:
        """The same for the same results, so that a resumed run repeats."""
        return np.random.default_rng([self.seed % 2**64, len(self.history), len(pending)])

    def context(
        self,
        settings: Acquisition,
        posterior: StudyPosterior,
        costs: Mapping[str, float],
        pending: Sequence[Trial],
        rng: np.random.Generator,
    ) -> ProposalContext:
        sample = self.search.sample(posterior.levels, rng, posterior.left_out)
        return ProposalContext(
            settings,
            posterior,
            Incumbent(posterior, settings, sample, rng),
            torch.tensor([costs[name] for name in posterior.levels], dtype=torch.double),
            sample,
            self.search.novelty.is_new(sample, posterior.levels, pending)[:, -1],
            self.noisy,
        )

    def best_trial(
        self,
        context: ProposalContext,
        allowed: Sequence[str],
        pending: Sequence[Trial],
        deadline: float,
        rng: np.random.Generator,
    ) -> tuple[Design, str] | None:
        with torch.random.fork_rng([]):
            if context.settings.plugin is None:
                acquisition = ACQUISITIONS[context.settings.name](context)
            else:
                torch.default_generator.manual_seed(int(rng.integers(2**63)))
                acquisition = PluggedAcquisition(context)
            return self.search.maximise(
                acquisition, context.sample, allowed, pending, deadline, rng
            )
