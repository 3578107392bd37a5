"""Sums an estimand's scores near each point, with all that an interval needs beside them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from catebounds._inference.errors import local_scale
from catebounds._inference.estimand import Estimand
from catebounds._inference.smoother import Columns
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
    def of(cls, gammas: Sequence[float]) -> "Ends":
        """List the ends for these Gammas."""
        signs = np.repeat([0, -1, 1], [1, len(gammas), len(gammas)])
        return cls(np.array([1.0, *gammas, *gammas]), signs)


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


def score_columns(view: View, estimand: Estimand, tilts: Floats) -> Floats:
    """Give a row of scores for each tilt, and for a ratio three sets of them."""
    values = np.empty((3 if estimand.link else 1, len(tilts), len(view.rows)))
    for k, tilt in enumerate(tilts.tolist()):
        for out, scores in zip(values[:, k], estimand.scores(view, tilt), strict=True):
            out[:] = scores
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
    arms, member = [view.arms[arm] for arm in estimand.arms], view.member(estimand.target)
    extra = {"seen": [arm.seen for arm in arms]}
    if with_errors:
        extra |= _for_errors(view, estimand)
    edges = np.cumsum([0, *map(len, extra.values())])
    place = dict(zip(extra, map(slice, edges, edges[1:]), strict=False))
    columns = Columns(
        score_columns(view, estimand, ends.gammas**ends.signs),
        np.array([column for part in extra.values() for column in part]),
        member,
        len(extra.get("by cluster", ())),
    )
    found = view.smoother(columns, *points, execution, with_errors)

    local_n = np.maximum(found.mass[:, place["seen"]].min(axis=1), 0)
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
    sizes = np.tile([arm.pseudo_size for arm in arms], (len(shares), 1)).astype(float)
    for k, moments in enumerate(np.hsplit(found.mass[:, place["residuals"]], len(arms))):
        if moments.shape[1]:
            sizes[:, k] *= local_scale(*moments.T)
    concentration = found.concentration if "by cluster" in place else None
    spread = (found.quadratic, found.variance, found.leverage, shares, shares / typical, sizes)
    return Evidence(found.linear, local_n, is_empty, Spread(*spread, concentration))


def _for_errors(view: View, estimand: Estimand) -> dict[str, list[Floats]]:
    """Give the columns whose sums an interval needs. Those summed by cluster come last."""
    arms, target = [view.arms[arm] for arm in estimand.arms], estimand.target
    weights = [arm.squared_weight(target) for arm in arms]
    residuals, seen = [arm.residual_moments() for arm in arms], [arm.seen for arm in arms]
    extra = {}
    if (magnitudes := estimand.magnitudes) is not None:
        member = view.member(target)
        member = np.ones(len(view.rows)) if member is None else member
        extra["coefficients"] = [member, member * magnitudes.max(axis=1)]
        for k, c in enumerate(magnitudes.T):
            weights[k], seen[k] = c**2 * weights[k], c * seen[k]
            residuals[k] = [(c > 0) * column for column in residuals[k]]
    extra["squared weights"] = weights
    extra["residuals"] = [column for moments in residuals for column in moments]
    if view.sampling.treats_clusters:  # an unlikely treatment then weighs up a whole cluster
        seen = [rows * arm.weight(target) for rows, arm in zip(seen, arms, strict=True)]
    if view.sampling.clusters is not None:
        extra["by cluster"] = seen
    return extra
