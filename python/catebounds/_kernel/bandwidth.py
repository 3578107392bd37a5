"""Chooses bandwidths. The search runs on log(bandwidth / rule of thumb), so units play no part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from catebounds._data.clusters import independent_size
from catebounds._data.modifiers import robust_spread
from catebounds._kernel.loss import LeaveOutLoss, Regression, search_line
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MIN_BANDWIDTH
from catebounds._runtime.types import Bools, Floats, Ints

# The bandwidth at which each kernel has unit standard deviation.
UNIT_SPREAD = {"gaussian": 1.0, "uniform": 12**0.5, "epanechnikov": 5**0.5}

# Up to this many rows, every row is scored against every other.
_FULL_ROWS = 5000
_MIN_SCORED = 2000
# Many columns are first ranked on this many rows, and only the useful ones are tuned on the rest.
_RANKING_ROWS = 1500
_FEW_COLUMNS = 3
# No kernel can use more columns than this, so of more only the most promising are searched.
_MAX_COLUMNS = 20

# The weight of the windows in `_prune`. Three times as much starts to drop weak signals.
_WINDOW_PENALTY = 4

_STEP = 0.7
_Loss = Callable[[Floats], float]


@dataclass(frozen=True)
class _Range:
    """Gaussian bandwidths per column: the rule of thumb, and the limits in log ratios to it."""

    rule: Floats
    low: Floats
    high: Floats

    @classmethod
    def of(cls, data: Regression, fallback: Floats | None) -> "_Range":
        columns = data.x.shape[1]
        clusters = None if data.groups is None else data.groups.astype(np.int64)
        size = independent_size(data.x, data.weight, clusters)
        shrink = (4 / ((columns + 2) * size)) ** (1 / (columns + 4))
        limits = np.empty((3, columns))
        for j, column in enumerate(data.x.T):
            gaps = np.diff(np.unique(column))
            span = gaps.sum() or (0 if fallback is None else fallback[j])
            if 0 < span < 1e10 * MIN_BANDWIDTH:
                raise ValueError(
                    f"Numeric modifier {j} varies by only {span:.1e}, which is too little to "
                    "choose a bandwidth for. Multiply it by a large constant."
                )
            if len(gaps) == 0:
                limits[:, j] = span / 4 or 1
                continue
            # Below half the usual gap, tied values would only ever see each other. The two values
            # of a binary column may be kept almost apart.
            floor = max(np.median(gaps) / (4 if len(gaps) == 1 else 2), 2 * MIN_BANDWIDTH)
            limits[:, j] = max(robust_spread(column) * shrink, floor), floor, max(100 * span, floor)
        return cls(limits[0], *np.log(limits[1:] / limits[0]))

    def over(self, columns: Bools) -> "_Range":
        return _Range(self.rule[columns], self.low[columns], self.high[columns])

    def bandwidth(self, ratios: Floats, kernel: str) -> Floats:
        return self.rule * np.exp(np.clip(ratios, self.low, self.high)) * UNIT_SPREAD[kernel]

    def rescale(self, loss: _Loss, ratios: Floats, span: int, halvings: int) -> Floats:
        """Find the best common factor."""
        low, high = (self.low - ratios).min(), (self.high - ratios).max()
        best = search_line(
            lambda t: loss(ratios + t), low, high, step=_STEP, span=span, halvings=halvings
        )
        return np.clip(ratios + best, self.low, self.high)


def rule_of_thumb(data: Regression, kernel: str, fallback: Floats | None = None) -> Floats:
    """Apply the normal reference rule, spread * (4 / ((d + 2) n)) ** (1 / (d + 4))."""
    return _Range.of(data, fallback).bandwidth(np.zeros(data.x.shape[1]), kernel)


def cross_validate(
    data: Regression,
    kernel: str,
    execution: Execution,
    fallback: Floats | None = None,
    seed: int = 0,
) -> Floats:
    """Minimise the leave-one-out loss.

    `fallback` gives each column's range in the whole study, for one that is constant in this arm.
    """
    limits = _Range.of(data, fallback)
    ratios = np.zeros(data.x.shape[1])
    # A constant column must not change the answer for the others.
    varies = np.ptp(data.x, axis=0) > 0
    if varies.sum() > _MAX_COLUMNS:
        varies[np.argsort(-np.round(_marginal_variance(data), 9), kind="stable")[_MAX_COLUMNS:]] = (
            False
        )
    if not varies.all() or len(ratios) == 0:
        bandwidth = limits.bandwidth(limits.high, kernel)
        if varies.any():
            bandwidth[varies] = cross_validate(data.over(varies), kernel, execution, seed=seed)
        return bandwidth

    rows, columns = data.x.shape
    has_series = columns == 1 and kernel == "gaussian" and data.groups is None
    scored = data.sample(rows if has_series else max(_MIN_SCORED, _FULL_ROWS**2 // rows), seed)
    with execution.stage("Choosing bandwidths") as stage:
        kept = np.ones(columns, bool)
        if columns > 1:
            ratios, kept = _gaussian_ratios(data, limits, stage, seed)
        if kept.any() and (columns == 1 or rows > _FULL_ROWS or kernel != "gaussian"):
            own = limits.over(kept)
            full = LeaveOutLoss(data.over(kept), kernel, scored, stage)

            def loss(ratios: Floats) -> float:
                return full(own.bandwidth(ratios, kernel))[0]

            ratios[kept] = own.rescale(loss, ratios[kept], *((4, 5) if columns == 1 else (1, 2)))
            if columns > 1 and kernel != "gaussian":
                ratios[kept] = _polish(loss, ratios[kept], own)
    return limits.bandwidth(ratios, kernel)


def _marginal_variance(data: Regression) -> Floats:
    """Give the variance that each column explains on its own, as the means of its fifths."""
    errors = data.weight * (data.y - np.average(data.y, weights=data.weight))
    errors /= np.abs(errors).max() or 1
    explained = []
    for column in data.x.T:
        fifths = np.searchsorted(np.quantile(column, [0.2, 0.4, 0.6, 0.8]), column)
        masses = np.bincount(fifths, data.weight)
        explained.append((np.bincount(fifths, errors)[masses > 0] ** 2 / masses[masses > 0]).sum())
    return np.where(np.ptp(data.x, axis=0) > 0, np.array(explained) * data.weight.sum(), -1)


class _GaussianLoss:
    """The leave-one-out loss of a sample of rows, over some columns. The rest are smoothed away."""

    def __init__(self, data: Regression, limits: _Range, execution: Execution) -> None:
        self.data, self._limits, self._execution = data, limits, execution

    def over(self, kept: Bools) -> tuple[_Range, LeaveOutLoss]:
        data, scored = self.data.over(kept), np.arange(len(self.data.y))
        return self._limits.over(kept), LeaveOutLoss(data, "gaussian", scored, self._execution)

    def __call__(self, ratios: Floats, kept: Bools) -> float:
        own, loss = self.over(kept)
        return loss(own.bandwidth(ratios[kept], "gaussian"))[0]

    def descend(self, ratios: Floats, kept: Bools) -> Floats:
        """Tune the kept columns by the loss's exact gradient."""
        from scipy.optimize import minimize  # slow to import, and one column never needs it

        (own, loss), tuned = self.over(kept), ratios.copy()

        def with_gradient(ratios: Floats) -> tuple[float, Floats]:
            return loss(own.bandwidth(ratios, "gaussian"), gradient=True)

        if kept.any():
            tolerance = 0.05 / len(self.data.y)  # a twentieth of one row's share of the loss
            method = {"method": "L-BFGS-B", "jac": True, "options": {"ftol": tolerance}}
            box = np.column_stack([own.low, own.high])
            tuned[kept] = minimize(with_gradient, ratios[kept], bounds=box, **method).x
        return tuned


