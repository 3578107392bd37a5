"""Finds where bounds that can only be evaluated, such as confidence bounds, reach a value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._results.flags import Flag
from catebounds._results.solution import Breakdown, Solution, flags_of
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Bools, Floats, Ints

Bounder = Callable[[Any, Floats, list[float], Execution], Solution]
SideBounder = Callable[[Any, Floats, list[float], Execution, int], Floats]

# Most findings break down early, so the later grid is tried only for those that do not.
_GRIDS = ((1, 1.1, 1.25, 1.5, 2, 3), (5, 10, 30, 100, 1e3, 1e4, MAX_GAMMA))
# Each round cuts a bracket in four, and one call serves the points of this many brackets.
_CUTS = np.array([0.25, 0.5, 0.75])
_AT_ONCE, _MANY_AT_ONCE = 12, 24
# With this many points, each stops once the curve through its five nearest gaps is sure enough.
_MANY_POINTS = 2000
_NARROW = 0.05  # across a wider bracket, the scores' kinks can pass that check by chance
_CALL_IN_POINTS = 60_000  # what a call costs before its first point
_SURE = 4e-6  # in log Gamma, along which a bound moves by a small share of the outcome's range


@dataclass(frozen=True)
class BreakdownSearch:
    """Finds the smallest Gamma at which each interval holds a value.

    Brackets are cut at fixed places until they are within `precision` in log Gamma, and the rest is
    interpolated. So points share their trial Gammas, and still each answer is its point's own,
    provided that `bounder` lets no trial change another's bounds.
    With `one_side`, many points compute only the end that is heading for the value.
    """

    bounder: Bounder
    precision: float
    one_side: SideBounder | None = None

    def __call__(self, fit: Any, queries: Floats, value: float, execution: Execution) -> Breakdown:
        """Search at each query."""
        bounder, precision, one_side = self.bounder, self.precision, self.one_side
        size = len(queries)
        # Each bracket's ends in log Gamma, and how far the interval is from the value there.
        ends, gaps = np.array([np.zeros(size), np.full(size, np.inf)]), np.full((2, size), np.nan)
        local_n, is_empty = np.zeros(size), np.zeros(size, bool)

        is_many, flags = size >= _MANY_POINTS, np.zeros(size, np.uint8)
        sides = np.zeros(size, int)  # of that end, once it is known

        def measure(points: Any, gammas: list[float]) -> Floats:
            if one_side is not None and (side := int(sides[points[0]])):
                return side * (value - one_side(fit, queries[points], gammas, execution, side))
            found = bounder(fit, queries[points], gammas, execution)
            local_n[points], is_empty[points] = found.local_n, np.isnan(found.lower).any(axis=1)
            if gammas[0] == 1:  # later trials may lie far beyond a point's own answer
                flags[points] = flags_of(found)
                # A bound that stands still matters only if the value is yet to be reached.
                is_held = (found.lower[:, 0] <= value) & (value <= found.upper[:, 0])
                flags[points[is_held]] &= ~np.uint8(Flag.STUCK)
            if one_side is not None and is_many:
                sides[points] = np.where(found.lower[:, 0] > value, -1, 1)
            return np.maximum(found.lower - value, value - found.upper)

        def narrow(points: Any, trials: Floats) -> Floats:
            # `trials` has a row for each bracket, and bounds nest only within one.
            distances = measure(points, np.minimum(np.exp(trials.ravel()), MAX_GAMMA).tolist())
            distances = np.minimum.accumulate(distances.reshape(-1, *trials.shape), axis=2)
            own_ends, own_gaps = ends[:, points], gaps[:, points]
            for trial, gap in zip(trials.flat, distances.reshape(len(points), -1).T, strict=True):
                is_inside = (own_ends[0] <= trial) & (trial < own_ends[1])
                for end, moves in enumerate([is_inside & (gap > 0), is_inside & ~(gap > 0)]):
                    np.copyto(own_ends[end], trial, where=moves)
                    np.copyto(own_gaps[end], gap, where=moves)
            ends[:, points], gaps[:, points] = own_ends, own_gaps
            return np.asarray(distances)

        def cut(points: Any, brackets: Floats, which: Any) -> None:
            first, last = gaps[:, points]
            distances = narrow(points, brackets[:, :1] + np.diff(brackets) * _CUTS)
            if is_many:
                inner = distances[np.arange(len(points)), which]
                share, doubt = _root(np.vstack([first, inner.T, last]))
                low, width = brackets[which, 0], np.diff(brackets)[which, 0]
                root = low + width * share
                is_sure = (width * doubt <= _SURE) & (ends[0, points] <= root)
                is_sure &= (root <= ends[1, points]) & (width <= _NARROW)
                ends[:, points[is_sure]] = root[is_sure]

        def by_side(is_open: Bools) -> list[Ints]:
            groups = (np.flatnonzero(is_open & ~is_empty & (sides == side)) for side in (-1, 0, 1))
            return [points for points in groups if len(points)]

        def cut_all(points: Ints) -> None:
            # Brackets never overlap, so their lower ends tell them apart.
            _, one, which = np.unique(ends[0, points], return_index=True, return_inverse=True)
            brackets, step = ends[:, points[one]].T, _AT_ONCE
            if is_many:  # each point of a call pays for all its brackets
                step = int(
                    np.clip(np.sqrt(_CALL_IN_POINTS * len(one) / len(points)), 1, _MANY_AT_ONCE)
                )
            for first in range(0, len(brackets), step):
                is_taken = (first <= which) & (which < first + step)
                cut(points[is_taken], brackets[first : first + step], which[is_taken] - first)

        for grid in _GRIDS:
            for points in by_side(np.isinf(ends[1])):
                narrow(points, np.log([grid]))
        while groups := by_side(np.isfinite(ends[1]) & (ends[1] - ends[0] > precision)):
            for points in groups:
                cut_all(points)

        result = np.where(is_empty, np.nan, np.inf)
        closed = np.flatnonzero(np.isfinite(ends[1]) & ~is_empty)
        (low, high), (above, below) = ends[:, closed], gaps[:, closed]
        with np.errstate(invalid="ignore"):
            share = np.where(np.isfinite(above - below), above / (above - below), 0.5)
        result[closed] = np.exp(low + share * (high - low))
        return Breakdown(result, local_n, flags & ~np.uint8(Flag.UNBOUNDED))


def _root(gaps: Floats) -> tuple[Floats, Floats]:
    """Find where the quartic through five evenly spaced gaps is zero, as a share of their span.

    Also give the doubt in that: how far the cubic through the four nearest gaps could move it.
    """
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        steps = [np.diff(gaps, k, axis=0)[0] for k in range(5)]
        place, span = np.full(gaps.shape[1], 2.0), gaps[-1] - gaps[0]
        for _ in range(5):  # Newton's method, on Newton's form of the polynomial
            value, slope = steps[4], np.zeros_like(place)
            for k in (3, 2, 1, 0):
                slope = (value + slope * (place - k)) / (k + 1)
                value = steps[k] + value * (place - k) / (k + 1)
            place -= (moved := value / slope)
        doubt = np.abs(steps[4] / slope) / 24 + np.abs(moved)
        is_falling = (np.diff(gaps, axis=0) < 0).all(axis=0) & np.isfinite(span)
    return place / 4, np.where(is_falling, doubt / 4, np.inf)
