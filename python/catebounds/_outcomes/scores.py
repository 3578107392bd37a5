"""The doubly valid, doubly sharp scores of Dorn, Guo and Kallus.

For one arm, A marks its rows, r is the odds against it, m is its mean outcome and q its quantile
at G / (1 + G). O marks the observed outcomes, and s is their probability:

    h     = q + G (Y - q) where Y > q, and q + (Y - q) / G elsewhere
    rho   = E[h | X, A = 1]
    upper = A (m + O (Y - m) / s) + (1 - A) rho + A r (h - rho) O / s

The lower score exchanges G and 1 / G. Below, each is the AIPW score plus what G adds to it:

    upper = aipw + (1 - A - A r O / s) (rho - m) + A r (h - Y) O / s

Each kind of outcome supplies the shift, rho - m, and the gain, h - Y.

A limit on the outcome share holds the shift within c sd, where c is `Sensitivity.reach` and sd the
outcome's standard deviation. Where the predictions say that this is less,

    shift = c sd,     gain = c (sd^2 + (Y - m)^2) / (2 sd)

The gain's mean is c sd if m and sd are right, and more otherwise. So a wrong model only widens.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from catebounds._data.columns import count_missing
from catebounds._data.study import Study
from catebounds._data.target import EVERYONE, Target
from catebounds._data.treatment import odds_against
from catebounds._learners.fit import Fit
from catebounds._outcomes.sensitivity import UNCONFOUNDED, UPPER, Sensitivity
from catebounds._results import digits
from catebounds._runtime import native
from catebounds._runtime.messages import listing
from catebounds._runtime.storage import NOT_STORED
from catebounds._runtime.types import Floats, Ints

# Below this probability of being seen, an outcome is extrapolated and not weighted.
RARELY_OBSERVED = 0.05
# A smaller share of the rows than this seldom moves an average, and draws no warning.
MATERIAL_SHARE = 0.02
# An interval for a risk allows for two events more than were seen, which add 2 to a sum of squares.
TWO_EVENTS = 2**0.5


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
    is_stand_in = False  # whether the outcomes are stand-ins for censored ones
    _unit: Floats | float = 1.0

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
    def propensity(self) -> Floats:
        """Each row's probability of being in the arm."""
        return np.asarray(self._propensity[:, self._arm][self._rows_of_study])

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
    def _moves(self, factor: float) -> tuple[Floats, Floats]:
        """Give every row's shift and the arm's own rows' gain, as new arrays. See `_measure_in`.

        They are the upper bound's at `factor` = G, and the lower's at 1 / G.
        """

    @abstractmethod
    def _variances(self) -> tuple[Floats, Floats]:
        """Give every row's predicted variance, and the own rows' (Y - m)^2, in the same unit."""

    def _worst_case(self, factor: float) -> Floats:
        return self._assemble(*self._moves(factor))

    def _assumed_moves(self, sensitivity: Sensitivity, side: int) -> tuple[Floats, Floats]:
        """Give `_moves`, within any limit on the outcome share."""
        shift, gain = self._moves(sensitivity.factor(side))
        if sensitivity.weaker is None:
            return shift, gain
        reach, (sd, stand_in) = side * sensitivity.reach, self._deviations
        is_less = (sd > 0) & (abs(reach) * sd < np.abs(shift))
        np.copyto(shift, reach * sd, where=is_less)
        np.copyto(gain, reach * stand_in, where=is_less[self._own])
        return shift, gain

    def predicted(self, sensitivity: Sensitivity = UNCONFOUNDED, side: int = UPPER) -> Floats:
        """Give the models' own bound on each row's mean: m + (1 - e) (rho - m)."""
        if not sensitivity.is_confounded:
            return np.asarray(self._mean)
        shift = self._unit * self._assumed_moves(sensitivity, side)[0]
        return np.asarray(self._mean + (1 - self.propensity) * shift)

    @cached_property
    def _deviations(self) -> tuple[Floats, Floats]:
        """Every row's predicted sd, and for the arm's own rows what has that sd as its mean."""
        variance, squares = self._variances()
        sd = np.sqrt(np.maximum(variance, 0))
        own = sd[self._own]
        return sd, (own + np.divide(squares, own, out=np.zeros(len(own)), where=own > 0)) / 2

    def _measure_in(self, unit: Floats | float) -> None:
        """Take shifts and gains in this unit, which may differ by row."""
        self._unit = unit
        self._on_others *= unit
        self._on_own *= unit[self._own] if isinstance(unit, np.ndarray) else unit

    def _assemble(self, shift: Floats, gain: Floats) -> Floats:
        """Turn every row's rho - m into its score, in place, given h - Y for the arm's own."""
        native.smoother.assemble(shift, *self._parts, gain)
        return shift

    @property
    def _parts(self) -> tuple[Floats, Floats, Ints, Floats]:
        return self._on_others, self._aipw, self._own, self._on_own

    def __call__(self, sensitivity: Sensitivity, side: int, target: Target = EVERYONE) -> Floats:
        """Give one side's scores. Their total, over that of `target.score`, bounds the mean."""
        if target.is_arm(self._arm):
            return np.asarray(self.direct)
        if not sensitivity.is_confounded:
            scores = self._aipw
        elif sensitivity.weaker is None:
            scores = self._worst_case(sensitivity.factor(side))
        else:
            scores = self._assemble(*self._assumed_moves(sensitivity, side))
        return target.restrict(scores, self, lambda: self.predicted(sensitivity, side))

    def excess_variance(self) -> Floats:
        """Give what a stand-in for the outcome adds to each row's (Y - m)^2 by its own noise."""
        return np.zeros(len(self._mean))

    def follow_up(self) -> list[Floats]:
        """Mark the arm's rows that are still at risk, those censored earlier, and all of them."""
        return []

    def residuals(self) -> Floats:
        """Give Y - m for the rows that are `seen`, and 0 for the others."""
        residuals = np.zeros(len(self._mean))
        residuals[self._own] = self._y - self._mean[self._own]
        return residuals

    def residual_moments(self) -> list[Floats]:
        """Give what lets the pseudo-observation follow a window's own rows, if its size can vary.

        These are the residuals' second and fourth powers, in units of `pseudo_size`, and an
        indicator of the rows that tell of their size.
        """
        return []

    def weight(self, target: Target) -> Floats:
        """Give the inverse-probability weight that each row would have in this arm."""
        return self._weight(target, 1)

    def squared_weight(self, target: Target) -> Floats:
        """Give the expected square of the inverse-probability weight that each row has here."""
        return self._weight(target, 2)

    def _weight(self, target: Target, power: int) -> Floats:
        seen = self._propensity[self._rows_of_study, self._arm]
        if self._observed is not None:
            seen = seen * self._observed
        weight = 1 / np.maximum(seen, 1 / len(seen))
        if not target.is_everyone:
            weight *= target.weight(self._propensity, self._rows_of_study) ** power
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


