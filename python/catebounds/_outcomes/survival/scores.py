"""The scores of survival, of a cause's risk and of the restricted mean, under censoring.

Z stands in for whether the event came by a time, and has the same mean m. cpp/core/survival has
its formula. The scores are those of a binary outcome, but Z leaves [0, 1], so it is m that says
which side of the quantile a row is on:

    h - Z = (1 - Z) (1 - 1 / G) if m > 1 / (1 + G), and otherwise Z (G - 1)

One confounder attains the bounds at every time, so the restricted mean's scores are the integral.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._data.study import Study
from catebounds._outcomes.binary import risk_shift, risk_variances
from catebounds._outcomes.scores import TWO_EVENTS, ArmRows, ArmScores, Outcome
from catebounds._outcomes.survival.follow_up import FollowUp, has_died_out
from catebounds._outcomes.survival.grid import Grid
from catebounds._outcomes.survival.hazards import ArmHazards, Hazard
from catebounds._runtime import native
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats

CENSORING_REMARK = (
    "Censoring is assumed to be independent of the time of the event, given the arm and the "
    "covariates. Gamma does not cover that assumption."
)


def risk_arrays(
    study: Study, follow_up: FollowUp, grid: Grid, hazards: ArmHazards, *, arm: int, cause: int
) -> tuple[Any, ...]:
    def arrays(hazard: Hazard) -> tuple[Floats, Floats, Floats]:
        return hazard.baseline, hazard.place, hazard.relative

    seen = (follow_up.time, grid.last, follow_up.cause, study.treatment)
    # No row stands for more than its whole arm.
    most = max(np.count_nonzero(study.treatment == arm), 1 / hazards.uncensored[-1])
    return seen, list(map(arrays, hazards.causes)), arrays(hazards.censoring), arm, cause, most


def follow_up_codes(study: Study, follow_up: FollowUp, arm: int, time: float) -> NDArray[np.int8]:
    """Give 1 for an arm's rows that are still at risk at a time, and -1 for those lost before."""
    own = (study.treatment == arm) & (study.weight_or_ones > 0)
    is_lost = own & (follow_up.cause == 0) & ~has_died_out(follow_up, own, time)
    return np.asarray(np.where(follow_up.time >= time, own, -1 * is_lost), np.int8)


class _Censored:
    """What the two kinds share. The study's outcome is Z, so every row has one."""

    name: str

    @property
    def observed(self) -> None:
        """Nothing, since Z already allows for the censoring."""

    def remarks(self, study: Study) -> list[str]:
        """State what censoring assumes."""
        return [CENSORING_REMARK]

    def _outcome(self, most: float) -> Outcome:
        ratio = f"Ratio of {self.name[0].lower()}{self.name[1:]}"
        return Outcome((0.0, most), (0.0, most), self.name, ratio)


@record("risk model")
@dataclass(frozen=True)
class RiskModel(_Censored):
    """One arm's predicted risk by one time. The outcome is the event, or else survival."""

    risk: Floats
    is_survival: bool
    pseudo_size: float
    name: str
    followed: NDArray[np.int8] | None = None  # see `follow_up_codes`

    def scores(self, at: ArmRows) -> ArmScores:
        """Lay out the arm's scores."""
        return _RiskScores(at, self)

    def outcome(self, study: Study) -> Outcome:
        """Describe what the scores are about."""
        return self._outcome(1.0)


class _StandInScores(ArmScores):
    is_stand_in = True
    _followed: NDArray[np.int8] | None

    def follow_up(self) -> list[Floats]:
        if self._followed is None:
            return []
        codes = self._followed[self._rows_of_study]
        return [1.0 * (codes > 0), 1.0 * (codes < 0), self.seen]

    def excess_variance(self) -> Floats:
        excess = super().excess_variance()
        excess[self._own] = (self._y - self._mean[self._own]) ** 2 - self._variances()[1]
        return excess


class _RiskScores(_StandInScores):
    def __init__(self, at: ArmRows, model: RiskModel) -> None:
        self._is_survival, self._risk = model.is_survival, model.risk[at.rows]
        super().__init__(
            at, at.study.outcome, 1 - model.risk if model.is_survival else model.risk, None
        )
        self._z = 1 - self._y if model.is_survival else self._y
        self.pseudo_size, self._followed = model.pseudo_size, model.followed

    def _moves(self, factor: float) -> tuple[Floats, Floats]:
        factor = 1 / factor if self._is_survival else factor
        shift, is_high = risk_shift(self._risk, factor)
        high, low = (1 - self._z) * (1 - 1 / factor), self._z * (factor - 1)
        gain = np.where(is_high[self._own], high, low)
        return (-shift, -gain) if self._is_survival else (shift, gain)

    def _variances(self) -> tuple[Floats, Floats]:
        return risk_variances(self._risk, self._own, self._z)


@record("restricted mean model")
@dataclass(frozen=True)
class RestrictedMeanModel(_Censored):
    """One arm's predicted mean. Each Gamma takes a new pass over the hazards."""

    mean: Floats
    time: float
    follow_up: FollowUp
    grid: Grid
    hazards: ArmHazards
    threads: int

    @property
    def name(self) -> str:  # type: ignore[override]
        """What is bounded."""
        return f"Restricted mean up to {self.follow_up.show(self.time)}"

    def scores(self, at: ArmRows) -> ArmScores:
        """Lay out the arm's scores."""
        return _RestrictedMeanScores(at, self)

    def outcome(self, study: Study) -> Outcome:
        """Describe what the scores are about."""
        return self._outcome(self.time)


class _RestrictedMeanScores(_StandInScores):
    is_threaded = True

    def __init__(self, at: ArmRows, model: RestrictedMeanModel) -> None:
        super().__init__(at, at.study.outcome, model.mean, None)
        self._study, self._model, self._pieces = at.study, model, model.grid.pieces(model.time)
        self._rows = np.arange(len(model.mean))[at.rows]
        self._followed = follow_up_codes(at.study, model.follow_up, at.arm, model.time)
        self._risk = risk_arrays(
            at.study, model.follow_up, model.grid, model.hazards, arm=at.arm, cause=0
        )
        # Two more events, at any time alike. Each loses the time that is left, and counts 1 / c.
        left = model.time - np.r_[0, self._pieces.times]
        squares = -np.diff(left**3) / 3 / model.hazards.uncensored[self._pieces.steps] ** 2
        self.pseudo_size = float(TWO_EVENTS * np.sqrt(squares.sum() / (model.time or 1)))

    def _moves(self, factor: float) -> tuple[Floats, Floats]:
        asked = (self._rows, self._pieces, 1 / factor, self._model.threads)
        _, _, shift, gain = native.survival.areas_under(self._risk, *asked)
        return -shift, -gain[self._own]

    def _variances(self) -> tuple[Floats, Floats]:
        # Y^2 is the restricted mean of the squared times, so it has its own stand-in. The square of
        # Y's stand-in would count the noise of censoring as the outcome's variance.
        model, end = self._model, self._model.time**2
        grid = Grid(model.grid.times**2, model.grid.last, model.grid.events**2)
        follow_up = replace(model.follow_up, time=model.follow_up.time**2)
        risk = risk_arrays(self._study, follow_up, grid, model.hazards, arm=self._arm, cause=0)
        lost = native.survival.areas_under(risk, self._rows, grid.pieces(end), 1.0, model.threads)
        mean = self._mean[self._own]
        return end - lost[0] - self._mean**2, end - lost[1][self._own] - mean * (2 * self._y - mean)
