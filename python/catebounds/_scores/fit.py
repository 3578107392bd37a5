"""A fit that can score its rows."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from catebounds._learners.fit import Fit
from catebounds._scores.arm import ArmRows, ArmScores, Nuisance, Outcome


@dataclass(frozen=True)
class ScoredFit(Fit):
    """A study with every held-out prediction that the scores need."""

    models: tuple[Nuisance, ...]

    @cached_property
    def outcome(self) -> Outcome:
        """What the scores are about."""
        return self.models[0].outcome(self.study)

    def arm_scores(self, arm: int, rows: Any) -> ArmScores:
        """Lay out one arm's scores at these rows."""
        return self.models[arm].scores(ArmRows(self.study, self.propensity, arm, rows))
