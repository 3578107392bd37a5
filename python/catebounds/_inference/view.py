"""A fit's scores, laid out for one way of dividing its rows."""

from dataclasses import dataclass, field

import numpy as np

from catebounds._inference.kept import Kept
from catebounds._inference.smoother import Smoother
from catebounds._sampling.design import Sampling
from catebounds._scores.arm import ArmScores, Outcome
from catebounds._scores.fit import ScoredFit
from catebounds._types import ARM_NAMES, Floats, Ints


@dataclass(frozen=True)
class View:
    """A smoother, and each arm's scores in its order."""

    smoother: Smoother
    arms: tuple[ArmScores, ...]
    outcome: Outcome
    sampling: Sampling
    kept: Kept = field(default_factory=Kept, init=False, repr=False, compare=False)

    @classmethod
    def of(
        cls, fit: ScoredFit, columns: tuple[Floats, Floats] | None = None, rows: Ints | None = None
    ) -> "View":
        """Lay rows out, by default all that count, by smoothed columns and exact codes if given."""
        sampling = fit.sampling
        rows = np.flatnonzero(sampling.weight > 0) if rows is None else rows
        nothing = fit.study.covariates[:, :0]
        smoother = Smoother(sampling, *columns or (nothing, nothing), rows)
        arms = tuple(fit.arm_scores(arm, smoother.order) for arm in range(len(fit.models)))
        return cls(smoother, arms, fit.outcome, sampling)

    @property
    def rows(self) -> Ints:
        """The study's rows, in the order of the scores."""
        return self.smoother.order

    def member(self, target: str) -> Floats | None:
        """Mark the target's rows, unless it is everyone."""
        return None if target == "all" else self.arms[ARM_NAMES.index(target)].member
