"""Finds where bounds that can only be evaluated, such as confidence bounds, reach a value."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._outcomes.sensitivity import LOWER, UPPER
from catebounds._results.flags import Flag
from catebounds._results.solution import Bounder, Breakdown, Solution, flags_of
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats, Ints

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

# Noise can carry a bound across the value and back. So each point is scanned along this lattice, in
# steps of 1% up to Gamma = 20 and of 5% beyond, from where its bound first comes within reach.
_STEP, _FINE_UP_TO = 0.01, 20
_LATTICE = np.r_[
    np.arange(0, np.log(_FINE_UP_TO), _STEP),
    np.arange(np.log(_FINE_UP_TO), np.log(MAX_GAMMA), 5 * _STEP),
]
# That reach is this many times sqrt(Gamma / local_n) of the bound's whole way to the value. About
# local_n / Gamma rows lie in the tail that is weighed up.
_NOISE = 5
_SCANNED_AT_ONCE = 32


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
        search = _Search(self, fit, queries, value, execution)
        search.bracket()
        search.close_in(np.arange(len(queries)))
        if self.precision < _STEP:
            search.close_in(search.scan())
        return search.result()


class _Search:
    """Each point's bracket: its ends in log Gamma, and the interval's gaps from the value there."""

    def __init__(
        self, how: BreakdownSearch, fit: Any, queries: Floats, value: float, execution: Execution
    ) -> None:
        self._how, self._fit, self._queries, self._value = how, fit, queries, value
        self._execution, size = execution, len(queries)
        self._ends = np.array([np.zeros(size), np.full(size, np.inf)])
        self._gaps = np.full((2, size), np.nan)
        self._local_n, self._is_empty = np.zeros(size), np.zeros(size, bool)
        self._is_many, self._flags = size >= _MANY_POINTS, np.zeros(size, np.uint16)
        self._sides = np.zeros(size, int)  # of the end that heads for the value, once it is known
        self._has_started = False
        self._within_reach = np.full(size, np.inf)  # the log Gamma from which noise could cross

    def bracket(self) -> None:
        """Try the coarse grids."""
        first, last = np.zeros((2, len(self._queries)))  # gaps: at 1, and at the last Gamma tried
        before = 0.0
        for grid in np.log(_GRIDS[0]), np.log(_GRIDS[1]):
            for points in self._by_side(np.flatnonzero(np.isinf(self._ends[1]))):
                gaps = self._narrow(points, grid[None])[:, 0]
                if grid[0] == 0:
                    first[points] = last[points] = gaps[:, 0]
                self._note_reach(points, np.r_[before, grid], np.c_[last[points], gaps], first)
                last[points] = gaps[:, -1]
            before = grid[-1]

    def _note_reach(self, points: Ints, logs: Floats, gaps: Floats, first: Floats) -> None:
        """Interpolate where each gap first comes within the reach of noise."""
        tails = np.maximum(self._local_n[points, None], 1) / np.minimum(np.exp(logs), _FINE_UP_TO)
        with np.errstate(invalid="ignore", divide="ignore"):
            spare = gaps - first[points, None] * _NOISE / np.sqrt(tails)
            is_near = ~(spare > 0)
            k, each = is_near.argmax(axis=1), np.arange(len(points))
            above, below = spare[each, np.maximum(k - 1, 0)], spare[each, k]
            share = np.nan_to_num(above / (above - below), nan=0, posinf=0, neginf=0)
        start = np.interp(np.maximum(k - 1, 0) + share * (k > 0), np.arange(len(logs)), logs)
        start[~is_near.any(axis=1)] = np.inf
        self._within_reach[points] = np.minimum(self._within_reach[points], start)

    def scan(self) -> Ints:
        """Look for an earlier crossing. Give the points that have one, with their new brackets."""
        start = np.maximum(np.searchsorted(_LATTICE, self._within_reach) - 1, 0)
        stop = np.searchsorted(_LATTICE, np.where(np.isinf(self._ends[1]), np.inf, self._ends[0]))
        stop[np.isinf(self._within_reach)] = 0
        moved = []
        for first in range(0, int(stop.max(initial=0)), _SCANNED_AT_ONCE):
            end = first + _SCANNED_AT_ONCE  # which the next stretch starts with
            is_due = (start < end) & (stop > first + 1) & (stop > start + 1)
            for points in self._by_side(np.flatnonzero(is_due)):
                places = np.arange(first, end + 1)
                places = places[(start[points].min() <= places) & (places < stop[points].max())]
                gaps = self._measure(points, _LATTICE[places])
                is_own = (start[points, None] < places[1:]) & (places[1:] < stop[points, None])
                crosses = is_own & (gaps[:, 1:] <= 0)
                found = np.flatnonzero(crosses.any(axis=1))
                if len(found):
                    pair = crosses[found].argmax(axis=1) + np.arange(2)[:, None]
                    self._ends[:, points[found]] = _LATTICE[places[pair]]
                    self._gaps[:, points[found]] = gaps[found, pair]
                    stop[points[found]] = 0
                    moved.append(points[found])
        return np.concatenate([np.empty(0, np.int64), *moved])

    def close_in(self, points: Ints) -> None:
        """Cut these points' brackets until they are narrow enough."""
        ends = self._ends
        while len(points := points[np.isfinite(ends[1, points])]) and (
            groups := self._by_side(points[np.ptp(ends[:, points], axis=0) > self._how.precision])
        ):
            for group in groups:
                self._cut_all(group)

    def result(self) -> Breakdown:
        """Interpolate within each bracket."""
        gammas = np.where(self._is_empty, np.nan, np.inf)
        closed = np.flatnonzero(np.isfinite(self._ends[1]) & ~self._is_empty)
        (low, high), (above, below) = self._ends[:, closed], self._gaps[:, closed]
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(np.isfinite(above - below), above / (above - below), 0.5)
        gammas[closed] = np.exp(low + np.clip(np.nan_to_num(share), 0, 1) * (high - low))
        return Breakdown(gammas, self._local_n, self._flags & ~np.uint16(Flag.UNBOUNDED))

    def _by_side(self, points: Ints) -> list[Ints]:
        points = points[~self._is_empty[points]]
        groups = (points[self._sides[points] == side] for side in (-1, 0, 1))
        return [group for group in groups if len(group)]

    def _measure(self, points: Ints, logs: Floats) -> Floats:
        how, value = self._how, self._value
        gammas = np.minimum(np.exp(logs), MAX_GAMMA).tolist()
        asked = (self._fit, self._queries[points], gammas, self._execution)
        if how.one_side is not None and (side := int(self._sides[points[0]])):
            return side * (value - how.one_side(*asked, side))
        found = how.bounder(*asked)
        self._is_empty[points] = np.isnan(found.lower).any(axis=1)
        if not self._has_started:
            self._note_points(points, found)
        return np.asarray(np.maximum(found.lower - value, value - found.upper))

    def _note_points(self, points: Ints, found: Solution) -> None:
        """Take these from the first grid, as later trials may lie far beyond a point's answer."""
        self._has_started = True
        self._local_n[points], self._flags[points] = found.local_n, flags_of(found)
        is_above, is_below = found.lower[:, 0] > self._value, found.upper[:, 0] < self._value
        # A bound that stands still matters only if the value is yet to be reached.
        self._flags[points[~(is_above | is_below)]] &= ~np.uint16(Flag.STUCK)
        if self._how.one_side is not None and self._is_many:
            self._sides[points] = np.where(is_above, LOWER, UPPER)

    def _narrow(self, points: Ints, trials: Floats) -> Floats:
        # `trials` has a row for each bracket, and bounds nest only within one.
        distances = self._measure(points, trials.ravel())
        distances = np.minimum.accumulate(distances.reshape(-1, *trials.shape), axis=2)
        ends, gaps = self._ends[:, points], self._gaps[:, points]
        for trial, gap in zip(trials.flat, distances.reshape(len(points), -1).T, strict=True):
            is_inside = (ends[0] <= trial) & (trial < ends[1])
            for end, moves in enumerate([is_inside & (gap > 0), is_inside & ~(gap > 0)]):
                np.copyto(ends[end], trial, where=moves)
                np.copyto(gaps[end], gap, where=moves)
        self._ends[:, points], self._gaps[:, points] = ends, gaps
        return np.asarray(distances)

    def _cut(self, points: Ints, brackets: Floats, which: Ints) -> None:
        (first, last), ends = self._gaps[:, points], self._ends
        distances = self._narrow(points, brackets[:, :1] + np.diff(brackets) * _CUTS)
        if self._is_many:
            inner = distances[np.arange(len(points)), which]
            share, doubt = _root(np.vstack([first, inner.T, last]))
            low, width = brackets[which, 0], np.diff(brackets)[which, 0]
            root = low + width * share
            is_sure = (width * doubt <= _SURE) & (ends[0, points] <= root)
            is_sure &= (root <= ends[1, points]) & (width <= _NARROW)
            ends[:, points[is_sure]] = root[is_sure]

    def _cut_all(self, points: Ints) -> None:
        # Brackets never overlap, so their lower ends tell them apart.
        _, one, which = np.unique(self._ends[0, points], return_index=True, return_inverse=True)
        brackets, step = self._ends[:, points[one]].T, _AT_ONCE
        if self._is_many:  # each point of a call pays for all its brackets
            step = int(np.clip(np.sqrt(_CALL_IN_POINTS * len(one) / len(points)), 1, _MANY_AT_ONCE))
        for first in range(0, len(brackets), step):
            is_taken = (first <= which) & (which < first + step)
            self._cut(points[is_taken], brackets[first : first + step], which[is_taken] - first)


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
