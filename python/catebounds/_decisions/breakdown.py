"""Finds where bounds that can only be evaluated, such as confidence bounds, reach a value."""

from collections.abc import Callable
from typing import Any

import numpy as np

from catebounds._results.bounds import Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._types import Floats

Bounder = Callable[[Any, Floats, list[float], Execution], Solution]

# Most findings break down early, so the later rungs are tried only for those that do not.
_LADDERS = ((1, 1.1, 1.25, 1.5, 2, 3), (5, 10, 30, 100, 1e3, 1e4, MAX_GAMMA))
_AT_ONCE = 24


def first_crossing(
    bounder: Bounder,
    precision: float,
    fit: Any,
    queries: Floats,
    value: float,
    execution: Execution,
) -> tuple[Floats, Floats]:
    """Give the smallest Gamma at which each interval holds `value`, and each local_n.

    All points share each round's trial Gammas. Rounds end once every bracket is within `precision`
    in log Gamma, or after a few, and the rest is interpolated.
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
            for end, moves in enumerate([is_inside & (gap > 0), is_inside & (gap <= 0)]):
                ends[end, points[moves]], gaps[end, points[moves]] = trial, gap[moves]

    def crossings(points: Any) -> Floats:
        above, below = gaps[:, points]
        with np.errstate(invalid="ignore"):
            share = np.where(np.isfinite(above - below), above / (above - below), 0.5)
        return np.asarray(ends[0, points] + share * np.diff(ends[:, points], axis=0)[0])

    for ladder in _LADDERS:
        if len(points := np.flatnonzero(np.isinf(ends[1]) & ~is_empty)):
            narrow(points, np.log(ladder))
    for _ in range(max(2, round(-np.log10(precision)))):
        widths = ends[1] - ends[0]
        if not len(points := np.flatnonzero(np.isfinite(widths) & (widths > precision))):
            break
        # A trial on each side of the guess closes the bracket from both ends.
        guesses, margins = crossings(points), np.maximum(widths[points] / 40, precision / 3)
        middles = ends[0, points] + widths[points] / 2
        trials = np.unique(np.maximum(np.r_[guesses - margins, guesses + margins, middles], 0))
        if len(trials) > _AT_ONCE:
            trials = np.quantile(trials, np.linspace(0, 1, _AT_ONCE))
        narrow(points, trials)

    result = np.where(is_empty, np.nan, np.inf)
    closed = np.flatnonzero(np.isfinite(ends[1]) & ~is_empty)
    result[closed] = np.exp(crossings(closed))
    return result, local_n