def reweighting_gain(beyond: Floats, factor: float) -> Floats:
    """Give h - Y, from Y - q."""
    gain: Floats = native.smoother.reweighting_gain(beyond, factor)
    return gain


@dataclass(frozen=True)
class ScoredFit(Fit):
    """A study with every held-out prediction that the scores need."""

    models: tuple[Nuisance, ...]
    assumption: Sensitivity = field(default=UNCONFOUNDED, kw_only=True)
    # For each arm, what predicts its `Nuisance` at other rows, if the package's own models made it.
    fold_models: tuple[Any, ...] | None = field(default=None, kw_only=True, metadata=NOT_STORED)

    @property
    def outcome_share(self) -> float:
        """That of the assumption."""
        return self.assumption.outcome_share

    @cached_property
    def outcome(self) -> Outcome:
        """What the scores are about."""
        return self.models[0].outcome(self.study)

    def arm_scores(self, arm: int, rows: Any) -> ArmScores:
        """Lay out one arm's scores at these rows."""
        return self.models[arm].scores(ArmRows(self.study, self.propensity, arm, rows))

    @cached_property
    def arms(self) -> tuple[ArmScores, ...]:
        """Each arm's scores, at the rows of positive weight."""
        rows = np.flatnonzero(self.sampling.weight > 0)
        return tuple(self.arm_scores(arm, rows) for arm in range(len(self.models)))

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Give the kind of bounds, and what is missing."""
        study, settings = self.study, {"bounds": "sharp and doubly robust"}
        if self.assumption.weaker is not None:
            settings["outcome share"] = f"at most {digits.percent(self.outcome_share)}"
        if gaps := self._gaps():
            settings["missing covariate values"] = f"{sum(gaps.values()):,} in {len(gaps)} columns"
        if not study.observed.all():
            settings["missing outcomes"] = f"{np.count_nonzero(~study.observed):,}"
        return settings, {"modifier": []}

    def remarks(self) -> list[str]:
        """State what the outcome and any missing values assume."""
        remarks = [*self.assumption.remarks(), *self.models[0].remarks(self.study)]
        if gaps := self._gaps():
            remarks.append(
                f"Missing values of {listing(gaps, 4)} count as information. Any confounding by "
                "the values that were not recorded is hidden confounding."
            )
        return remarks

    def _gaps(self) -> dict[Hashable, int]:
        counts = {
            name: count_missing(levels, values) for name, levels, values in self.study.columns()
        }
        return {name: count for name, count in counts.items() if count}

    def doubts(self) -> list[str]:
        """Warn of people whose outcome is almost never seen."""
        seen = np.array([m.observed for m in self.models if m.observed is not None])
        if (
            len(seen) == 0
            or (share := (seen.min(axis=0) < RARELY_OBSERVED).mean()) < MATERIAL_SHARE
        ):
            return []
        return [
            f"For {share:.0%} of the rows, the chance that an arm's outcome is observed is under "
            f"{RARELY_OBSERVED:.0%}, so their part of the bounds is extrapolated. Leave such "
            "people out."
        ]

    def influences(self) -> Floats:
        """Give each row's largest share of the error in an arm's AIPW difference from control."""
        study, rows = self.study, np.flatnonzero(self.sampling.weight > 0)
        member = self.target.score(study.treatment, self.propensity, rows)
        weight, share = self.sampling.weight[rows], 1.0 if member is None else member
        weight = weight / (weight * share).sum()
        control, *others = (arm(UNCONFOUNDED, UPPER, self.target) for arm in self.arms)
        influences = np.zeros(len(study.outcome))
        for scores in others:
            effect = scores - control
            moved = np.abs(weight * (effect - share * (weight @ effect)))
            influences[rows] = np.maximum(influences[rows], moved)
        return influences
