"""Bootstrap replicates of bounds. Each reweights the sorted rows, and none sorts again."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from catebounds._input.propensities import own_probability
from catebounds._kernel.arms import SortedArms
from catebounds._kernel.effect import Points
from catebounds._kernel.fit import KernelFit
from catebounds._learners.logistic import SeparationError
from catebounds._learners.propensity import PropensityModel, clip
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._types import Floats, PerArm


@dataclass(frozen=True)
class Statistic:
    """Bounds at some points, as a weighted sum over bandwidths."""

    arms: SortedArms
    points: Points
    gammas: list[float]
    terms: list[tuple[float, PerArm]]

    def __call__(self, propensity: Floats, weight: Floats | None, execution: Execution) -> Floats:
        """Give minus the lower bounds, and the upper bounds, so that larger is always wider."""
        total = np.zeros((2, len(self.points.x), len(self.gammas)))
        for factor, bandwidth in self.terms:
            effect = self.arms.weigh(propensity, weight, bandwidth, execution)
            solution = effect.bounds(self.points, self.gammas, execution)
            total[0] -= factor * solution.lower
            total[1] += factor * solution.upper
        return total

    def local_n(self, propensity: Floats, weight: Floats, execution: Execution) -> Floats:
        """Count the rows near each point, at the first term's bandwidth."""
        effect = self.arms.weigh(propensity, weight, self.terms[0][1], execution)
        return effect.bounds(self.points, [], execution).local_n


class Resampler:
    """Draws rows, or whole clusters, with replacement, and refits the propensity."""

    def __init__(self, fit: KernelFit, statistic: Statistic, execution: Execution) -> None:
        study, learners = fit.study, fit.learners
        self._statistic = statistic
        self._seed, self._clip = learners.seed, learners.clip
        self._treatment, self._weight = study.treatment, study.weight_or_ones
        # Rows of zero weight are not part of the sample. They share unit 0 and stay at zero.
        counted = self._weight > 0
        labels = np.arange(len(counted)) if study.groups is None else study.groups
        self._unit = np.zeros(len(counted), np.int64)
        self._unit[counted] = np.unique(labels[counted], return_inverse=True)[1]
        self.units = int(self._unit.max()) + 1
        self._propensity = fit.propensity
        self._model = None
        if study.propensity is None:
            self._model = PropensityModel(study, learners, execution)
            self._model.prepare_for_refits(self._weight)

    def run(self, count: int, n_jobs: int | None, execution: Execution) -> Floats:
        """Give `count` replicates, stacked. One that could not be computed is NaN."""
        workers = effective_n_jobs(n_jobs)
        batches = np.array_split(np.arange(count), min(count, max(8 * workers, 50)))
        each = execution.quiet() if workers == 1 else Execution(1)
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
        statistic = self._statistic
        replicates = np.empty((count, 2, len(statistic.points.x), len(statistic.gammas)))
        with execution.stage("Bootstrap") as stage:
            results = parallel(delayed(self._batch)(batch.tolist(), each) for batch in batches)
            for result, batch in zip(results, batches, strict=True):
                replicates[batch] = result
                stage.report((batch[-1] + 1) / count)
        return replicates

    def _batch(self, numbers: list[int], execution: Execution) -> Floats:
        statistic = self._statistic
        results = np.full((len(numbers), 2, len(statistic.points.x), len(statistic.gammas)), np.nan)
        for k, number in enumerate(numbers):
            # A replicate's draws depend on its own number alone, whichever worker runs it.
            random = np.random.default_rng([self._seed, number])
            counts = np.bincount(random.integers(self.units, size=self.units), minlength=self.units)
            weight = self._weight * counts[self._unit]
            if (propensity := self._refit(weight)) is not None:
                results[k] = statistic(propensity, weight, execution)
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
        own = own_probability(propensity, self._treatment)[weight > 0]
        return propensity if own.min() * MAX_MAGNITUDE >= 1 else None
