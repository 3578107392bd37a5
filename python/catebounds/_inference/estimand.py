"""What can be bounded: a mean of the arms' scores, each with a coefficient for each row.

The bounds are attained at every x at once. So the upper bound takes an arm's upper score where its
coefficient is positive and its lower score elsewhere, and the lower bound does the reverse.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from catebounds._inference.view import View
from catebounds._scores.arm import ArmScores, Outcome
from catebounds._types import Floats


class Estimand(ABC):
    """A quantity whose bounds are means of scores."""

    target: str

    @property
    def link(self) -> str | None:
        """For a ratio of two arms' means, "ratio" or "odds_ratio"."""
        return None

    @property
    @abstractmethod
    def arms(self) -> tuple[int, ...]:
        """The arms that take part."""

    @property
    def magnitudes(self) -> Floats | None:
        """Each row's absolute coefficient on each of `arms`, unless all are 1."""
        return None

    @abstractmethod
    def scores(self, view: View, tilt: float) -> list[Floats]:
        """Score the upper bound at `tilt` = Gamma, or the lower at 1 / Gamma.

        A ratio gives three columns: the arms' difference, the numerator and the denominator.
        """

    @abstractmethod
    def limits(self, outcome: Outcome, confident: bool) -> tuple[float, float]:
        """Give the range of the bounds, or of the confidence bounds, as logs for a ratio."""

    def is_confounded(self, arm: ArmScores) -> bool:
        """Tell whether Gamma should weigh up this arm's pseudo-observation."""
        return True


@dataclass(frozen=True, eq=False)
class Combination(Estimand):
    """A gain, a slope or a ranking. Its arrays follow the rows of the view that it is asked of."""

    coefficients: Floats  # a row per row, and a column per arm
    target: str = "all"
    offset: Floats | float = 0.0  # added for each row of the target, as a cost is
    possible: tuple[float, float] = (-np.inf, np.inf)  # the least and the most that it could be
    # Coefficients that were estimated from the same rows have an influence of their own. Given the
    # scores, this gives that term. Its weighted mean must be zero, so it moves only the errors.
    correction: Callable[[Floats], Floats] | None = None

    @property
    def arms(self) -> tuple[int, ...]:
        """Every arm."""
        return tuple(range(self.coefficients.shape[1]))

    @cached_property
    def magnitudes(self) -> Floats:
        """Each row's absolute coefficient on each arm."""
        return np.abs(self.coefficients)

    def scores(self, view: View, tilt: float) -> list[Floats]:
        """Score the upper bound at `tilt` = Gamma, or the lower at 1 / Gamma."""
        member = view.member(self.target)
        total = self.offset * (np.ones(len(view.rows)) if member is None else member)
        for arm, coefficient in zip(view.arms, self.coefficients.T, strict=True):
            for rows, side in ((coefficient > 0, tilt), (coefficient < 0, 1 / tilt)):
                if rows.any():
                    total += coefficient * rows * arm(side, self.target)
        return [total if self.correction is None else total + self.correction(total)]

    def limits(self, outcome: Outcome, confident: bool) -> tuple[float, float]:
        """Give the range of the bounds, which is also that of the confidence bounds."""
        return self.possible
