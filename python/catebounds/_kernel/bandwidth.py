"""Chooses bandwidths. The search runs on log(bandwidth / rule of thumb), so units play no part."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from catebounds._kernel.optimise import descend, search_line
from catebounds._kernel.regression import LeaveOutLoss, Regression
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MIN_BANDWIDTH
from catebounds._types import Flags, Floats

# The bandwidth at which each kernel has unit standard deviation.
UNIT_SPREAD = {"gaussian": 1.0, "uniform": 12**0.5, "epanechnikov": 5**0.5}

# Up to this many rows, every row is scored against every other.
_FULL_ROWS = 5000
_MIN_SCORED = 2000

# The weight of the windows in `_prune`. Three times as much starts to drop weak signals.
_LUCK = 4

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
        size = data.weight.sum() ** 2 / (data.weight**2).sum()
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
            quartiles = np.diff(np.quantile(column, [0.25, 0.75]))[0] / 1.349
            spread = min(column.std(), quartiles or np.inf)
            limits[:, j] = max(spread * shrink, floor), floor, max(100 * span, floor)
        return cls(limits[0], *np.log(limits[1:] / limits[0]))

    def bandwidth(self, ratios: Floats, kernel: str) -> Floats:
        return self.rule * np.exp(np.clip(ratios, self.low, self.high)) * UNIT_SPREAD[kernel]

    def rescale(self, loss: _Loss, ratios: Floats, span: int, halvings: int) -> Floats:
        """Find the best common factor."""
        low, high = (self.low - ratios).min(), (self.high - ratios).max()
        best = search_line(lambda t: loss(ratios + t), low, high, _STEP, span, halvings)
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
    if not varies.all() or len(ratios) == 0:
        bandwidth = limits.bandwidth(ratios, kernel)
        if varies.any():
            rest = Regression(data.x[:, varies], data.y, data.weight, data.codes, data.groups)
            bandwidth[varies] = cross_validate(rest, kernel, execution, seed=seed)
        return bandwidth

    rows, columns = data.x.shape
    has_series = columns == 1 and kernel == "gaussian" and data.groups is None
    scored = data.sample(rows if has_series else max(_MIN_SCORED, _FULL_ROWS**2 // rows), seed)
    with execution.stage("Choosing bandwidths") as stage:
        full = LeaveOutLoss(data, kernel, scored, stage)

        def loss(ratios: Floats) -> float:
            return full(limits.bandwidth(ratios, kernel))[0]

        if columns == 1:
            return limits.bandwidth(limits.rescale(loss, ratios, 4, 5), kernel)
        ratios, limits = _gaussian_ratios(data, limits, stage, seed)
        if rows > _FULL_ROWS or kernel != "gaussian":
            ratios = limits.rescale(loss, ratios, 1, 2)
        if kernel != "gaussian":
            ratios = _polish(loss, ratios, limits)
    return limits.bandwidth(ratios, kernel)


def _gaussian_ratios(
    data: Regression, limits: _Range, execution: Execution, seed: int
) -> tuple[Floats, _Range]:
    """Weigh the columns against each other, using the Gaussian loss's exact gradient.

    The limits that come back hold the useless columns at their widest.
    """
    part = data.take(data.sample(_FULL_ROWS, seed + 1))
    loss = LeaveOutLoss(part, "gaussian", np.arange(len(part.y)), execution)

    def with_gradient(ratios: Floats) -> tuple[float, Floats]:
        return loss(limits.bandwidth(ratios, "gaussian"), gradient=True)

    def alone(ratios: Floats) -> float:
        return loss(limits.bandwidth(ratios, "gaussian"))[0]

    # The gradient vanishes at wide bandwidths, so the descent must not start among them.
    start = np.minimum(limits.rescale(alone, np.zeros(len(limits.rule)), 2, 0), 2 * _STEP)
    tolerance = 0.05 / len(part.y)
    ratios = descend(with_gradient, start, limits.low, limits.high, tolerance)
    ratios, kept = _prune(alone, ratios, limits, part)
    limits = replace(limits, low=np.where(kept, limits.low, limits.high))
    ratios = descend(with_gradient, ratios, limits.low, limits.high, tolerance)
    # Rounding to under 1% removes the last trace of units and of the instruction set.
    return np.round(ratios * 128) / 128, limits


def _prune(loss: _Loss, ratios: Floats, limits: _Range, data: Regression) -> tuple[Floats, Flags]:
    """Smooth away the columns that lower the loss by no more than luck would. Mark the others.

    With twenty columns of pure noise, a descent can find bandwidths that explain 6% of it. So
    each set of the most useful columns is scored with a penalty for its size, as in the BIC, and
    for the square root of the number of windows that it makes, which is how the luck grows.
    """
    rows, columns = data.x.shape
    spreads = data.x.std(axis=0)

    def only(kept: Flags, shift: float = 0) -> Floats:
        return np.where(kept, np.clip(ratios + shift, limits.low, limits.high), limits.high)

    def score(kept: Flags, shift: float) -> float:
        trial = only(kept, shift)
        per_column = np.hypot(1, 2**0.5 * spreads / limits.bandwidth(trial, "gaussian"))
        windows = np.exp(min(np.log(per_column).sum(), np.log(rows)))
        penalty = kept.sum() * np.log(rows) + _LUCK * windows**0.5
        return loss(trial) * float(1 + penalty / rows)

    missed = [loss(only(np.arange(columns) != j)) for j in range(columns)]
    ranks = np.argsort(np.argsort(-np.round(missed, 9), kind="stable"))
    # Fewer columns can afford narrower windows. A tie goes to the smaller set.
    trials = [(ranks < size, shift) for size in range(columns + 1) for shift in (0, -_STEP / 2)]
    kept, shift = min(trials, key=lambda trial: round(score(*trial), 9))
    return only(kept, shift), kept


def _polish(loss: _Loss, ratios: Floats, limits: _Range) -> Floats:
    """Adjust one column at a time, for the kernels that have no useful gradient."""
    for j, unit in enumerate(np.eye(len(ratios))):
        low, high = limits.low[j] - ratios[j], limits.high[j] - ratios[j]

        def along(t: float, start: Floats = ratios, unit: Floats = unit) -> float:
            return loss(start + t * unit)

        ratios = ratios + search_line(along, low, high, _STEP / 2, 1, 2) * unit
    return ratios
