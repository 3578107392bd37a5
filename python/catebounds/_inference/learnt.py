"""Each person's bounds over many modifiers, from regressions of the scores.

One regression learns the estimate, and others each bound's gap from it, on a grid of Gammas.
A gap is held at the one below it or more, and is linear in log Gamma between grid points. So bounds
nest and hold the estimate, and an answer does not depend on what else was asked.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from catebounds._inference.estimands import Contrast
from catebounds._inference.intervals import compare
from catebounds._inference.mixture import Mixture
from catebounds._inference.regression import EffectLearner, Regression, predict
from catebounds._inference.support import Support
from catebounds._inference.view import View
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.sensitivity import LOWER, UNCONFOUNDED, UPPER
from catebounds._results.flags import flag_unbounded
from catebounds._results.solution import Breakdown, Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats

GAMMA_GRID = (1.0, 1.25, 1.5, 2.0, 3.0, 5.0, 8.0, 15.0, 30.0, 100.0, 1000.0, MAX_GAMMA)
_LOGS = np.log(GAMMA_GRID)
MAX_CACHED = 256  # regressions. A contrast has at most 23, and the longest unused go first.
_CELLS_AT_ONCE = 1_000_000
_HALVINGS = 40
# As a share of the average gap. A regression can pass below zero where the true gap is only small,
# and bounds of no width would then withstand any Gamma.
_LEAST_GAP = 0.1


class _Fitted(NamedTuple):
    """A regression, held at a floor, and then scaled so that it keeps its average."""

    model: Any
    least: float = -np.inf
    factor: float = 1.0


class LearntBounds:
    """Learns what each query needs, and keeps it. Threads may share it."""

    def __init__(self, fit: ScoredFit, learner: EffectLearner) -> None:
        order = fit.sampling.order
        self._view = View.of(fit, rows=order[fit.sampling.weight[order] > 0])
        self._regression = Regression(fit, learner, fit.study.schema.modifiers, self._view)
        self.inputs, self.outcome = self._regression.inputs, self._view.outcome
        self.support = Support.of(fit.sampling, fit.study.schema.modifiers)
        self._cache: OrderedDict[tuple[Contrast, float, int], _Fitted] = OrderedDict()
        self._lock = threading.Lock()

    def model(self, contrast: Contrast, gamma: float, side: int, execution: Execution) -> _Fitted:
        """Give the regression of a side's gap, or at Gamma = 1 of the estimate."""
        with self._lock:  # a thread that waits here would otherwise learn the same thing
            if (key := (contrast, gamma, side)) not in self._cache:
                self._cache[key] = self._learn(contrast, gamma, side, execution.quiet())
                if len(self._cache) > MAX_CACHED:
                    self._cache.popitem(last=False)
            self._cache.move_to_end(key)
            return self._cache[key]

    def _learn(self, contrast: Contrast, gamma: float, side: int, execution: Execution) -> _Fitted:
        view, regression, arms = self._view, self._regression, contrast.arms
        scores = contrast.scores(view, UNCONFOUNDED, side)[0]
        if gamma == 1:
            return _Fitted(regression.learn(scores, arms, execution, (1, -1)[: len(arms)]))
        scores = side * (contrast.scores(view, view.sensitivity(gamma), side)[0] - scores)
        model, average = regression.learn(scores, arms, execution), regression.average(scores)
        least = _LEAST_GAP * average
        if average <= 0 or not isinstance(model, Mixture):
            return _Fitted(model, least)
        return _Fitted(
            model, least, average / regression.average_prediction(model, execution, least)
        )

    def knows(self, contrast: Contrast, gamma: float) -> bool:
        """Tell whether a difference can be bounded at this Gamma without learning more."""
        with self._lock:
            return (contrast, GAMMA_GRID[np.searchsorted(GAMMA_GRID, gamma)], UPPER) in self._cache

    def try_out(self, contrast: Contrast, execution: Execution) -> None:
        """Learn an estimate and predict with it, so that a model which cannot fails at `fit`."""
        study = self._view.sampling.study
        some = study.covariates[self._view.rows[:100]][:, study.schema.modifiers]
        self.bounds(some, [1.0], contrast, execution)

    def bounds(
        self, queries: Floats, gammas: list[float], contrast: Contrast, execution: Execution
    ) -> Solution:
        """Bound a contrast at each query."""
        above = np.searchsorted(GAMMA_GRID, gammas)  # the first grid point at or above each Gamma
        parts = (np.log(gammas) - _LOGS[above - 1]) / (_LOGS[above] - _LOGS[above - 1])
        ends, estimate = np.empty((2, len(gammas), len(queries))), np.empty(len(queries))
        for rows, part in self._chunks(queries, execution):
            grid = self._along_grid(queries[rows], contrast, part)
            below = next(grid)
            estimate[rows] = _compared(below, contrast)[0]
            ends[:, above == 0, rows] = _ends(below, contrast)[:, None]
            for k, point in enumerate(islice(grid, int(above.max())), 1):
                part.report(k / above.max())
                for g in np.flatnonzero(above == k):
                    ends[:, g, rows] = _ends(_between(below, point, parts[g]), contrast)
                below = point
        found = Solution(ends[0].T, ends[1].T, estimate, self.support(queries, contrast.arms))
        return flag_unbounded(found) if contrast.is_ratio else found

    def breakdown(
        self, queries: Floats, value: float, execution: Execution, contrast: Contrast
    ) -> Breakdown:
        """Give the smallest Gamma at which each interval holds `value`."""

        def holds(means: Floats) -> Any:
            lower, upper = _ends(means, contrast)
            return (lower <= value) & (value <= upper)

        gammas = np.full(len(queries), np.inf)
        for rows, part in self._chunks(queries, execution):
            found, grid = gammas[rows], self._along_grid(queries[rows], contrast, part)
            found[holds(below := next(grid))] = 1
            for k in range(1, len(GAMMA_GRID)):
                if not np.isinf(found).any():
                    break
                new = np.flatnonzero(holds(point := next(grid)) & np.isinf(found))
                start, stop, share = below[..., new], point[..., new], np.ones(len(new))
                for step in 0.5 ** np.arange(1, _HALVINGS):
                    share -= step * holds(_between(start, stop, share - step))
                found[new], below = (
                    GAMMA_GRID[k - 1] * (GAMMA_GRID[k] / GAMMA_GRID[k - 1]) ** share,
                    point,
                )
        return Breakdown(gammas, self.support(queries, contrast.arms))

    def _chunks(self, queries: Floats, execution: Execution) -> Iterator[tuple[slice, Execution]]:
        size, step = len(queries), _CELLS_AT_ONCE // max(self.inputs.width, 10)
        for first in range(0, size, step):
            share = min(step, size - first) / size
            yield slice(first, first + step), execution.part(first / size, share)

    def _along_grid(
        self, queries: Floats, contrast: Contrast, execution: Execution
    ) -> Iterator[Floats]:
        """Give an array (means, 2, m) at each grid point: one mean's ends, or a ratio's two's."""
        if not contrast.is_ratio:
            yield from self._along_grid_of(queries, contrast, execution)
            return
        # The numerator is the denominator plus the difference, so the scales agree on the sign.
        difference, base = replace(contrast, scale="difference"), replace(contrast, scale="mean")
        base, (low, high) = (
            replace(base, arm=contrast.reference, reference=0),
            self.outcome.seen,
        )
        top = None
        grids = (self._along_grid_of(queries, each, execution) for each in (difference, base))
        for (added,), (bottom,) in zip(*grids, strict=True):
            ends = np.clip(bottom[::-1] + added, low, high)
            top = (
                ends
                if top is None
                else np.array([np.fmin(ends[0], top[0]), np.fmax(ends[1], top[1])])
            )
            yield np.array([top, bottom])

    def _along_grid_of(
        self, queries: Floats, mean: Contrast, execution: Execution
    ) -> Iterator[Floats]:
        table = self.inputs.table(queries)
        low, high = mean.limits(self.outcome, False)

        def predicted(mean: Contrast, gamma: float, side: int) -> Floats:
            if gamma > 1 and not any(map(mean.is_confounded, mean.arms)):
                return np.zeros(len(queries))
            if mean.scale == "difference" and mean.arm < mean.reference:  # the same, reversed
                mirror = Contrast(mean.reference, mean.arm, target=mean.target)
                return predicted(mirror, gamma, -side) if gamma > 1 else -predicted(mirror, 1, side)
            model, least, factor = self.model(mean, gamma, side, execution)
            return factor * np.maximum(predict(model, table, execution.quiet()), least)

        centre = np.minimum(np.maximum(predicted(mean, 1.0, UPPER), low), high)
        yield (point := np.array([[centre, centre]]))
        for gamma in GAMMA_GRID[1:]:
            ((lower, upper),) = point = point.copy()
            np.minimum(lower, np.maximum(centre - predicted(mean, gamma, LOWER), low), out=lower)
            np.maximum(upper, np.minimum(centre + predicted(mean, gamma, UPPER), high), out=upper)
            yield point


def _between(below: Floats, above: Floats, share: Any) -> Floats:
    """Interpolate between two grid points. Rounding may not carry an end past the upper one's."""
    means = below + share * (above - below)
    np.maximum(means[:, 0], above[:, 0], out=means[:, 0])
    np.minimum(means[:, 1], above[:, 1], out=means[:, 1])
    return np.asarray(means)


def _compared(means: Floats, contrast: Contrast) -> Floats:
    """Give the lower and the upper end, which for a ratio are NaN where it is 0 / 0."""
    if not contrast.is_ratio:
        return np.asarray(means[0])
    top, bottom = means[0].T, means[1, ::-1].T
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(compare(np.hstack([top - bottom, top, bottom]), contrast)[0]).T)


def _ends(means: Floats, contrast: Contrast) -> Floats:
    """Give the lower and the upper end. One that is undefined is unbounded."""
    ends = _compared(means, contrast)
    return np.where(np.isnan(ends), [[0.0], [np.inf]], ends) if contrast.is_ratio else ends
