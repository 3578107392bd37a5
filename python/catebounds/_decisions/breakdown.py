"""Finds where bounds that can only be evaluated, such as confidence bounds, reach a value."""

from collections.abc import Callable
from typing import Any

import numpy as np

from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._types import Floats

Bounder = Callable[[Any, Floats, list[float], Execution], Solution]

# Most findings break down early, so the later rungs are tried only for those that do not.
_LADDERS = ((1, 1.1, 1.25, 1.5, 2, 3), (5, 10, 30, 100, 1e3, 1e4, MAX_GAMMA))
# Each round cuts a bracket in four, and one call serves the points of this many brackets.
_CUTS = np.array([0.25, 0.5, 0.75])
_AT_ONCE = 12


def first_crossing(
    bounder: Bounder,
    precision: float,
    fit: Any,
    queries: Floats,
    value: float,
    execution: Execution,
) -> tuple[Floats, Floats]:
    """Give the smallest Gamma at which each interval holds `value`, and each local_n.

    Brackets are cut at fixed places until they are within `precision` in log Gamma, and the rest is
    interpolated. So points share their trial Gammas, and still each answer is its point's own.
    """
    size = len(queries)
    # The two ends of each bracket in log Gamma, and how far the interval is from the value there.
    ends, gaps = np.array([np.zeros(size), np.full(size, np.inf)]), np.full((2, size), np.nan)
    local_n, is_empty = np.zeros(size), np.zeros(size, bool)

    def narrow(points: Any, trials: Floats) -> None:
        gammas = np.minimum(np.exp(trials), MAX_GAMMA).tolist()
        found = bounder(fit, queries[points], gammas, execution)
        local_n[points], is_empty[points] = found.local_n, np.isnan(found.lower).any(axis=1)
        distances = np.maximum(found.lower - value, value - found.upper)
        for trial, gap in zip(trials, distances.T, strict=True):
            is_inside = (ends[0, points] <= trial) & (trial < ends[1, points])
            for end, moves in enumerate([is_inside & (gap > 0), is_inside & ~(gap > 0)]):
                ends[end, points[moves]], gaps[end, points[moves]] = trial, gap[moves]

    for ladder in _LADDERS:
        if len(points := np.flatnonzero(np.isinf(ends[1]) & ~is_empty)):
            narrow(points, np.log(ladder))
    while len(
        points := np.flatnonzero(np.isfinite(ends[1]) & (ends[1] - ends[0] > precision) & ~is_empty)
    ):
        brackets, which = np.unique(ends[:, points].T, axis=0, return_inverse=True)
        trials = brackets[:, :1] + np.diff(brackets) * _CUTS
        for first in range(0, len(brackets), _AT_ONCE):
            narrow(
                points[which.ravel() // _AT_ONCE == first // _AT_ONCE],
                trials[first : first + _AT_ONCE].ravel(),
            )

    result = np.where(is_empty, np.nan, np.inf)
    closed = np.flatnonzero(np.isfinite(ends[1]) & ~is_empty)
    (low, high), (above, below) = ends[:, closed], gaps[:, closed]
    with np.errstate(invalid="ignore"):
        share = np.where(np.isfinite(above - below), above / (above - below), 0.5)
    result[closed] = np.exp(low + share * (high - low))
    return result, local_n
