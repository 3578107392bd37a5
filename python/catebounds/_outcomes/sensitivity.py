"""What is assumed of hidden confounding. docs/gamma.md has the method."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._data import options
from catebounds._results import digits
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats

# Which bound is scored. Negating a side gives the other. At Gamma = 1 they are the same.
LOWER, UPPER = -1, 1
SIDES = (LOWER, UPPER)


@record("sensitivity")
@dataclass(frozen=True)
class Sensitivity:
    """Limits on a hidden confounder's two links.

    It moves anyone's odds of treatment by at most `gamma`, and explains at most `outcome_share` of
    the variance that the arm and the covariates leave in the outcome. A fit holds one with
    Gamma = 1, and each question puts its own Gamma in.
    """

    gamma: float = 1.0
    outcome_share: float = 1.0

    @classmethod
    def of(cls, outcome_share: Any) -> "Sensitivity":
        """Check the user's argument."""
        return cls(outcome_share=options.read_outcome_share(outcome_share))

    def at(self, gamma: float) -> "Sensitivity":
        """Give the same assumption with another Gamma."""
        return Sensitivity(float(gamma), self.outcome_share)

    @property
    def is_confounded(self) -> bool:
        """Whether anything can move a bound."""
        return self.gamma > 1 and self.outcome_share > 0

    @property
    def weaker(self) -> "Sensitivity | None":
        """The assumption of Gamma alone, unless this is it. Its bounds hold under this one too."""
        return Sensitivity(self.gamma) if self.outcome_share < 1 else None

    def factor(self, side: int) -> float:
        """Give the worst case's factor on high outcomes' weights. Low ones get its inverse."""
        if not self.is_confounded:
            return 1.0
        return self.gamma if side == UPPER else 1 / self.gamma

    @property
    def reach(self) -> float:
        """The most standard deviations by which the share lets an unseen mean move."""
        return math.sqrt(self.outcome_share / self.gamma) * (self.gamma - 1)

    def largest_factor(self, share: Floats) -> Floats:
        """Give the most that the worst case multiplies the part of a row with this share of a mean.

        If it alone differs from the others by d, it adds share d to the mean, and the standard
        deviation is about sqrt(share) d.
        """
        limit = 1 + self.reach / np.sqrt(np.maximum(share, 1e-300))
        return np.asarray(np.minimum(self.gamma, limit))

    def remarks(self) -> list[str]:
        """State what is assumed beside Gamma."""
        if self.weaker is None:
            return []
        return [
            f"Hidden factors are assumed to explain at most {digits.percent(self.outcome_share)} "
            "of the variance that the covariates leave in the outcome, in each arm and for every "
            "kind of person. That is a second assumption, which the data cannot check."
        ]


UNCONFOUNDED = Sensitivity()
