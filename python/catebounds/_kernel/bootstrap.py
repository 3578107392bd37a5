"""Bootstrap replicates of bounds. Each reweights the sorted rows, and none sorts again.

An arm's bound is t = sum k w (c y + r h) / sum k w (c + r), with h = q + u (y - q) and u = Gamma
or 1 / Gamma on each side of q. For balanced bounds q is a quantile, and for the paper's it is t
itself. Either way q is an optimum, so its own change does not count, and a row's influence is

    k w (c (y - t) + r (h - t)) / D

D is sum k w (c + r) for balanced bounds, and sum k w (c + r u) for the paper's.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from scipy.sparse import csr_array
from scipy.special import expit

from catebounds._data.clusters import dense_codes
from catebounds._data.modifiers import Level, split_by_level
from catebounds._data.treatment import for_both_arms, own_probability
from catebounds._kernel.effect import UNLIMITED, Points, SortedArms, confounded_weights
from catebounds._kernel.fitted import KernelFit
from catebounds._learners.logistic import SeparationError
from catebounds._learners.propensity import LinearRefit, PropensityLearner, clip
from catebounds._runtime import native
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.types import Bools, Floats, Ints, PerArm

# From this many rows on, replicates are linear in the draws wherever enough rows support that.
_MANY_ROWS = 5000
# Rows are then drawn in this many random blocks, which moves a standard error by about 1.6%.
_BLOCKS = 2000
# On one modifier the series makes whole replicates the cheaper way to more bounds than this.
_MANY_BOUNDS = 2000

# A bound is near enough to linear if its weights count for this many rows, and if this many units
# share its variance.
_MIN_ROWS = 50
_MIN_UNITS = 15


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

    def at(self, rows: Ints) -> "Statistic":
        """Keep some of the points."""
        return replace(self, points=Points(self.points.x[rows], self.points.codes[rows]))


class Resampler:
    """Draws rows, or whole clusters, with replacement, and refits the propensity."""

    def __init__(self, fit: KernelFit, execution: Execution) -> None:
        study, learners = fit.study, fit.learners
        self._seed, self.clip, self._target = learners.seed, learners.clip, fit.target
        self._treatment, self.weight = study.treatment, study.weight_or_ones
        # Rows of zero weight are not part of the sample. They share unit 0 and stay at zero.
        counted = self.weight > 0
        self.unit = np.zeros(len(counted), np.int64)
        self.unit[counted] = dense_codes(fit.sampling.units(np.flatnonzero(counted)))
        self._is_large = np.count_nonzero(counted) >= _MANY_ROWS
        if self._is_large and (units := int(self.unit.max()) + 1) > _BLOCKS:
            self.unit = np.random.default_rng(self._seed).permutation(units)[self.unit] % _BLOCKS
        self._units = int(self.unit.max()) + 1

        self.propensity = fit.propensity
        self._model: PropensityLearner | LinearRefit | None = None
        if study.propensity is None and not learners.has_frozen_propensity:
            model = PropensityLearner(fit.sampling, learners, execution.quiet())
            self._model = model.linearise(self.weight, fit.propensity[:, 1]) or model

    def run(
        self, statistic: Statistic, count: int, n_jobs: int | None, execution: Execution
    ) -> Floats:
        """Give `count` replicates, stacked. One that could not be computed is NaN."""
        (points, columns), gammas = statistic.points.x.shape, len(statistic.gammas)
        replicates = np.empty((count, 2, points, gammas))
        rest = np.arange(points)
        is_cheap = columns > 1 or points * gammas <= _MANY_BOUNDS
        # `Influence` leaves out how the propensity moves a target's own weights.
        is_cheap &= statistic.arms.method.target.grades(self.propensity[:0]) is None
        with execution.stage("Bootstrap") as stage:
            if self._is_large and is_cheap and not isinstance(self._model, PropensityLearner):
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
        centre = statistic(self.propensity, self.weight, execution.quiet())
        changes = np.array([self._counts(number) - 1.0 for number in range(len(out))])
        influence = Influence(statistic, self, refit, execution.quiet())
        unsafe = []
        step = max(1, min(2_000_000 // len(self.weight), 2000 // len(statistic.gammas)))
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
                weight = self.weight * self._counts(number)[self.unit]
                if (propensity := self._refit(weight)) is not None:
                    results[k] = statistic(propensity, weight, execution)
        return results

    def _refit(self, weight: Floats) -> Floats | None:
        drawn = weight > 0
        if not 0 < np.count_nonzero(self._treatment & drawn) < np.count_nonzero(drawn):
            return None
        if self._model is None:
            return self.propensity
        if isinstance(self._model, LinearRefit):
            log_odds = np.clip(self._model.shifted(weight - self.weight), -30, 30)
            return clip(for_both_arms(expit(log_odds)), self.clip)
        try:
            propensity = clip(self._model.probabilities(weight, self._target), self.clip)
        except SeparationError:
            return None
        own = own_probability(propensity, self._treatment)[drawn]
        return propensity if own.min() * MAX_MAGNITUDE >= 1 else None


class Influence:
    """Each resampled unit's influence on a statistic, through its rows and the propensity."""

    def __init__(
        self, statistic: Statistic, sample: Resampler, refit: LinearRefit | None, quiet: Execution
    ) -> None:
        propensity, weight, unit = sample.propensity, sample.weight, sample.unit
        self._statistic, self._execution, self._weight = statistic, quiet, weight
        self._effects = [
            (factor, statistic.arms.weigh(propensity, weight, bandwidth, quiet))
            for factor, bandwidth in statistic.terms
        ]
        target = statistic.arms.method.target
        self._odds = [confounded_weights(propensity, arm, target) for arm in (0, 1)]
        self._members = csr_array((np.ones(len(unit)), (np.arange(len(unit)), unit)))
        self._basis, self._gains = np.empty((len(unit), 0)), np.empty((0, unit.max() + 1))
        if refit is not None:
            is_free = np.abs(propensity[:, 1:] - (sample.clip or np.inf)).min(axis=1) > 1e-12
            self._basis = refit.basis * is_free[:, None]
            self._gains = (self._members.T @ (refit.gains * weight[:, None])).T
        self._cache: dict[tuple[Level, int, bool], tuple[Any, ...]] = {}

    def __call__(self, chosen: Ints) -> tuple[Floats, Bools]:
        """Give values shaped (2, points, Gammas, units), and mark the points where they suffice."""
        x, codes, _ = self._statistic.at(chosen).points
        influences = np.zeros((2, len(x), len(self._statistic.gammas), self._members.shape[1]))
        is_safe = np.zeros(len(x), bool)
        for level, points in split_by_level(codes).items():
            if level not in self._effects[0][1].arms:
                continue
            is_safe[points] = True
            for factor, effect in self._effects:
                for arm, is_predicted in [(0, False), (1, False), (0, True), (1, True)]:
                    arms = effect.predicted if is_predicted else effect.arms
                    if arms is None:
                        continue
                    found = self._of_arm(arms[level][arm], x[points], level, arm, is_predicted)
                    for g, is_upper, influence, rows in found:
                        # The ends are minus the lower bound and the upper, of treated less control.
                        influences[int(is_upper == arm), points, g] += (
                            factor * (2 * is_upper - 1) * influence
                        )
                        is_safe[points] &= rows >= _MIN_ROWS
        squares = (influences / (np.abs(influences).max(axis=3, keepdims=True) + 1e-300)) ** 2
        is_shared = squares.sum(axis=3) ** 2 >= _MIN_UNITS * (squares**2).sum(axis=3)
        return influences, is_safe & is_shared.all(axis=(0, 2))

    def _rows(self, level: Level, arm: int, is_predicted: bool) -> tuple[Any, ...]:
        """Give y, c, r, the map to units and the propensity's basis, in the core's order."""
        if (key := (level, arm, is_predicted)) not in self._cache:
            arms = self._statistic.arms
            y, orders = (arms.predictions if is_predicted else arms.outcomes)[arm]
            rows = orders[level][self._weight[orders[level]] > 0]
            base, odds = (1.0, None) if is_predicted else self._odds[arm]
            odds = np.zeros(len(rows)) if odds is None else odds[rows]
            # The odds against an arm fall as its own log-odds rise.
            basis = self._basis[rows] * (1 - 2 * arm)
            self._cache[key] = (y[rows], base, odds, self._members[rows].T.tocsr(), basis)
        return self._cache[key]

    def _of_arm(
        self, core: native.Arm, x: Floats, level: Level, arm: int, is_predicted: bool
    ) -> Iterator[tuple[int, bool, Floats, Floats]]:
        """Give, for each Gamma and side, the units' influences and the weights' effective size."""
        gammas, balanced = self._statistic.gammas, self._statistic.arms.method.balanced
        y, base, odds, to_units, basis = self._rows(level, arm, is_predicted)
        bounds = native.bounds((core,), x, gammas, balanced, None, UNLIMITED, *self._execution)
        masses = native.masses(core, x, self._execution.threads)
        masses /= masses.max(axis=1, keepdims=True, initial=1e-300)
        fixed, moved = base * masses, masses * odds
        below = np.cumsum(moved, axis=1) if balanced else moved
        for g, gamma in enumerate(gammas):
            for is_upper, ends in enumerate(bounds[:2]):
                bound = cut = np.nan_to_num(ends[:, g, None])
                if balanced and len(y):
                    share = (gamma if is_upper else 1) / (1 + gamma)
                    cut = y[(below < share * below[:, -1:]).sum(axis=1), None]
                beyond = y - cut
                reweighted = moved * np.where((beyond > 0) == is_upper, gamma, 1 / gamma)
                weights = fixed + (moved if balanced else reweighted)
                total = weights.sum(axis=1, keepdims=True) + 1e-300
                through_odds = reweighted * beyond
                if balanced:
                    through_odds += moved * (cut - bound)
                own = through_odds + fixed * (y - bound if balanced else beyond)
                influence = ((to_units @ own.T).T + through_odds @ basis @ self._gains) / total
                size = total[:, 0] ** 2 / (np.einsum("ij,ij->i", weights, weights) + 1e-300)
                yield g, bool(is_upper), influence, size
