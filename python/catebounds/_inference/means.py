"""Takes the mean of an estimand's scores at each point, with all that its interval needs.

Within subgroups, that follows from `Sums`. Along a smoothed modifier, the core's smoother gives it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from catebounds._inference.corrections import arm_terms, extra_columns
from catebounds._inference.estimands import Estimand
from catebounds._inference.smoother import Columns, Prepared
from catebounds._inference.sums import Sums, concentration
from catebounds._inference.view import View
from catebounds._outcomes.sensitivity import SIDES
from catebounds._results.flags import THIN, Flag, has_poor_overlap, is_past_follow_up
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Bools, Floats, Ints

# With less than this many rows' weight nearby, an arm is absent.
_LEAST_MASS = 1e-8
# As a share of the outcome's range, and half of what docs/smoother.md promises.
_TOLERANCE = 5e-7
# With less work than this, a thread costs more time than it saves, and too much memory.
_ROWS_FOR_THREADS, _ENDS_PER_THREAD = 50_000, 8


class Points(NamedTuple):
    """Where to take means: along smoothed columns, and within the cells of exact codes."""

    x: Floats
    codes: Floats
    bandwidth: Floats

    @classmethod
    def of_cells(cls, cells: Floats) -> "Points":
        """Ask for plain means within cells."""
        return cls(cells[:, :0], cells, np.empty(0))


ALL_ROWS = Points.of_cells(np.empty((1, 0)))


class Ends(NamedTuple):
    """What is computed at a point: the estimate, each lower bound, and each upper bound."""

    gammas: Floats
    signs: Ints  # each one's side, with 0 for the estimate
    with_errors: bool = False
    key: tuple[Any, ...] = ()  # for a cache

    @classmethod
    def of(cls, gammas: Sequence[float], with_errors: bool, side: int = 0) -> "Ends":
        """List the ends for these Gammas. A `side` keeps the lower or the upper alone."""
        return _ends(tuple(gammas), with_errors, side)


@lru_cache(maxsize=16)
def _ends(gammas: tuple[float, ...], with_errors: bool, side: int) -> Ends:
    sides = [side] if side else SIDES
    every, signs = np.array([1.0, *gammas * len(sides)]), np.r_[0, np.repeat(sides, len(gammas))]
    every.flags.writeable = signs.flags.writeable = False
    return Ends(every, signs, with_errors, key=(gammas, with_errors, side))


class Spread(NamedTuple):
    """A row per point. The first two have the columns of `Means.fits`."""

    centres: Floats  # of the intervals: a local quadratic, whose bias is of higher order
    variances: Floats  # the sandwich, summed within clusters
    leverage: Floats
    # These have a column per arm that takes part.
    shares: Floats  # the usual share of the estimate that one of its rows has
    inverse_sizes: Floats  # 1 / its effective sample size
    pseudo_sizes: Floats
    skews: Floats | None  # what its tail adds to the variance, as the true mean rises by 1
    # With clusters: sum s^3 / sum s^2, where s is each cluster's share of the arm's weight.
    concentration: Floats | None = None


class Means(NamedTuple):
    """A row per point. `fits` has a column per end, and for a ratio three sets of them."""

    fits: Floats
    local_n: Floats
    is_empty: Bools
    spread: Spread | None
    doubts: tuple[tuple[Flag, Bools], ...] = ()  # each flag that may apply, with its points

    def at(self, rows: Ints) -> "Means":
        """Select points. The position -1 gives an empty window."""
        is_absent = rows < 0
        spread = self.spread and Spread._make(v if v is None else v[rows] for v in self.spread)
        local_n = np.where(is_absent, 0, self.local_n[rows])
        doubts = tuple((flag, where[rows]) for flag, where in self.doubts)
        return Means(self.fits[rows], local_n, self.is_empty[rows] | is_absent, spread, doubts)


def score_columns(view: View, estimand: Estimand, ends: Ends, execution: Execution) -> Floats:
    """Give a row of scores for each end, and for a ratio three sets of them."""
    count = len(ends.gammas)
    values = np.empty((3 if estimand.link else 1, count, len(view.rows)))

    def fill(k: int) -> None:
        found = estimand.scores(view, view.sensitivity(ends.gammas[k]), int(ends.signs[k]))
        for out, scores in zip(values[:, k], found, strict=True):
            out[:] = scores

    is_shared = len(view.rows) >= _ROWS_FOR_THREADS and not view.arms[0].is_threaded
    execution.for_each(fill, count, count // _ENDS_PER_THREAD if is_shared else 1)
    return values.reshape(-1, len(view.rows))


def take_means(
    view: View, estimand: Estimand, points: Points, ends: Ends, execution: Execution
) -> Means:
    """Average or smooth the scores at each point."""
    if not len(points.bandwidth):
        means = means_of(sum_scores(view, estimand, ends, execution), view, estimand)
        return means.at(view.smoother.levels_of(points.codes))
    smooth, place = _prepare(view, estimand, points.bandwidth, ends, execution)
    found = smooth(points.x, points.codes, execution)
    others = {kind: found.mass[:, columns] for kind, columns in place.items()}
    means = _with_sizes(found.linear, others, view, estimand)
    if not ends.with_errors:
        return means
    shares = arm_terms(found.squared_mass[:, place["squared weights"]], others, view, estimand)
    by_cluster = found.concentration if "by cluster" in place else None
    spread = Spread(found.quadratic, found.variance, found.leverage, *shares, by_cluster)
    if not estimand.target.is_everyone:
        # Where its rows thin out, the other arm's go on, and local_n counts them all the same.
        is_edge = (spread.inverse_sizes.max(axis=1) > 1 / THIN) & (means.local_n >= THIN)
        means = means._replace(doubts=(*means.doubts, (Flag.EDGE, is_edge)))
    return means._replace(spread=spread)


def sum_scores(view: View, estimand: Estimand, ends: Ends, execution: Execution) -> Sums:
    """Sum the scores, and all that their intervals need, within each level of a view."""
    cells, member = view.smoother.cells, view.member(estimand.target)

    def sum_others() -> dict[str, Floats]:
        columns: dict[str, list[Floats]] = {}
        for kind, column in extra_columns(view, estimand, ends.with_errors):
            power = 2 if kind == "squared weights" else 1
            total = cells.powers(column) if kind == "by cluster" else cells.total(column, power)
            columns.setdefault(kind, []).append(total)
        if ends.with_errors:
            sizes = np.ones(len(view.rows)) if member is None else member
            columns["rows"] = columns["units"] = [cells.powers(sizes, by_unit=False)]
            if view.sampling.clusters is not None:
                columns["units"] = [cells.powers(sizes)]
        return {kind: np.stack(each, axis=1) for kind, each in columns.items()}

    def sum_all() -> Sums:
        whose = ("sums", estimand.arms, estimand.link, estimand.target, ends.with_errors)
        others = view.cache.get(whose, sum_others) if is_plain else sum_others()
        values = score_columns(view, estimand, ends, execution)
        return cells.sum_scores(values, member, others, ends.with_errors)

    # Coefficients for each row are too large to serve as a key.
    is_plain = estimand.magnitudes is None
    return view.cache.get((estimand, *ends.key), sum_all) if is_plain else sum_all()


def means_of(sums: Sums, view: View, estimand: Estimand) -> Means:
    """Turn sums, which may have been added over partitions, into means."""
    means = _with_sizes(sums.means, sums.others, view, estimand)
    if "units" not in sums.others:
        return means
    weight = np.where(sums.weight > 0, sums.weight, np.nan)[:, None]
    shares = arm_terms(
        sums.others["squared weights"] / weight / weight, sums.others, view, estimand
    )
    by_cluster = concentration(sums.others["by cluster"]) if "by cluster" in sums.others else None
    spread = Spread(means.fits, sums.variances, sums.leverage, *shares, by_cluster)
    return means._replace(spread=spread)


def _with_sizes(fits: Floats, others: dict[str, Floats], view: View, estimand: Estimand) -> Means:
    local_n = np.maximum(np.minimum.reduce(others["seen"], 1), 0.0)
    is_empty = np.isnan(fits[:, 0])
    if estimand.magnitudes is None:
        is_empty |= ~(local_n > _LEAST_MASS * view.sampling.least_weight)
    doubts = []
    if "lacking" in others:
        doubts.append((Flag.POOR_OVERLAP, has_poor_overlap(*others["lacking"].T)))
    for k in range(len(estimand.arms)):
        if (counts := others.get(f"follow-up {k}")) is not None:
            doubts.append((Flag.PAST_FOLLOW_UP, is_past_follow_up(*counts.T)))
    return Means(fits, local_n, is_empty, None, tuple(doubts))


def _prepare(
    view: View, estimand: Estimand, bandwidth: Floats, ends: Ends, execution: Execution
) -> tuple[Prepared, dict[str, slice]]:
    """Lay out the smoother's columns, or take them from an earlier call that asked the same."""

    def stack() -> tuple[Floats, dict[str, slice]]:
        kinds, columns = zip(*extra_columns(view, estimand, ends.with_errors), strict=True)
        return np.array(columns), _places(kinds)

    def ask() -> tuple[Prepared, dict[str, slice]]:
        whose = ("columns", estimand.arms, estimand.link, estimand.target, ends.with_errors)
        extra, place = view.cache.get(whose, stack) if is_plain else stack()
        low, high = view.outcome.seen
        columns = Columns(
            score_columns(view, estimand, ends, execution),
            extra,
            view.member(estimand.target),
            by_cluster=len(estimand.arms) if "by cluster" in place else 0,
            squared=place["squared weights"].stop if "squared weights" in place else 0,
            tolerance=_TOLERANCE * (high - low),
        )
        prepared = Prepared(view.smoother, columns, bandwidth, ends.with_errors)
        prepared.pool(execution)
        return prepared, place

    is_plain = estimand.magnitudes is None
    return view.cache.get((estimand, *ends.key, bandwidth.tobytes()), ask) if is_plain else ask()


def _places(kinds: Sequence[str]) -> dict[str, slice]:
    return {kind: slice(at := kinds.index(kind), at + kinds.count(kind)) for kind in set(kinds)}
