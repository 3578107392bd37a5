"""Takes the mean of an estimand's scores at each point, with all that its interval needs.

Within subgroups, that follows from `Sums`. Along a smoothed modifier, the core's smoother gives it.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from catebounds._inference.estimands import Estimand
from catebounds._inference.smoother import Columns, Prepared
from catebounds._inference.sums import Sums, concentration
from catebounds._inference.view import View
from catebounds._outcomes.sensitivity import SIDES
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Bools, Floats, Ints

# With this many rows, a window's own residuals have half the say in its pseudo-observation.
_FEW_ROWS = 5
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

    def at(self, rows: Ints) -> "Means":
        """Select points. The position -1 gives an empty window."""
        is_absent = rows < 0
        spread = self.spread and Spread._make(v if v is None else v[rows] for v in self.spread)
        local_n = np.where(is_absent, 0, self.local_n[rows])
        return Means(self.fits[rows], local_n, self.is_empty[rows] | is_absent, spread)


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
    shares = _shares(found.squared_mass[:, place["squared weights"]], others, view, estimand)
    by_cluster = found.concentration if "by cluster" in place else None
    spread = Spread(found.quadratic, found.variance, found.leverage, *shares, by_cluster)
    return means._replace(spread=spread)


def sum_scores(view: View, estimand: Estimand, ends: Ends, execution: Execution) -> Sums:
    """Sum the scores, and all that their intervals need, within each level of a view."""
    cells, member = view.smoother.cells, view.member(estimand.target)

    def sum_others() -> dict[str, Floats]:
        columns: dict[str, list[Floats]] = {}
        for kind, column in _extra_columns(view, estimand, ends.with_errors):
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
    shares = _shares(sums.others["squared weights"] / weight / weight, sums.others, view, estimand)
    by_cluster = concentration(sums.others["by cluster"]) if "by cluster" in sums.others else None
    spread = Spread(means.fits, sums.variances, sums.leverage, *shares, by_cluster)
    return means._replace(spread=spread)


def _with_sizes(fits: Floats, others: dict[str, Floats], view: View, estimand: Estimand) -> Means:
    local_n = np.maximum(np.minimum.reduce(others["seen"], 1), 0.0)
    is_empty = np.isnan(fits[:, 0])
    if estimand.magnitudes is None:
        is_empty |= ~(local_n > _LEAST_MASS * view.sampling.least_weight)
    return Means(fits, local_n, is_empty, None)


def _shares(
    squared: Floats, others: dict[str, Floats], view: View, estimand: Estimand
) -> tuple[Floats, Floats, Floats, Floats | None]:
    """Give the `shares`, `inverse_sizes`, `pseudo_sizes` and `skews` of a `Spread`.

    With l a row's share of the mean, c its coefficient and 1 / p its weight, `squared` is
    sum l^2 c^2 / p. That is a row's usual share times the mean of |c|, and 1 / (effective sample
    size) times its square. Where c can have either sign, the same sums over c > 0 follow those.
    """
    typical, (squared, positive) = np.ones((1, 1)), np.hsplit(squared, [len(estimand.arms)])
    if "coefficients" in others:
        everyone, moved = np.maximum(others["coefficients"], 1e-300).T
        typical = (moved / everyone)[:, None]
    shares, sizes = squared / typical, np.empty(squared.shape)
    inverse_sizes = shares / typical
    for k, arm in enumerate(estimand.arms):
        if (weights := others.get(f"weights {k}")) is not None:
            shares[:, k] *= _event_weight(*weights.T)
        sizes[:, k] = view.arms[arm].pseudo_size
        if (moments := others.get(f"residuals {k}")) is not None:
            sizes[:, k] *= _local_scale(*moments.T)
    if "tails" not in others:
        return shares, inverse_sizes, sizes, None
    # Each arm counts by its share of the variance, so the skews of two equal arms cancel.
    signed = 2 * positive - squared if positive.shape[1] else squared * estimand.signs
    parts = signed / np.maximum(squared.sum(axis=1, keepdims=True), 1e-300)
    return shares, inverse_sizes, sizes, _tail_size(*others["tails"].T)[:, None] * shares * parts


def _tail_size(above: Floats, below: Floats, absolute: Floats) -> Floats:
    """Give how fast the outcome's variance grows with its mean: 2 sum r |r| / sum |r|.

    For a risk p that is 1 - 2 p, for rare amounts E[Y^2] / E[Y], and for symmetric residuals 0.
    The arms are pooled, so one that happens to lack large values borrows them from the other.
    """
    return np.asarray(2 * (above - below) / np.maximum(absolute, 1e-300))


def _event_weight(
    rows: Floats, weights: Floats, squares: Floats, weighted: Floats, *moments: Floats
) -> Floats:
    """Give the sample weight of the rows with large residuals, as a share of the usual weight.

    It is small if the rows without events were thinned. As in `_local_scale`, a factor of two is
    forgiven, and few events have little say.
    """
    second, fourth = moments
    with np.errstate(divide="ignore", invalid="ignore"):
        events, ratio = second**2 / fourth, (weighted / squares) / (weights / rows)
        return np.asarray(np.fmin(2 * ratio ** (events**2 / (events**2 + _FEW_ROWS**2)), 1))


def _local_scale(second: Floats, fourth: Floats, rows: Floats) -> Floats:
    """Give the factor by which a window's pseudo-observation differs from its whole arm's.

    The arm's size is the steadier, so it stands unless the window's own differs by more than a
    factor of two. A window of few rows is drawn towards it.
    """
    own = np.sqrt(np.maximum(fourth, 1e-300) / np.maximum(second, 1e-300))
    own **= rows**2 / (rows**2 + _FEW_ROWS**2)
    return np.asarray(np.clip(1, own / 2, 2 * own))


def _prepare(
    view: View, estimand: Estimand, bandwidth: Floats, ends: Ends, execution: Execution
) -> tuple[Prepared, dict[str, slice]]:
    """Lay out the smoother's columns, or take them from an earlier call that asked the same."""

    def stack() -> tuple[Floats, dict[str, slice]]:
        kinds, columns = zip(*_extra_columns(view, estimand, ends.with_errors), strict=True)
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


