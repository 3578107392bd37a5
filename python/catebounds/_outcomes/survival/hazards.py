"""Fits each arm's hazards of each cause and of censoring, in a few numbers for each row.

A row's odds of an event in a step are a baseline for that step, times its own relative odds. Those
are learnt on other folds, at a few knots in time. Given them, the baseline makes the expected
number of events in each step equal the number seen. So without covariates it is Kaplan and Meier's.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from catebounds._data.folds import FOLDS, arm_ranks
from catebounds._data.sampling import Sampling
from catebounds._learners.automatic import Learner, Response, predict_by, take_rows
from catebounds._learners.crossfit import arm_marks, fit_pooled_then_apart, fold_samples
from catebounds._learners.design import Design
from catebounds._learners.settings import Learners
from catebounds._learners.users import takes_raw
from catebounds._outcomes.survival.follow_up import FollowUp
from catebounds._outcomes.survival.grid import Grid, Periods, Process
from catebounds._outcomes.survival.users import USERS_PERIODS, UserHazards, survival_target
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

_LEAST_EVENTS = 5  # fewer teach nothing of the covariates
_MOST_RELATIVE = 1e6
_CERTAIN = 1e-15  # the survivors' weight for each event, in a step that nobody survives

_AUTOMATIC_PERIODS = 4
# A hazard's error is of second order, so more people than this would only cost time and memory.
_MAX_PEOPLE, _MAX_CELLS, _LEAST_PEOPLE = 60_000, 12_000_000, 15_000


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
    *,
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
    counts, left = censorings.counts(weight)[:-1], censorings.survivors(weight)[:-1]
    odds = np.divide(counts, left, out=np.zeros(len(left)), where=left > 0)  # an arm may die out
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
        if len((design := Design.compact(study)).sources):
            # It is the events that make a study small.
            had_event = (follow_up.cause > 0) & (follow_up.time <= follow_up.horizon)
            repeats = learners.count_repeats(replace(study, outcome=had_event.astype(float)))
            self._automatic = AutomaticHazards(sampling, design, repeats, learners.n_jobs)

    def relative_odds(
        self, process: Process, cause: int, argument: str, model: Any, execution: Execution
    ) -> tuple[Floats, list[Floats]]:
        """Give each step's place among the knots, and for each arm the rows' odds at those."""
        sampling, learners, times = self._sampling, self._learners, self._grid.times
        study, weight = sampling.study, sampling.weight
        if self._automatic is None or np.count_nonzero(process.happened * weight) < _LEAST_EVENTS:
            return np.zeros(process.steps), [np.ones((len(weight), 1))] * len(study.arms)
        if isinstance(model, str):
            periods = Periods.of(process, weight, _AUTOMATIC_PERIODS)
            return periods.place, self._automatic.relative_odds(process, periods, execution)

        periods = Periods.of(process, weight, USERS_PERIODS)
        # The censorings that went to a step's end mostly came in the next step.
        after = np.nextafter(times[np.minimum(periods.edges[1:], len(times) - 1)], 0)
        ends = times[periods.edges[1:] - 1] if cause else after
        target = survival_target(self._follow_up.time, self._follow_up.cause == cause)
        raw = takes_raw(model, self._model_input, study, target)
        user = UserHazards(model, argument, sampling, execution, raw=raw)
        odds = user.relative_odds(
            target, ends, periods, sampling=sampling, learners=learners, execution=execution
        )
        return periods.place, odds


class AutomaticHazards:
    """A logistic model of the event in each period, on a row for each person and period.

    Each arm's own rate in each period is an offset, so the arms' hazards may cross. The period is
    also a column, so a covariate's effect may change over time. All arms are fitted together, and
    then what each adds.
    """

    def __init__(
        self, sampling: Sampling, design: Design, repeats: int, n_jobs: int | None
    ) -> None:
        x, ranks = design.matrix(sampling.study.covariates), arm_ranks(sampling.study)
        self._sampling, self._x, self._roles, self._n_jobs = sampling, x, design.roles, n_jobs
        self._treatment = sampling.study.treatment
        self._folds = [sampling.folds(r).fold for r in range(repeats)]
        self._marks = arm_marks(ranks)
        order = sampling.folds().order
        order = np.random.default_rng(sampling.seed).permutation(order[sampling.weight[order] > 0])
        # Each arm gets an equal part of the room, and the largest what the others leave.
        room = int(
            np.clip(_MAX_CELLS // (_AUTOMATIC_PERIODS * x.shape[1]), _LEAST_PEOPLE, _MAX_PEOPLE)
        )
        place = np.empty(len(order), np.int64)
        for arm in range(len(ranks)):
            own = self._treatment[order] == arm
            place[own] = np.arange(np.count_nonzero(own))
        self._people = order[np.sort(np.argsort(place, kind="stable")[:room])]

    def relative_odds(
        self, process: Process, periods: Periods, execution: Execution
    ) -> list[Floats]:
        """Give, for each arm, every row's held-out odds in each period over the arm's usual."""
        count, arms = len(periods.lengths), len(self._marks)
        happened, share = (
            np.column_stack(part)[self._people]
            for part in zip(*(periods.exposure(process, p) for p in range(count)), strict=True)
        )
        place, period = np.nonzero(share > 0)
        rows, y = self._people[place], 1.0 * happened[place, period]
        arm, weight = self._treatment[rows], self._sampling.weight[rows] * share[place, period]
        weight = weight / weight.mean()
        events, total = (
            np.bincount(arm.astype(np.intp) * count + period, w, arms * count).reshape(arms, count)
            for w in (weight * y, weight)
        )
        usual = logit((events + 0.5) / (total + 1))

        clock = np.linspace(-1, 1, count)
        x = np.vstack([take_rows(self._x, rows).T, self._marks[arm].T, clock[period]]).T
        clusters = self._sampling.clusters
        learner = Learner(
            x, None if clusters is None else clusters[rows], arms, self._n_jobs, self._roles
        )
        target = Response.of(y, weight, True, usual[arm, period])
        together = self._samples(rows, np.arange(len(rows)))
        apart = [self._samples(rows, np.flatnonzero(arm == a)) for a in range(arms)]
        models = fit_pooled_then_apart(learner, target, together, apart, execution)
        found = []
        for a in range(arms):
            chance = np.zeros((len(self._x), count))
            for r, fold in enumerate(self._folds):
                folds = models[a][r * FOLDS : (r + 1) * FOLDS]
                for p in range(count):
                    at = [replace(model, marks=(*self._marks[a], clock[p])) for model in folds]
                    chance[:, p] += expit(usual[a, p] + predict_by(at, self._x, fold, execution))
            chance = np.minimum(chance / len(self._folds), 1 - 1e-9)
            odds = periods.step_odds(-np.log1p(-chance))
            found.append(odds / periods.step_odds(np.logaddexp(0, usual[a])))
        return found

    def _samples(self, rows: Ints, among: Ints) -> list[Ints]:
        among = among if len(among) else np.arange(len(rows))
        return fold_samples(among, (fold[rows[among]] for fold in self._folds))
