"""Learns a process's hazard in each period with the automatic learner."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from catebounds._learners.automatic import Learner, Target, predict_by, take_rows
from catebounds._learners.hazards_grid import Periods, Process
from catebounds._runtime.execution import Execution
from catebounds._sampling.design import Sampling
from catebounds._sampling.folds import FOLDS
from catebounds._types import Floats, Ints

PERIODS = 4
# A hazard's error is of second order, so more people than this would only cost time and memory.
_MAX_PEOPLE, _MAX_CELLS, _LEAST_PEOPLE = 60_000, 12_000_000, 15_000
# What shrinkage leaves of a site's effect on the outcome would confound, so there is little.
_LOCAL_SHARE = 0.1


class AutomaticHazards:
    """A logistic model of the event in each period, on a row for each person and period.

    Each arm's own rate in each period is an offset, so the arms' hazards may cross. The period is
    also a column, so a covariate's effect may change over time. All arms are fitted together, and
    then what each adds.
    """

    def __init__(
        self, sampling: Sampling, x: Floats, ranks: Ints, repeats: int, n_jobs: int | None
    ) -> None:
        self._sampling, self._x, self._n_jobs = sampling, x, n_jobs
        self._treatment = sampling.study.treatment
        self._folds = [sampling.folds(r).fold for r in range(repeats)]
        self._marks = 1.0 * (ranks[:, None] == np.arange(1, len(ranks)))
        order = sampling.folds().order
        order = np.random.default_rng(sampling.seed).permutation(order[sampling.weight[order] > 0])
        # Each arm gets an equal part of the room, and the largest what the others leave.
        room = int(np.clip(_MAX_CELLS // (PERIODS * x.shape[1]), _LEAST_PEOPLE, _MAX_PEOPLE))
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
        learner = Learner(x, None if clusters is None else clusters[rows], arms, self._n_jobs)
        target = Target.of(y, weight, True, usual[arm, period])
        together = self._samples(rows, np.arange(len(rows)))
        pooled = learner.fit(
            target, together, execution.part(0, 0.4), trees=False, local_share=_LOCAL_SHARE
        )
        own = [s for a in range(arms) for s in self._samples(rows, np.flatnonzero(arm == a))]
        models = learner.fit(target, own, execution.part(0.4, 0.6), bases=pooled * arms)

        found = []
        for a in range(arms):
            chance = np.zeros((len(self._x), count))
            for r, fold in enumerate(self._folds):
                folds = models[a * len(pooled) + r * FOLDS :][:FOLDS]
                for p in range(count):
                    at = [replace(model, marks=(*self._marks[a], clock[p])) for model in folds]
                    chance[:, p] += expit(usual[a, p] + predict_by(at, self._x, fold, execution))
            chance = np.minimum(chance / len(self._folds), 1 - 1e-9)
            odds = periods.step_odds(-np.log1p(-chance))
            found.append(odds / periods.step_odds(np.logaddexp(0, usual[a])))
        return found

    def _samples(self, rows: Ints, among: Ints) -> list[Ints]:
        """Give the training rows of every fold. A fold that holds them all gets them all."""
        among = among if len(among) else np.arange(len(rows))
        samples = (among[fold[rows[among]] != k] for fold in self._folds for k in range(FOLDS))
        return [sample if len(sample) else among for sample in samples]