def _gaussian_ratios(
    data: Regression, limits: _Range, execution: Execution, seed: int
) -> tuple[Floats, Bools]:
    """Weigh the columns against each other, and mark those that are of use."""
    every = np.ones(data.x.shape[1], bool)
    rough = fine = _GaussianLoss(data.take(data.sample(_FULL_ROWS, seed + 1)), limits, execution)
    if len(every) > _FEW_COLUMNS and len(data.y) > _RANKING_ROWS:
        rough = _GaussianLoss(data.take(data.sample(_RANKING_ROWS, seed + 2)), limits, execution)
    # The gradient vanishes at wide bandwidths, so the descent must not start among them.
    start = np.zeros(len(every))
    common = limits.rescale(lambda ratios: rough(ratios, every), start, span=2, halvings=0)
    ratios = rough.descend(np.minimum(common, 2 * _STEP), every)
    missed = [rough(ratios, np.arange(len(every)) != j) for j in range(len(every))]
    ranks = np.argsort(np.argsort(-np.round(missed, 9), kind="stable"))
    if rough is not fine:  # a column too weak for the sample may still show in all the rows
        ratios = np.minimum(ratios, 2 * _STEP)
    ratios, kept = _prune(fine, ratios, ranks, limits, patience=len(every) if rough is fine else 2)
    # Rounding to under 1% removes the last trace of units and of the instruction set.
    return np.where(kept, np.round(fine.descend(ratios, kept) * 128) / 128, limits.high), kept


def _prune(
    loss: _GaussianLoss, ratios: Floats, ranks: Ints, limits: _Range, patience: int
) -> tuple[Floats, Bools]:
    """Mark the columns that lower the loss by more than noise would.

    With twenty columns of pure noise, a descent can find bandwidths that explain 6% of it. So
    each set of the most useful columns is scored with a penalty for its size, as in the BIC, and
    for the square root of the number of windows that it makes, which is how overfitting grows.
    Sets stop growing once `patience` of them in a row have been no better.
    """
    rows, spreads = len(loss.data.y), loss.data.x.std(axis=0)
    trials = []
    for size in range(len(ranks) + 1):
        # Fewer columns can afford narrower windows.
        for shift in (0, -_STEP / 2):
            kept, trial = ranks < size, np.clip(ratios + shift, limits.low, limits.high)
            per_column = np.hypot(1, 2**0.5 * spreads / limits.bandwidth(trial, "gaussian"))[kept]
            windows = np.exp(min(np.log(per_column).sum(), np.log(rows)))
            penalty = size * np.log(rows) + _WINDOW_PENALTY * windows**0.5
            trials.append((round(loss(trial, kept) * (1 + penalty / rows), 9), size, -shift))
        if size >= min(trials)[1] + patience:
            break
    _, size, narrowing = min(trials)  # a tie goes to the smaller set
    return np.clip(ratios - narrowing, limits.low, limits.high), ranks < size


def _polish(loss: _Loss, ratios: Floats, limits: _Range) -> Floats:
    """Adjust one column at a time, for the kernels that have no useful gradient."""
    for j, unit in enumerate(np.eye(len(ratios))):
        low, high = limits.low[j] - ratios[j], limits.high[j] - ratios[j]

        def along(t: float, start: Floats = ratios, unit: Floats = unit) -> float:
            return loss(start + t * unit)

        ratios = ratios + search_line(along, low, high, step=_STEP / 2, span=1, halvings=2) * unit
    return ratios
