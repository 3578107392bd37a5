"""The doubly valid, doubly sharp scores of Dorn, Guo and Kallus.

For one arm, A marks its rows, r is the odds against it, m is its mean outcome and q its quantile
at G / (1 + G). O marks the observed outcomes, and s is their probability:

    h     = q + G (Y - q) where Y > q, and q + (Y - q) / G elsewhere
    rho   = E[h | X, A = 1]
    upper = A (m + O (Y - m) / s) + (1 - A) rho + A r (h - rho) O / s

The lower score exchanges G and 1 / G. Below, each is the AIPW score plus what G adds to it:

    upper = aipw + (1 - A - A r O / s) (rho - m) + A r (h - Y) O / s
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from catebounds._input.propensities import odds_against
from catebounds._input.study import Study
from catebounds._sharp.nuisance import ArmModel
from catebounds._types import ARM_NAMES, Floats


class Scores(NamedTuple):
    """Each training row's scores: shape (n, arms) for one Gamma, or (n, arms, g) for several."""

    lower: Floats
    upper: Floats


class ArmScores:
    """One arm's scores for any Gamma, at the given rows and in their order."""

    def __init__(
        self, study: Study, propensity: Floats, arm: int, model: ArmModel, rows: Any
    ) -> None:
        self._arm, self._shapes, self._propensity = arm, model.shapes, propensity[rows]
        counted = study.weight_or_ones[rows] > 0
        self.member = (study.treatment[rows] == arm).astype(float)
        self.seen = self.member * study.observed[rows] * counted
        self._observed = 1.0 if model.observed is None else model.observed[rows]
        own = self._own = np.flatnonzero(self.seen)
        mean, y = model.mean[rows], study.outcome[rows][own]

        errors, tilt = np.zeros(len(mean)), np.zeros(len(mean))
        errors[own], tilt[own] = y - mean[own], odds_against(self._propensity[own], arm)
        self._direct = self.member * mean + errors / self._observed
        tilt /= self._observed
        self._aipw = mean + errors / self._observed + tilt * errors

        # From here on, outcomes are in units of their spread.
        low, high = study.outcome_range
        if model.shapes is None or model.spread is None:
            spread, location = np.full(len(mean), (high - low) or 1.0), low
            self._risk = (mean - low) / spread
            # An interval allows for two events more than were seen.
            self.row_size = 2**0.5 * (high - low)
        else:
            spread, location = model.spread[rows], mean[own] if model.floor is None else model.floor
            self._table = model.shapes.table[rows].astype(np.intp)
            self._own_table = self._table[own]
            # Or for one more residual, of the size that dominates the variance.
            squares = (errors[own] / (largest := np.abs(errors).max() or 1)) ** 2
            self.row_size = largest * np.sqrt(squares @ squares / (squares.sum() or 1))
        self._z = (y - location) / spread[own]
        self._on_others, self._on_own = (1 - self.member - tilt) * spread, (tilt * spread)[own]

    def __call__(self, tilt: float, target: str = "all") -> Floats:
        """Give the upper scores at `tilt` = Gamma, or the lower at 1 / Gamma.

        For a target of one arm, their total over that arm's size bounds its mean.
        """
        if self.is_target(target):
            return np.asarray(self._direct)
        score = self._aipw if tilt == 1 else self._tilted(tilt)
        return score if target == "all" else score - self._direct

    def is_target(self, target: str) -> bool:
        """Tell whether this arm is the target itself, which confounding cannot touch."""
        return target != "all" and target == ARM_NAMES[self._arm]

    def load(self, target: str) -> Floats:
        """Give the expected square of the weight that each row would have in this arm."""
        if target == "all":
            return self._load
        return np.asarray(self._load * self._propensity[:, ARM_NAMES.index(target)] ** 2)

    @cached_property
    def _load(self) -> Floats:
        chance = self._propensity[:, self._arm] * self._observed
        return np.asarray(1 / np.maximum(chance, 1 / len(chance)))

    def _tilted(self, tilt: float) -> Floats:
        def gain(beyond: Floats) -> Floats:  # h - Y, given Y - q
            return np.asarray(beyond * (1 / tilt - 1) + np.maximum(beyond, 0) * (tilt - 1 / tilt))

        if self._shapes is None:
            risk = self._risk
            is_high = risk > 1 / (1 + tilt)
            shift = np.where(is_high, (1 - risk) * (1 - 1 / tilt), risk * (tilt - 1))
            cuts = is_high[self._own]
        else:
            quantiles = self._shapes.quantile(tilt / (1 + tilt))
            shift = gain(self._shapes.atoms - quantiles[:, None]).mean(axis=1).take(self._table)
            cuts = quantiles.take(self._own_table)
        shift *= self._on_others
        shift += self._aipw
        shift[self._own] += self._on_own * gain(self._z - cuts)
        return np.asarray(shift)
