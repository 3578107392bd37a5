"""Chooses the smoother's bandwidths by leaving out each row, or each cluster, in turn."""

from itertools import permutations

import numpy as np

from catebounds._data.clusters import independent_size
from catebounds._data.modifiers import robust_spread, split_by_level
from catebounds._data.sampling import Sampling
from catebounds._inference.smoother import Columns, Smoother
from catebounds._inference.view import View
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.sensitivity import SIDES, Sensitivity
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MIN_BANDWIDTH
from catebounds._runtime.types import Floats, Ints

# Multiples of spread * n^(-1 / (4 + d)). None is wide enough to smooth a modifier away.
_MULTIPLES = 2.8 / 2 ** (np.arange(8) / 2)
# Larger studies choose the multiple on a sample: for one modifier, and for more.
_MAX_ROWS = (20_000, 4000)
# The bounds may bend where the estimate does not, so it is they that are predicted.
_GAMMA = 1.5
# A lone row in a tail is predicted badly by any narrow window, and would decide alone.
_TRIMMED = 0.02
_LEAST_VALUES = 12  # over the whole range, which is about three within a bandwidth
_CLUSTER_FOLDS = 10
# In a prediction, as a share of the largest score. The losses differ by far more. Along one
# modifier, so few rows are quicker done exactly.
_TOLERANCE = 1e-8


def choose_bandwidths(
    fit: ScoredFit, x: Floats, codes: Floats, execution: Execution
) -> tuple[Floats, Floats]:
    """Give the bandwidths for differences between arms, and those for each arm's own mean."""
    sampling, columns = fit.sampling, x.shape[1]
    if columns == 0:
        return np.empty(0), np.empty(0)
    rows = sampling.order[sampling.weight[sampling.order] > 0]
    clusters, size = sampling.clusters, 0.0
    for cell in split_by_level(codes, rows.astype(np.uint32)).values():
        units = None if clusters is None else clusters[cell]
        size += len(cell) / len(rows) * independent_size(x[cell], sampling.weight[cell], units)
    spreads, floors = np.array([_spread_and_floor(column[rows]) for column in x.T]).T
    # A window needs a few independent values, however many rows share them.
    floors = np.maximum(floors, spreads * min(_LEAST_VALUES / size, 1) ** (1 / columns))

    def widths(multiple: float, size: float) -> Floats:
        return np.asarray(np.maximum(multiple * spreads * size ** (-1 / (4 + columns)), floors))

    sample = np.random.default_rng(fit.learners.seed).permutation(rows)[: _MAX_ROWS[columns > 1]]
    view = View.of(fit, (x, codes), sample)
    order, member = view.rows, view.member(fit.target)
    sensitivity = Sensitivity(
        _GAMMA
    )  # whatever else is assumed, so that `assuming` need not choose
    values = np.array([[arm(sensitivity, s, fit.target) for arm in view.arms] for s in SIDES])
    share, weight = 1.0 if member is None else member, sampling.relative_weight[order]
    values = (values - share * values.mean(axis=2, keepdims=True) / np.mean(share)) / (
        np.abs(values).max() or 1
    )
    flat = values.reshape(-1, len(order))
    data = Columns(flat, flat[:0], member, tolerance=_TOLERANCE if columns > 1 else 0)
    low, high = np.quantile(x[order], [_TRIMMED, 1 - _TRIMMED], axis=0)
    scored = ((low <= x[order]) & (x[order] <= high)).all(axis=1)

    # A sample has fewer rows, but nearly all of the clusters.
    thinned = size * (len(order) / len(rows) if size > 2 * _count(clusters) else 1)
    held_out = _HeldOut(sampling, view, data, x, codes)
    predictions = []
    with execution.stage("Choosing bandwidths") as stage:
        for k, multiple in enumerate(_MULTIPLES):
            part = stage.part(k / len(_MULTIPLES), 1 / len(_MULTIPLES))
            left_out = held_out(widths(multiple, thinned), part)
            # A row that the widest window cannot predict says nothing of any.
            scored &= ~np.isnan(left_out[0]) | (k > 0)
            predictions.append(np.nan_to_num(left_out).reshape(values.shape))

    # A row counts by its weight in the target. By membership, a wild prediction for a row
    # outside it would cost nothing, and could win by luck.
    in_target = fit.target.weight(fit.propensity, order)

    def loss(fitted: Floats, actual: Floats) -> float:
        """Give the squared error on the target, less a part that no bandwidth changes."""
        return float(((in_target * fitted - 2 * actual) * fitted * weight * scored).sum())

    pairs = list(permutations(range(len(view.arms)), 2))
    of_differences = [
        sum(loss(p[1, a] - p[0, b], values[1, a] - values[0, b]) for a, b in pairs)
        for p in predictions
    ]
    of_means = [loss(p, values) for p in predictions]
    first, second = (
        _MULTIPLES[np.argmin(np.round(np.divide(v, weight.sum()), 13))]
        for v in (of_differences, of_means)
    )
    return widths(first, size), widths(second, size)


def _count(clusters: Ints | None) -> int:
    return 0 if clusters is None else int(clusters.max()) + 1


class _HeldOut:
    """Predicts each row's scores without the row itself, or without its whole cluster."""

    def __init__(
        self, sampling: Sampling, view: View, data: Columns, x: Floats, codes: Floats
    ) -> None:
        rows, self._data, self._smoother = view.rows, data, view.smoother
        self._x, self._codes, self._weight = x[rows], codes[rows], sampling.relative_weight[rows]
        self._folds = []
        if sampling.clusters is not None:
            fold, place = sampling.shuffled_units(rows) % _CLUSTER_FOLDS, np.empty(len(x), np.int64)
            place[rows] = np.arange(len(rows))
            for k in np.unique(fold) if fold.any() else ():
                others = Smoother(sampling, x, codes, rows[fold != k])
                kept = place[others.order]
                member = None if data.member is None else data.member[kept]
                columns = data._replace(
                    values=data.values[:, kept], extra=data.extra[:, kept], member=member
                )
                self._folds.append((fold == k, others, columns))

    def __call__(self, bandwidth: Floats, execution: Execution) -> Floats:
        data = self._data
        if self._folds:
            left_out = np.empty_like(data.values)
            for held, others, columns in self._folds:
                at = (self._x[held], self._codes[held], bandwidth)
                left_out[:, held] = others(columns, *at, execution.quiet()).linear.T
            return left_out
        found = self._smoother(data, self._x, self._codes, bandwidth, execution)
        own = found.own * self._weight
        rest = 1 - own * (1.0 if data.member is None else data.member)
        return np.asarray(
            (found.linear.T - own * data.values) / np.where(rest > 1e-6, rest, np.nan)
        )


def _spread_and_floor(column: Floats) -> tuple[float, float]:
    """Give a robust spread, and half the usual gap, below which tied values see only each other."""
    gaps = np.diff(np.unique(column))
    if len(gaps) == 0:
        return 1.0, MIN_BANDWIDTH
    return robust_spread(column), max(float(np.median(gaps)) / 2, MIN_BANDWIDTH)
