"""Each person's bounds over many modifiers, from regressions of the scores.

One regression learns the estimate, and others each bound's gap from it, on a ladder of Gammas.
A gap is held at the one below it or more, and is linear in log Gamma between the rungs. So bounds
nest and hold the estimate, and an answer does not depend on what else was asked.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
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


class LearntBounds:
    """Learns what each query needs, and keeps it. Threads may share it."""

    def __init__(self, fit: ScoredFit, learner: EffectLearner) -> None:
        order = fit.sampling.order
        self._view = View.of(fit, rows=order[fit.sampling.weight[order] > 0])
        self._regression = Regression(fit, learner, fit.study.schema.modifiers, self._view)
        self._support = Support(fit.sampling)
        self._kept: OrderedDict[tuple[Contrast, float], Any] = OrderedDict()
        self._lock = threading.Lock()

    def model(self, contrast: Contrast, tilt: float, execution: Execution) -> Any:
        """Give the regression of the estimate if `tilt` is 1, and otherwise of a bound's gap."""
        with self._lock:  # a thread that waits here would otherwise learn the same thing
            if (key := (contrast, tilt)) not in self._kept:
                scores = contrast.scores(self._view, tilt)[0]
                if tilt != 1:
                    scores = np.sign(tilt - 1) * (scores - contrast.scores(self._view, 1)[0])
                self._kept[key] = self._regression.learn(scores, contrast.arms, execution.quiet())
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
        table, means = self._regression.inputs.table(queries), [contrast]
        if contrast.is_ratio or contrast.scale == "mean":
            means = [Contrast(arm, 0, "mean", contrast.target) for arm in contrast.arms]
        low, high = means[0].limits(self._view.outcome, False)

        def predicted(mean: Contrast, tilt: float) -> Floats:
            if tilt != 1 and not any(mean.is_confounded(self._view.arms[a]) for a in mean.arms):
                return np.zeros(len(queries))
            if mean.scale == "difference" and mean.arm < mean.reference:  # the same, reversed
                mirror = Contrast(mean.reference, mean.arm, target=mean.target)
                return -predicted(mirror, tilt) if tilt == 1 else predicted(mirror, 1 / tilt)
            return predict(self.model(mean, tilt, execution), table, execution.quiet())

        centres = np.clip([predicted(mean, 1.0) for mean in means], low, high)
        yield (rung := np.stack([centres, centres], axis=1))
        for gamma in LADDER[1:]:
            rung = rung.copy()
            for (lower, upper), centre, mean in zip(rung, centres, means, strict=True):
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