def _extra_columns(
    view: View, estimand: Estimand, with_errors: bool
) -> Iterator[tuple[str, Floats]]:
    """Give each column whose sums are needed beside the scores', with its kind.

    Those summed against squares come first, and those summed by cluster last.
    """
    arms, target = [view.arms[arm] for arm in estimand.arms], estimand.target
    magnitudes = estimand.magnitudes

    def scaled(column: Floats, k: int, power: int) -> Floats:
        if magnitudes is None:
            return column
        return np.asarray(column * (magnitudes[:, k] ** power if power else magnitudes[:, k] > 0))

    for k, arm in enumerate(arms if with_errors else ()):
        yield "squared weights", scaled(arm.squared_weight(target), k, 2)
    # A ratio's logarithm already leans with the skew, and a stand-in's tail is the censoring's.
    has_tails = view.full_corrections and not (estimand.link or arms[0].is_stand_in)
    for k, arm in enumerate(arms if with_errors and has_tails and magnitudes is not None else ()):
        is_positive = estimand.signs[:, k] > 0
        yield "squared weights", scaled(arm.squared_weight(target), k, 2) * is_positive
    for arm in arms:
        yield "seen", arm.seen
    if not with_errors:
        return
    if magnitudes is not None:
        member = view.member(target)
        member = np.ones(len(view.rows)) if member is None else member
        yield "coefficients", member
        yield "coefficients", member * magnitudes.max(axis=1)
    for k, arm in enumerate(arms):
        for column in arm.residual_moments():
            yield f"residuals {k}", scaled(column, k, 0)
    if has_tails:
        r = np.sum([scaled(arm.residuals(), k, 0) for k, arm in enumerate(arms)], axis=0)
        yield from (("tails", c) for c in (np.maximum(r, 0) ** 2, np.minimum(r, 0) ** 2, abs(r)))
    if view.full_corrections and view.sampling.study.weight is not None:
        w = view.sampling.relative_weight[view.rows]
        for k, arm in enumerate(arms):
            seen = scaled(arm.seen, k, 0)
            r2 = seen * (arm.residuals() / (arm.pseudo_size or 1)) ** 2
            yield from (
                (f"weights {k}", c) for c in (seen, w * seen, r2, w * r2, r2 / w, r2**2 / w)
            )
    for k, arm in enumerate(arms if view.sampling.clusters is not None else ()):
        seen = scaled(arm.seen, k, 1)
        # Where whole clusters are treated, an unlikely treatment weighs up a whole cluster.
        yield "by cluster", seen * arm.weight(target) if view.sampling.treats_clusters else seen
