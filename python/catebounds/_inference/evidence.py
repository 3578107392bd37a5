"""Sums an estimand's scores near each point, with all that an interval needs beside them."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from catebounds._inference.errors import local_scale
from catebounds._inference.estimand import Estimand
from catebounds._inference.smoother import Columns, Prepared, Smoothed
from catebounds._inference.view import View
from catebounds._runtime.execution import Execution
from catebounds._types import Flags, Floats, Ints


class Points(NamedTuple):
    """Where to take means: along smoothed columns, and within the cells of exact codes."""

    x: Floats
    codes: Floats
    bandwidth: Floats

    @classmethod
    def of_cells(cls, cells: Floats) -> "Points":
        """Ask for plain means within cells."""
        return cls(cells[:, :0], cells, np.empty(0))


EVERYONE = Points.of_cells(np.empty((1, 0)))


class Ends(NamedTuple):
    """What is computed at a point: the estimate, each lower bound, and each upper bound."""

    gammas: Floats
    signs: Ints

    @classmethod
    def of(cls, gammas: Sequence[float], side: int = 0) -> "Ends":
        """List the ends for these Gammas. A `side` of -1 or 1 keeps the lower or upper alone."""
        return _ends(tuple(gammas), side)


@lru_cache(maxsize=16)
def _ends(gammas: tuple[float, ...], side: int) -> Ends:
    sides = [side] if side else [-1, 1]
    ends = Ends(np.array([1.0, *gammas * len(sides)]), np.r_[0, np.repeat(sides, len(gammas))])
    ends.gammas.flags.writeable = ends.signs.flags.writeable = False
    return ends


class Spread(NamedTuple):
    """A row per point. The first two have the columns of `Evidence.fits`."""

    centres: Floats  # of the intervals: a local quadratic, whose bias is of higher order
    variances: Floats  # the sandwich, summed within clusters
    leverage: Floats
    # These have a column per arm that takes part.
    shares: Floats  # the usual share of the estimate that one of its rows has
    inverse_sizes: Floats  # 1 / its effective sample size
    pseudo_sizes: Floats
    # With clusters: sum s^3 / sum s^2, where s is each cluster's share of the arm's weight.
    concentration: Floats | None = None


class Evidence(NamedTuple):
    """A row per point. `fits` has a column per end, and for a ratio three sets of them."""

    fits: Floats
    local_n: Floats
    is_empty: Flags
    spread: Spread | None


# With less than this many rows' weight nearby, an arm is absent.
_LEAST_MASS = 1e-8
# As a share of the outcome's range, and half of what docs/smoother.md promises.
_TOLERANCE = 5e-7
# Plain means of more rows than this take their extra columns one at a time, to spare memory.
_HUGE = 1_000_000
# With less work than this, a thread costs more time than it saves, and too much memory.
_ROWS_FOR_THREADS, _TILTS_PER_THREAD = 50_000, 8


class _Extra(NamedTuple):
    """The columns that are only summed, and where each kind of them is."""

    columns: Floats
    place: dict[str, slice]

    @property
    def nbytes(self) -> int:
        return self.columns.nbytes


class _Question(NamedTuple):
    """An estimand's scores at some Gammas, ready for any points."""

    smooth: Prepared
    place: dict[str, slice]

    @property
    def nbytes(self) -> int:
        return self.smooth.nbytes


