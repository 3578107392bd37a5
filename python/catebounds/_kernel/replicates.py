"""Bootstrap replicates of bounds. Each reweights the sorted rows, and none sorts again."""

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from scipy.special import expit

from catebounds._input.propensities import for_both_arms, own_probability
from catebounds._kernel.fit import KernelFit
from catebounds._kernel.influence import Influence
from catebounds._kernel.statistic import Statistic
from catebounds._learners.logistic import SeparationError
from catebounds._learners.propensity import LinearRefit, PropensityModel, clip
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.pools import single_threaded_blas
from catebounds._types import Floats, Ints

# From this many rows on, replicates are linear in the draws wherever enough rows support that.
_MANY_ROWS = 5000
# Rows are then drawn in this many random blocks, which moves a standard error by about 1.6%.
_BLOCKS = 2000
# On one modifier the series makes whole replicates the cheaper way to more bounds than this.
_MANY_BOUNDS = 2000


class Resampler:
    """Draws rows, or whole clusters, with replacement, and refits the propensity."""

    def __init__(self, fit: KernelFit, execution: Execution) -> None:
        study, learners = fit.study, fit.learners
        self._seed, self._clip, self._target = learners.seed, learners.clip, fit.target
        self._treatment, self._weight = study.treatment, study.weight_or_ones
        # Rows of zero weight are not part of the sample. They share unit 0 and stay at zero.
        counted = self._weight > 0
        self._unit = np.zeros(len(counted), np.int64)
        self._unit[counted] = np.unique(
            fit.sampling.units(np.flatnonzero(counted)), return_inverse=True
        )[1]
        self._is_large = np.count_nonzero(counted) >= _MANY_ROWS
        if self._is_large and (units := int(self._unit.max()) + 1) > _BLOCKS:
            self._unit = (np.random.default_rng(self._seed).permutation(units) % _BLOCKS)[
                self._unit
            ]
        self._units = int(self._unit.max()) + 1

        self._propensity = fit.propensity
        self._model: PropensityModel | LinearRefit | None = None
        if study.propensity is None and not learners.has_frozen_propensity:
            model = PropensityModel(fit.sampling, learners, execution.quiet())
            self._model = model.linearise(self._weight, fit.propensity[:, 1]) or model

    def run(
        self, statistic: Statistic, count: int, n_jobs: int | None, execution: Execution
    ) -> Floats:
        """Give `count` replicates, stacked. One that could not be computed is NaN."""
        (points, columns), gammas = statistic.points.x.shape, len(statistic.gammas)
        replicates = np.empty((count, 2, points, gammas))
        rest = np.arange(points)
        is_cheap = columns > 1 or points * gammas <= _MANY_BOUNDS
        with execution.stage("Bootstrap") as stage:
            if self._is_large and is_cheap and not isinstance(self._model, PropensityModel):
                rest = self._linear(statistic, self._model, replicates, stage)
            if len(rest):
                replicates[:, :, rest] = self._whole(statistic.at(rest), count, n_jobs, stage)
        return replicates

    def _counts(self, number: int) -> Ints:
        # A replicate's draws depend on its own number alone, whichever worker runs it.
        draws = np.random.default_rng([self._seed, number]).integers(self._units, size=self._units)
        return np.bincount(draws, minlength=self._units)

    def _linear(
        self, statistic: Statistic, refit: LinearRefit | None, out: Floats, execution: Execution
    ) -> Ints:
        """Fill in replicates from each unit's influence. Give the points where that is unsafe."""
        centre = statistic(self._propensity, self._weight, execution.quiet())
        changes = np.array([self._counts(number) - 1.0 for number in range(len(out))])
        rows = (self._propensity, self._weight, self._unit, refit, self._clip)
        influence, unsafe = Influence(statistic, *rows, execution.quiet()), []
        step = max(1, min(2_000_000 // len(self._weight), 2000 // len(statistic.gammas)))
        with single_threaded_blas():
            for first in range(0, out.shape[2], step):
                execution.report(first / out.shape[2])
                points = np.arange(first, min(first + step, out.shape[2]))
                influences, is_safe = influence(points)
                out[:, :, points] = centre[:, points] + np.tensordot(changes, influences, (1, 3))
                unsafe.append(points[~is_safe])
        return np.concatenate(unsafe)

    def _whole(
        self, statistic: Statistic, count: int, n_jobs: int | None, execution: Execution
    ) -> Floats:
        workers = effective_n_jobs(n_jobs)
        batches = np.array_split(np.arange(count), min(count, max(8 * workers, 50 // workers)))
        each = execution.quiet() if workers == 1 else Execution(1)
        results: list[Floats] = []
        # In rounds, because not every backend can hand results back as they come.
        with Parallel(n_jobs=n_jobs) as parallel:
            step = 1 if workers == 1 else 2 * workers
            for first in range(0, len(batches), step):
                some = batches[first : first + step]
                results += parallel(delayed(self._batch)(statistic, b.tolist(), each) for b in some)
                execution.report(len(results) / len(batches))
        return np.concatenate(results)

    def _batch(self, statistic: Statistic, numbers: list[int], execution: Execution) -> Floats:
        results = np.full((len(numbers), 2, len(statistic.points.x), len(statistic.gammas)), np.nan)
        with single_threaded_blas():
            for k, number in enumerate(numbers):
                weight = self._weight * self._counts(number)[self._unit]
                if (propensity := self._refit(weight)) is not None:
                    results[k] = statistic(propensity, weight, execution)
        return results

    def _refit(self, weight: Floats) -> Floats | None:
        drawn = weight > 0
        if not 0 < np.count_nonzero(self._treatment & drawn) < np.count_nonzero(drawn):
            return None
        if self._model is None:
            return self._propensity
        if isinstance(self._model, LinearRefit):
            log_odds = np.clip(self._model.shifted(weight - self._weight), -30, 30)
            return clip(for_both_arms(expit(log_odds)), self._clip)
        try:
            propensity = clip(self._model.probabilities(weight, self._target), self._clip)
        except SeparationError:
            return None
        own = own_probability(propensity, self._treatment)[drawn]
        return propensity if own.min() * MAX_MAGNITUDE >= 1 else None
