"""Bootstrap replicates of bounds. Each reweights the sorted rows, and none sorts again."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from catebounds._engine.blueprint import Blueprint
from catebounds._engine.effect import Points
from catebounds._engine.native import MAX_MAGNITUDE
from catebounds._engine.progress import Progress
from catebounds._fit.fitted import Fitted
from catebounds._fit.logistic import SeparationError
from catebounds._fit.propensity import PropensityModel, clip
from catebounds._types import Floats, PerArm


@dataclass(frozen=True)
class Statistic:
    """Bounds at some points, as a weighted sum over bandwidths."""

    blueprint: Blueprint
    points: Points
    gammas: list[float]
    terms: list[tuple[float, PerArm]]

    def __call__(self, propensity: Floats, weight: Floats | None, threads: int) -> Floats:
        """Give minus the lower bounds, and the upper bounds, so that larger is always wider."""
        total = np.zeros((2, len(self.points.x), len(self.gammas)))
        for factor, bandwidth in self.terms:
            effect = self.blueprint.build(propensity, weight, bandwidth, threads)
            solution = effect.bounds(self.points, self.gammas, threads)
            total[0] -= factor * solution.lower
            total[1] += factor * solution.upper
        return total

    def local_n(self, propensity: Floats, weight: Floats, threads: int) -> Floats:
        """Count the rows near each point, at the first term's bandwidth."""
        effect = self.blueprint.build(propensity, weight, self.terms[0][1], threads)
        return effect.bounds(self.points, [], threads).local_n


class Resampler:
    """Draws rows, or whole clusters, with replacement, and refits the propensity."""

    def __init__(self, fitted: Fitted, statistic: Statistic) -> None:
        study, settings = fitted.study, fitted.settings
        self._statistic = statistic
        self._seed, self._clip = settings.seed, settings.clip
        self._treatment, self._weight = study.treatment, study.weight_or_ones
        # Rows of zero weight are not part of the sample. They share unit 0 and stay at zero.
        counted = self._weight > 0
        labels = np.arange(len(counted)) if study.groups is None else study.groups
        self._unit = np.zeros(len(counted), np.int64)
        self._unit[counted] = np.unique(labels[counted], return_inverse=True)[1]
        self.units = int(self._unit.max()) + 1
        self._propensity = fitted.propensity
        self._model = None
        if study.propensity is None:
            self._model = PropensityModel(study, settings.propensity_model, settings.seed)
            self._model.prepare_for_refits(self._weight)

    def run(self, count: int, n_jobs: int | None, threads: int) -> Floats:
        """Give `count` replicates, stacked. One that could not be computed is NaN."""
        workers = effective_n_jobs(n_jobs)
        batches = np.array_split(np.arange(count), min(count, max(8 * workers, 50)))
        threads = threads if workers == 1 else 1
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
        statistic = self._statistic
        replicates = np.empty((count, 2, len(statistic.points.x), len(statistic.gammas)))
        with Progress("Bootstrap") as report:
            results = parallel(delayed(self._batch)(batch.tolist(), threads) for batch in batches)
            for result, batch in zip(results, batches, strict=True):
                replicates[batch] = result
                report((batch[-1] + 1) / count)
        return replicates

    def _batch(self, numbers: list[int], threads: int) -> Floats:
        statistic = self._statistic
        results = np.full((len(numbers), 2, len(statistic.points.x), len(statistic.gammas)), np.nan)
        for k, number in enumerate(numbers):
            # A replicate's draws depend on its own number alone, whichever worker runs it.
            random = np.random.default_rng([self._seed, number])
            counts = np.bincount(random.integers(self.units, size=self.units), minlength=self.units)
            weight = self._weight * counts[self._unit]
            if (propensity := self._refit(weight)) is not None:
                results[k] = statistic(propensity, weight, threads)
        return results

    def _refit(self, weight: Floats) -> Floats | None:
        drawn = self._treatment[weight > 0]
        if drawn.all() or not drawn.any():
            return None
        if self._model is None:
            return self._propensity
        try:
            propensity = clip(self._model.probabilities(weight), self._clip)
        except SeparationError:
            return None
        own = np.where(self._treatment, propensity, 1 - propensity)[weight > 0]
        return propensity if own.min() * MAX_MAGNITUDE >= 1 else None