def score_columns(view: View, estimand: Estimand, tilts: Floats, execution: Execution) -> Floats:
    """Give a row of scores for each tilt, and for a ratio three sets of them."""
    values = np.empty((3 if estimand.link else 1, len(tilts), len(view.rows)))

    def fill(k: int) -> None:
        for out, scores in zip(values[:, k], estimand.scores(view, float(tilts[k])), strict=True):
            out[:] = scores

    is_shared = len(view.rows) >= _ROWS_FOR_THREADS and not view.arms[0].is_threaded
    execution.for_each(fill, len(tilts), len(tilts) // _TILTS_PER_THREAD if is_shared else 1)
    return values.reshape(-1, len(view.rows))


def gather(
    view: View,
    estimand: Estimand,
    points: Points,
    ends: Ends,
    with_errors: bool,
    execution: Execution,
) -> Evidence:
    """Smooth the scores at each point."""
    if len(view.rows) > _HUGE and not len(points.bandwidth):
        found, place = _sum_in_turn(view, estimand, points, ends, with_errors, execution)
    else:
        smooth, place = _prepare(view, estimand, points.bandwidth, ends, with_errors, execution)
        found = smooth(points.x, points.codes, execution)

    local_n = np.maximum(np.minimum.reduce(found.mass[:, place["seen"]], 1), 0.0)
    is_empty = np.isnan(found.linear[:, 0])
    if estimand.magnitudes is None:
        is_empty |= ~(local_n > _LEAST_MASS * view.sampling.least_weight)
    if not with_errors:
        return Evidence(found.linear, local_n, is_empty, None)

    # With l a row's share of the mean, c its coefficient and 1 / p its weight, sum l^2 c^2 / p is
    # a row's usual share times the mean of |c|, and 1 / (effective sample size) times its square.
    typical = np.ones((1, 1))
    if "coefficients" in place:
        everyone, moved = np.maximum(found.mass[:, place["coefficients"]], 1e-300).T
        typical = (moved / everyone)[:, None]
    shares = found.squared_mass[:, place["squared weights"]] / typical
    sizes = np.empty(shares.shape)
    for k, arm in enumerate(estimand.arms):
        sizes[:, k] = view.arms[arm].pseudo_size
        if (moments := place.get(f"residuals {k}")) is not None:
            sizes[:, k] *= local_scale(*found.mass[:, moments].T)
    concentration = found.concentration if "by cluster" in place else None
    spread = (found.quadratic, found.variance, found.leverage, shares, shares / typical, sizes)
    return Evidence(found.linear, local_n, is_empty, Spread(*spread, concentration))


def _prepare(
    view: View,
    estimand: Estimand,
    bandwidth: Floats,
    ends: Ends,
    with_errors: bool,
    execution: Execution,
) -> _Question:
    """Lay out the columns, or take them from an earlier call that asked the same."""

    def stack() -> _Extra:
        kinds, columns = zip(*_extra_columns(view, estimand, with_errors), strict=True)
        return _Extra(np.array(columns), _places(kinds))

    def ask() -> _Question:
        whose = (estimand.arms, estimand.target, with_errors)
        extra, place = view.kept.get(whose, stack) if is_plain else stack()
        columns = _columns(view, estimand, ends, extra, place, execution)
        prepared = Prepared(view.smoother, columns, bandwidth, with_errors)
        prepared.pool(execution)
        return _Question(prepared, place)

    # Coefficients for each row are too large to serve as a key.
    is_plain = estimand.magnitudes is None
    if not is_plain or not len(bandwidth):
        return ask()
    asked = (ends.gammas.tobytes(), ends.signs.tobytes(), bandwidth.tobytes())
    return view.kept.get((estimand, *asked, with_errors), ask)


def _sum_in_turn(
    view: View,
    estimand: Estimand,
    points: Points,
    ends: Ends,
    with_errors: bool,
    execution: Execution,
) -> tuple[Smoothed, dict[str, slice]]:
    """Give the sums of `_prepare`'s columns, without ever holding all of them."""
    kinds, parts, nothing = [], [], np.empty((0, len(view.rows)))
    member = view.member(estimand.target)
    for kind, column in _extra_columns(view, estimand, with_errors):
        counts = (int(kind == "by cluster"), int(kind == "squared weights"))
        alone = Columns(nothing, column[None], member, *counts)
        parts.append(view.smoother(alone, *points, execution.quiet(), any(counts)))
        kinds.append(kind)
    columns = _columns(view, estimand, ends, nothing, {}, execution)
    found = view.smoother(columns, *points, execution, with_errors)
    joined = {
        name: np.hstack([own, *(v for part in parts if (v := getattr(part, name)).size)])
        for name in ("mass", "squared_mass", "concentration")
        for own in [getattr(found, name)]
    }
    return found._replace(**joined), _places(kinds)


def _columns(
    view: View,
    estimand: Estimand,
    ends: Ends,
    extra: Floats,
    place: dict[str, slice],
    execution: Execution,
) -> Columns:
    low, high = view.outcome.seen
    return Columns(
        score_columns(view, estimand, ends.gammas**ends.signs, execution),
        extra,
        view.member(estimand.target),
        by_cluster=len(estimand.arms) * ("by cluster" in place),
        squared=len(estimand.arms) * ("squared weights" in place),
        tolerance=_TOLERANCE * (high - low),
    )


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
    for k, arm in enumerate(arms if view.sampling.clusters is not None else ()):
        seen = scaled(arm.seen, k, 1)
        # Where whole clusters are treated, an unlikely treatment weighs up a whole cluster.
        yield "by cluster", seen * arm.weight(target) if view.sampling.treats_clusters else seen
