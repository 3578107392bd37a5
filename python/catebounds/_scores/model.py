"""What a fit keeps of an arm whose outcomes are binary or continuous."""

from dataclasses import dataclass

import numpy as np

from catebounds._input.study import Study
from catebounds._scores.arm import ArmRows, ArmScores, Outcome
from catebounds._scores.binary import BinaryScores
from catebounds._scores.continuous import ContinuousScores
from catebounds._scores.shapes import Distribution, Shapes
from catebounds._storage.records import record
from catebounds._types import Floats


@record("arm model")
@dataclass(frozen=True)
class ArmModel:
    """One arm's held-out predictions, for every row of the study.

    The last three fields are a `Distribution`, which a binary outcome does not need.
    """

    mean: Floats
    observed: Floats | None = None  # P(the outcome is observed), if some in this arm are not
    floor: float | None = None
    spread: Floats | None = None
    shapes: Shapes | None = None

    def scores(self, at: ArmRows) -> ArmScores:
        """Lay out the arm's scores."""
        if self.shapes is None or self.spread is None:
            return BinaryScores(at, self.mean, self.observed, self.outcome(at.study).possible)
        distribution = Distribution(self.floor, self.spread, self.shapes)
        return ContinuousScores(at, self.mean, self.observed, distribution)

    def outcome(self, study: Study) -> Outcome:
        """Describe what the scores are about."""
        seen, values = study.outcome_range, study.binary_values
        if values is None:
            return Outcome(seen, (0 if seen[0] >= 0 else -np.inf, np.inf))
        return Outcome(seen, values, *("Risk", "Risk ratio") * (values == (0, 1)))

    def remarks(self, study: Study) -> list[str]:
        """State what missing outcomes assume."""
        if study.observed.all():
            return []
        return [
            "Missing outcomes are assumed to be missing at random, given the arm and the "
            "covariates. Gamma does not cover that assumption."
        ]
