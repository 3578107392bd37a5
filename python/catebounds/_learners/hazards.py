"""Fits each arm's hazards of each cause and of censoring, in a few numbers for each row.

A row's odds of an event in a step are a baseline for that step, times its own relative odds. Those
are learnt on other folds, at a few knots in time. Given them, the baseline makes the expected
number of events in each step equal the number seen. So without covariates it is Kaplan and Meier's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catebounds._input.times import FollowUp
from catebounds._learners import hazards_automatic, hazards_users
from catebounds._learners.design import Design
from catebounds._learners.hazards_grid import Grid, Periods, Process
from catebounds._learners.settings import Learners
from catebounds._learners.users import takes_raw
from catebounds._runtime.execution import Execution
from catebounds._runtime.pools import single_threaded_blas
from catebounds._sampling.design import Sampling
from catebounds._sampling.order import arm_ranks
from catebounds._storage.records import record
from catebounds._types import Floats

_LEAST_EVENTS = 5  # fewer teach nothing of the covariates
_MOST_RELATIVE = 1e6
_CERTAIN = 1e-15  # the survivors' weight for each event, in a step that nobody survives


@record("hazard")
@dataclass(frozen=True)
class Hazard:
    """One process in one arm, as cpp/core/survival/walk.hpp describes it."""

    baseline: Floats
    place: Floats
    relative: Floats

    @classmethod
    def of(cls, process: Process, weight: Floats, place: Floats, relative: Floats) -> "Hazard":
        """Fit the baseline. `weight` is zero outside the arm."""
        relative = np.ascontiguousarray(np.clip(relative, 1 / _MOST_RELATIVE, _MOST_RELATIVE))
        exposure = sum(
            np.maximum(1 - np.abs(place - knot), 0) * process.survivors(weight * column)
            for knot, column in enumerate(relative.T)
        )
        counts = process.counts(weight)
        return cls(counts / np.maximum(exposure, _CERTAIN * counts + 1e-300), place, relative)


@record("arm hazards")
@dataclass(frozen=True)
class ArmHazards:
    """All that ends follow-up in one arm, with a prediction for every row of the study."""

    causes: tuple[Hazard, ...]
    censoring: Hazard
    uncensored: Floats  # Kaplan and Meier's chance of not being censored before each step


def fit_hazards(
    sampling: Sampling,
    follow_up: FollowUp,
    grid: Grid,
    learners: Learners,
    models: dict[str, Any],
    model_input: str,
    execution: Execution,
) -> tuple[ArmHazards, ...]:
    """Fit every arm. `models` has the event_model and the censoring_model."""
    study, count = sampling.study, len(follow_up.causes) + 1
    weights = [sampling.weight * (study.treatment == arm) for arm in range(len(study.arms))]
    fitter, hazards = _Fitter(sampling, follow_up, grid, learners, model_input), []
    with execution.stage("Hazards") as stage, single_threaded_blas():
        for cause in range(count):
            process = Process.of(follow_up, grid, cause)
            argument = "event_model" if cause else "censoring_model"
            part = stage.part(cause / count, 1 / count)
            place, odds = fitter.relative_odds(process, cause, argument, models[argument], part)
            hazards.append(
                [Hazard.of(process, w, place, r) for w, r in zip(weights, odds, strict=True)]
            )
    censorings = Process.of(follow_up, grid, 0)
    return tuple(
        ArmHazards(tuple(causes), censoring, _uncensored(censorings, weight))
        for weight, censoring, *causes in zip(weights, *hazards, strict=True)
    )


def _uncensored(censorings: Process, weight: Floats) -> Floats:
    odds = censorings.counts(weight)[:-1] / censorings.survivors(weight)[:-1]
    return np.asarray(1 / np.cumprod(np.r_[1, 1 + odds]))


class _Fitter:
    def __init__(
        self,
        sampling: Sampling,
        follow_up: FollowUp,
        grid: Grid,
        learners: Learners,
        model_input: str,
    ) -> None:
        self._sampling, self._follow_up, self._grid = sampling, follow_up, grid
        self._learners, self._model_input = learners, model_input
        study, self._automatic = sampling.study, None
        if len((design := Design.of(study)).sources):
            # It is the events that make a study small.
            had_event = (follow_up.cause > 0) & (follow_up.time <= follow_up.horizon)
            repeats = learners.count_repeats(replace(study, outcome=had_event.astype(float)))
            self._automatic = hazards_automatic.AutomaticHazards(
                sampling,
                design.matrix(study.covariates),
                arm_ranks(study),
                repeats,
                learners.n_jobs,
            )

    def relative_odds(
        self, process: Process, cause: int, argument: str, model: Any, execution: Execution
    ) -> tuple[Floats, list[Floats]]:
        """Give each step's place among the knots, and for each arm the rows' odds at those."""
        sampling, learners, times = self._sampling, self._learners, self._grid.times
        study, weight = sampling.study, sampling.weight
        if self._automatic is None or np.count_nonzero(process.happened * weight) < _LEAST_EVENTS:
            return np.zeros(process.steps), [np.ones((len(weight), 1))] * len(study.arms)
        if isinstance(model, str):
            periods = Periods.of(process, weight, hazards_automatic.PERIODS)
            return periods.place, self._automatic.relative_odds(process, periods, execution)

        periods = Periods.of(process, weight, hazards_users.PERIODS)
        # The censorings that went to a step's end mostly came in the next step.
        after = np.nextafter(times[np.minimum(periods.edges[1:], len(times) - 1)], 0)
        ends = times[periods.edges[1:] - 1] if cause else after
        target = hazards_users.survival_target(self._follow_up.time, self._follow_up.cause == cause)
        raw = takes_raw(model, self._model_input, study, target)
        user = hazards_users.UserHazards(model, argument, study, raw, learners.seed, execution)
        odds = user.relative_odds(target, ends, periods, sampling, learners, execution)
        return periods.place, odds
