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

from catebounds._input.study import Study
from catebounds._input.times import FollowUp
from catebounds._learners.fit import Fit
from catebounds._learners.hazards import ArmHazards, Hazard
from catebounds._learners.hazards_grid import Grid
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._scores.arm import ArmRows, ArmScores, Nuisance, Outcome
from catebounds._scores.binary import risk_shift
from catebounds._scores.fit import ScoredFit
from catebounds._storage.records import record
from catebounds._types import Floats, Ints

CENSORING_REMARK = (
    "Censoring is assumed to be independent of the time of the event, given the arm and the "
    "covariates. Gamma does not cover that assumption."
)


@dataclass(frozen=True)
class CensoredFit(Fit):
    """A study with every hazard that the scores need, at any time up to the horizon."""

    follow_up: FollowUp
    grid: Grid
    hazards: tuple[ArmHazards, ...]

    def risk_arrays(self, arm: int, cause: int) -> tuple[Any, ...]:
        """Give an arm's risk of a cause, or with 0 of any, as the core takes it."""
        return _risk_arrays(self.study, self.follow_up, self.grid, self.hazards[arm], arm, cause)

    def pseudo_sizes(self, steps: Ints) -> Floats:
        """Give, for each step and arm, the size of two more events among the uncensored."""
        return np.column_stack([2**0.5 / arm.uncensored[steps] for arm in self.hazards])

    def uncensored(self, arm: int, execution: Execution) -> Floats:
        """Give each row's chance, in an arm, of not being censored before the horizon."""
        own = self.hazards[arm]
        alone = replace(own, causes=(own.censoring,))  # as if nothing else could happen
        risk = _risk_arrays(self.study, self.follow_up, self.grid, alone, arm, 0)
        rows, end = np.arange(len(self.grid.last)), self.grid.moments(self.grid.times[-1:])
        return np.asarray(1 - native.survival.risks_at(risk, rows, end, execution.threads)[0])

    def at_time(self, time: float, cause: int | None, execution: Execution) -> ScoredFit:
        """Score the risk of a cause by a time, or with None survival."""
        moment, follow_up = self.grid.moments(np.array([time])), self.follow_up
        name = f"{self.name(cause)} {'at' if cause is None else 'by'} {follow_up.show(time)}"
        rows, models, outcome = np.arange(len(follow_up.time)), [], np.empty(len(follow_up.time))
        for arm, size in enumerate(self.pseudo_sizes(moment.steps)[0].tolist()):
            risk = self.risk_arrays(arm, cause or 0)
            m, z = native.survival.risks_at(risk, rows, moment, execution.threads)
            np.copyto(outcome, 1 - z if cause is None else z, where=self.study.treatment == arm)
            models.append(RiskModel(np.minimum(m, 1), cause is None, size, name))
        return self._scored(outcome, name, models)

    def up_to(self, time: float, execution: Execution) -> ScoredFit:
        """Score the time that is lived free of any event, up to a time."""
        follow_up, pieces = self.follow_up, self.grid.pieces(time)
        rows, models, outcome = np.arange(len(follow_up.time)), [], np.empty(len(follow_up.time))
        for arm, hazards in enumerate(self.hazards):
            risk = self.risk_arrays(arm, 0)
            m, z, _, _ = native.survival.areas_under(risk, rows, pieces, 1.0, execution.threads)
            np.copyto(outcome, time - z, where=self.study.treatment == arm)
            models.append(
                RestrictedMeanModel(
                    time - m, time, follow_up, self.grid, hazards, execution.threads
                )
            )
        return self._scored(outcome, models[0].name, models)

    def name(self, cause: int | None) -> str:
        """Say what the curve of a cause, or with None of survival, shows."""
        causes = self.follow_up.causes
        if cause is None:
            return "Survival" if len(causes) == 1 else "Event-free survival"
        if len(causes) == 1:
            return "Risk"
        if cause == 0:
            return "Risk of any event"
        label = causes[cause - 1]
        return f"Risk of {label}" if isinstance(label, str) else f"Risk of cause {label}"

    def _scored(self, outcome: Floats, name: str, models: list[Any]) -> ScoredFit:
        study = replace(self.study, outcome=outcome, outcome_name=name[0].lower() + name[1:])
        nuisances: tuple[Nuisance, ...] = tuple(models)
        return replace(ScoredFit(**self.shared(), models=nuisances), study=study)


def _risk_arrays(
    study: Study, follow_up: FollowUp, grid: Grid, hazards: ArmHazards, arm: int, cause: int
) -> tuple[Any, ...]:
    def arrays(hazard: Hazard) -> tuple[Floats, Floats, Floats]:
        return hazard.baseline, hazard.place, hazard.relative

    seen = (follow_up.time, grid.last, follow_up.cause, study.treatment)
    # No row stands for more than its whole arm.
    most = max(np.count_nonzero(study.treatment == arm), 1 / hazards.uncensored[-1])
    return seen, list(map(arrays, hazards.causes)), arrays(hazards.censoring), arm, cause, most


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

    def scores(self, at: ArmRows) -> ArmScores:
        """Lay out the arm's scores."""
        return _RiskScores(at, self)

    def outcome(self, study: Study) -> Outcome:
        """Describe what the scores are about."""
        return self._outcome(1.0)


class _RiskScores(ArmScores):
    def __init__(self, at: ArmRows, model: RiskModel) -> None:
        self._is_survival, self._risk = model.is_survival, model.risk[at.rows]
        super().__init__(
            at, at.study.outcome, 1 - model.risk if model.is_survival else model.risk, None
        )
        self._z = 1 - self._y if model.is_survival else self._y
        self.pseudo_size = model.pseudo_size

    def _tilted(self, tilt: float) -> Floats:
        tilt = 1 / tilt if self._is_survival else tilt
        shift, is_high = risk_shift(self._risk, tilt)
        gain = np.where(is_high[self._own], (1 - self._z) * (1 - 1 / tilt), self._z * (tilt - 1))
        return self._assemble(-shift, -gain) if self._is_survival else self._assemble(shift, gain)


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


class _RestrictedMeanScores(ArmScores):
    is_threaded = True

    def __init__(self, at: ArmRows, model: RestrictedMeanModel) -> None:
        super().__init__(at, at.study.outcome, model.mean, None)
        self._pieces, self._threads = model.grid.pieces(model.time), model.threads
        self._rows = np.arange(len(model.mean))[at.rows]
        self._risk = _risk_arrays(at.study, model.follow_up, model.grid, model.hazards, at.arm, 0)
        # Two more events, at any time alike. Each loses the time that is left, and counts 1 / c.
        left = model.time - np.r_[0, self._pieces.times]
        squares = -np.diff(left**3) / 3 / model.hazards.uncensored[self._pieces.steps] ** 2
        self.pseudo_size = float(np.sqrt(2 * squares.sum() / (model.time or 1)))

    def _tilted(self, tilt: float) -> Floats:
        asked = (self._rows, self._pieces, 1 / tilt, self._threads)
        _, _, shift, gain = native.survival.areas_under(self._risk, *asked)
        return self._assemble(-shift, -gain[self._own])
