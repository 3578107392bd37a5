"""Each person's bounds over many modifiers, from regressions of the scores.

One regression learns the estimate, and others each bound's gap from it, on a ladder of Gammas.
A gap is held at the one below it or more, and is linear in log Gamma between the rungs. So bounds
nest and hold the estimate, and an answer does not depend on what else was asked.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from catebounds._inference.contrast import Contrast
from catebounds._inference.intervals import compare
from catebounds._inference.view import View
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._scores.fit import ScoredFit
from catebounds._sharp.regression import EffectLearner, Regression, predict
from catebounds._sharp.support import Support
from catebounds._types import Floats

LADDER = (1.0, 1.25, 1.5, 2.0, 3.0, 5.0, 8.0, 15.0, 30.0, 100.0, 1000.0, MAX_GAMMA)
_LOGS = np.log(LADDER)
MAX_KEPT = 256  # regressions. A contrast has at most 23, and the longest unused go first.
_CELLS_AT_ONCE = 1_000_000
_HALVINGS = 40
# As a share of the average gap. A regression can pass below zero where the true gap is only small,
# and bounds of no width would then withstand any Gamma.
_LEAST_GAP = 0.1


class LearntBounds:
    """Learns what each query needs, and keeps it. Threads may share it."""

    def __init__(self, fit: ScoredFit, learner: EffectLearner) -> None:
        order = fit.sampling.order
        self._view = View.of(fit, rows=order[fit.sampling.weight[order] > 0])
        self._regression = Regression(fit, learner, fit.study.schema.modifiers, self._view)
        self._support = Support(fit.sampling)
        self._kept: OrderedDict[tuple[Contrast, float], tuple[Any, float]] = OrderedDict()
        self._lock = threading.Lock()

    def model(self, contrast: Contrast, tilt: float, execution: Execution) -> tuple[Any, float]:
        """Give the regression of the estimate if `tilt` is 1, or else of a gap, and its floor."""
        with self._lock:  # a thread that waits here would otherwise learn the same thing
            if (key := (contrast, tilt)) not in self._kept:
                view, least = self._view, -np.inf
                scores = contrast.scores(view, tilt)[0]
                if tilt != 1:
                    scores = np.sign(tilt - 1) * (scores - contrast.scores(view, 1)[0])
                    weight, member = view.sampling.weight[view.rows], view.member(contrast.target)
                    size = weight.sum() if member is None else weight @ member
                    least = _LEAST_GAP * float(weight @ scores / size)
                model = self._regression.learn(scores, contrast.arms, execution.quiet())
                self._kept[key] = model, least
                if len(self._kept) > MAX_KEPT:
                    self._kept.popitem(last=False)
            self._kept.move_to_end(key)
            return self._kept[key]

    def knows(self, contrast: Contrast, gamma: float) -> bool:
        """Tell whether a difference can be bounded at this Gamma without learning more."""
        with self._lock:
            return (contrast, LADDER[np.searchsorted(LADDER, gamma)]) in self._kept

    def try_out(self, contrast: Contrast, execution: Execution) -> None:
        """Learn an estimate and predict with it, so that a model which cannot fails at `fit`."""
        study = self._view.sampling.study
        some = study.covariates[self._view.rows[:100]][:, study.schema.modifiers]
        self.bounds(some, [1.0], contrast, execution)

    def bounds(
        self, queries: Floats, gammas: list[float], contrast: Contrast, execution: Execution
    ) -> Solution:
        """Bound a contrast at each query."""
        above = np.searchsorted(LADDER, gammas)  # the first rung at or above each Gamma
        parts = (np.log(gammas) - _LOGS[above - 1]) / (_LOGS[above] - _LOGS[above - 1])
        ends, estimate = np.empty((2, len(gammas), len(queries))), np.empty(len(queries))
        for rows, part in self._chunks(queries, execution):
            rungs = self._rungs(queries[rows], contrast, part)
            below = next(rungs)
            estimate[rows] = _compared(below, contrast)[0]
            ends[:, above == 0, rows] = _ends(below, contrast)[:, None]
            for k, rung in enumerate(islice(rungs, int(above.max())), 1):
                part.report(k / above.max())
                for g in np.flatnonzero(above == k):
                    ends[:, g, rows] = _ends(_between(below, rung, parts[g]), contrast)
                below = rung
        return Solution(ends[0].T, ends[1].T, estimate, self._support(queries, contrast.arms))

    def breakdown(
        self, queries: Floats, value: float, execution: Execution, contrast: Contrast
    ) -> tuple[Floats, Floats]:
        """Give the smallest Gamma at which each interval holds `value`, and each local_n."""

        def holds(means: Floats) -> Any:
            lower, upper = _ends(means, contrast)
            return (lower <= value) & (value <= upper)

        gammas = np.full(len(queries), np.inf)
        for rows, part in self._chunks(queries, execution):
            found, rungs = gammas[rows], self._rungs(queries[rows], contrast, part)
            found[holds(below := next(rungs))] = 1
            for k in range(1, len(LADDER)):
                if not np.isinf(found).any():
                    break
                new = np.flatnonzero(holds(rung := next(rungs)) & np.isinf(found))
                start, stop, share = below[..., new], rung[..., new], np.ones(len(new))
                for step in 0.5 ** np.arange(1, _HALVINGS):
                    share -= step * holds(_between(start, stop, share - step))
                found[new], below = LADDER[k - 1] * (LADDER[k] / LADDER[k - 1]) ** share, rung
        return gammas, self._support(queries, contrast.arms)

    def _chunks(self, queries: Floats, execution: Execution) -> Iterator[tuple[slice, Execution]]:
        design = self._regression.inputs.design
        width = queries.shape[1] if design is None else len(design.sources)
        size, step = len(queries), _CELLS_AT_ONCE // max(width, 10)
        for first in range(0, size, step):
            share = min(step, size - first) / size
            yield slice(first, first + step), execution.part(first / size, share)

    def _rungs(self, queries: Floats, contrast: Contrast, execution: Execution) -> Iterator[Floats]:
        """Climb the ladder. Each rung is (means, 2, m): one mean's two ends, or a ratio's two's."""
        if not contrast.is_ratio:
            yield from self._rungs_of(queries, contrast, execution)
            return
        # The numerator is the denominator plus the difference, so the scales agree on the sign.
        difference, base = replace(contrast, scale="difference"), replace(contrast, scale="mean")
        base, (low, high) = (
            replace(base, arm=contrast.reference, reference=0),
            self._view.outcome.seen,
        )
        top = None
        ladders = (self._rungs_of(queries, each, execution) for each in (difference, base))
        for (added,), (bottom,) in zip(*ladders, strict=True):
            ends = np.clip(bottom[::-1] + added, low, high)
            top = (
                ends
                if top is None
                else np.array([np.fmin(ends[0], top[0]), np.fmax(ends[1], top[1])])
            )
            yield np.array([top, bottom])

    def _rungs_of(self, queries: Floats, mean: Contrast, execution: Execution) -> Iterator[Floats]:
        table = self._regression.inputs.table(queries)
        low, high = mean.limits(self._view.outcome, False)

        def predicted(mean: Contrast, tilt: float) -> Floats:
            if tilt != 1 and not any(mean.is_confounded(self._view.arms[a]) for a in mean.arms):
                return np.zeros(len(queries))
            if mean.scale == "difference" and mean.arm < mean.reference:  # the same, reversed
                mirror = Contrast(mean.reference, mean.arm, target=mean.target)
                return -predicted(mirror, tilt) if tilt == 1 else predicted(mirror, 1 / tilt)
            model, least = self.model(mean, tilt, execution)
            return np.maximum(predict(model, table, execution.quiet()), least)

        centre = np.clip(predicted(mean, 1.0), low, high)
        yield (rung := np.array([[centre, centre]]))
        for gamma in LADDER[1:]:
            ((lower, upper),) = rung = rung.copy()
            np.minimum(lower, np.maximum(centre - predicted(mean, 1 / gamma), low), out=lower)
            np.maximum(upper, np.minimum(centre + predicted(mean, gamma), high), out=upper)
            yield rung


def _between(below: Floats, above: Floats, share: Any) -> Floats:
    """Interpolate between two rungs. Rounding may not carry an end past the upper rung's."""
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
