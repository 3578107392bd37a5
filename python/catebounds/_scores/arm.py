"""The doubly valid, doubly sharp scores of Dorn, Guo and Kallus.

For one arm, A marks its rows, r is the odds against it, m is its mean outcome and q its quantile
at G / (1 + G). O marks the observed outcomes, and s is their probability:

    h     = q + G (Y - q) where Y > q, and q + (Y - q) / G elsewhere
    rho   = E[h | X, A = 1]
    upper = A (m + O (Y - m) / s) + (1 - A) rho + A r (h - rho) O / s

The lower score exchanges G and 1 / G. Below, each is the AIPW score plus what G adds to it:

    upper = aipw + (1 - A - A r O / s) (rho - m) + A r (h - Y) O / s

Each kind of outcome supplies rho - m and h - Y.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from catebounds._input.propensities import odds_against
from catebounds._input.study import Study
from catebounds._runtime import native
from catebounds._types import ARM_NAMES, Floats, Ints


class Scores(NamedTuple):
    """Each training row's scores: shape (n, arms) for one Gamma, or (n, arms, g) for several."""

    lower: Floats
    upper: Floats


class Outcome(NamedTuple):
    """All that the steps after the scores know of the outcome."""

    seen: tuple[float, float]  # the range that holds bounds on its mean
    possible: tuple[float, float]  # the range that holds confidence bounds
    mean_name: str = "Mean outcome"
    ratio_name: str = "Ratio of means"


class ArmRows(NamedTuple):
    """One arm of a study, at some of the study's rows and in their order."""

    study: Study
    propensity: Floats
    arm: int
    rows: Any


class ArmScores(ABC):
    """One arm's scores for any Gamma. `y`, `mean` and `observed` cover the whole study."""

    # The size of the pseudo-observation that an interval allows for, beside the rows that it saw.
    pseudo_size: float
    is_threaded = False  # whether one Gamma's scores already take every thread

    def __init__(self, at: ArmRows, y: Floats, mean: Floats, observed: Floats | None) -> None:
        # Only what every Gamma needs is held. The rest is a column for each of millions of rows.
        study, self._propensity, self._arm, rows = at
        self._rows_of_study = rows
        self._is_member = study.treatment[rows] == at.arm
        is_seen = self._is_member & study.observed[rows]
        if study.weight is not None:
            is_seen &= study.weight[rows] > 0
        own = self._own = np.flatnonzero(is_seen)
        self._observed = None if observed is None else observed[rows]
        self._mean, self._y = mean[rows], y[rows][own]

        errors = self._y - self._mean[own]
        self._on_own = odds_against(self._propensity[rows][own], at.arm) / self._own_observed
        self._aipw = self._mean.astype(float)
        self._aipw[own] = self._mean[own] + errors / self._own_observed + self._on_own * errors
        self._on_others = 1.0 - self._is_member
        self._on_others[own] -= self._on_own

    @property
    def member(self) -> Floats:
        """1 for the arm's rows."""
        return np.asarray(self._is_member, float)

    @property
    def seen(self) -> Floats:
        """1 for the arm's rows that count, and whose outcome is observed."""
        seen = np.zeros(len(self._mean))
        seen[self._own] = 1
        return seen

    @cached_property
    def direct(self) -> Floats:
        """A Y, or its stand-in where outcomes are missing: the outcomes as they really were."""
        direct = np.asarray(self._is_member * self._mean)
        direct[self._own] += (self._y - self._mean[self._own]) / self._own_observed
        return direct

    @property
    def _own_observed(self) -> Floats | float:
        return 1.0 if self._observed is None else self._observed[self._own]

    @abstractmethod
    def _tilted(self, tilt: float) -> Floats:
        """Give the scores for everyone as the target, as a new array."""

    def _assemble(self, shift: Floats, gain: Floats) -> Floats:
        """Turn every row's rho - m into its score, in place, given h - Y for the arm's own."""
        native.smoother.assemble(shift, *self._parts, gain)
        return shift

    @property
    def _parts(self) -> tuple[Floats, Floats, Ints, Floats]:
        return self._on_others, self._aipw, self._own, self._on_own

    def __call__(self, tilt: float, target: str = "all") -> Floats:
        """Give the upper scores at `tilt` = Gamma, or the lower at 1 / Gamma.

        For a target of one arm, their total over that arm's size bounds its mean.
        """
        if self.is_target(target):
            return np.asarray(self.direct)
        score = self._aipw if tilt == 1 else self._tilted(tilt)
        return np.asarray(score if target == "all" else score - self.direct)

    def residual_moments(self) -> list[Floats]:
        """Give what lets the pseudo-observation follow a window's own rows, if its size can vary.

        These are the residuals' second and fourth powers, in units of `pseudo_size`, and a mark on
        the rows that tell of their size.
        """
        return []

    def is_target(self, target: str) -> bool:
        """Tell whether this arm is the target itself, which confounding cannot touch."""
        return target != "all" and target == ARM_NAMES[self._arm]

    def weight(self, target: str) -> Floats:
        """Give the inverse-probability weight that each row would have in this arm."""
        return self._weight(target, 1)

    def squared_weight(self, target: str) -> Floats:
        """Give the expected square of the inverse-probability weight that each row has here."""
        return self._weight(target, 2)

    def _weight(self, target: str, power: int) -> Floats:
        chance = self._propensity[self._rows_of_study, self._arm]
        if self._observed is not None:
            chance = chance * self._observed
        weight = 1 / np.maximum(chance, 1 / len(chance))
        if target != "all":
            weight *= self._propensity[self._rows_of_study, ARM_NAMES.index(target)] ** power
        return np.asarray(weight)


class Nuisance(Protocol):
    """One arm's held-out predictions, for any kind of outcome."""

    def scores(self, at: ArmRows) -> ArmScores:
        """Lay out the arm's scores."""

    def outcome(self, study: Study) -> Outcome:
        """Describe what the scores are about."""

    def remarks(self, study: Study) -> list[str]:
        """State what this kind of outcome assumes."""

    @property
    def observed(self) -> Floats | None:
        """P(the outcome is observed), if some in this arm are not."""


def reweighting_gain(beyond: Floats, tilt: float) -> Floats:
    """Give h - Y, from Y - q."""
    gain: Floats = native.smoother.reweighting_gain(beyond, tilt)
    return gain
