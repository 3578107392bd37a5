"""Chooses the smoother's bandwidths by leaving each row's scores out in turn."""

from itertools import permutations

import numpy as np

from catebounds._inference.smoother import Columns
from catebounds._inference.view import View
from catebounds._input.levels import canonical_order, split_by_level
from catebounds._learners.smooth import as_counts
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MIN_BANDWIDTH
from catebounds._scores.fit import ScoredFit
from catebounds._types import Floats

# Multiples of spread * n^(-1 / (4 + d)). None is wide enough to smooth a modifier away.
_MULTIPLES = 2.8 / 2 ** (np.arange(8) / 2)
# Larger studies choose the multiple on a sample: for one modifier, and for more.
_MAX_ROWS = (20_000, 4000)
# The bounds may bend where the estimate does not, so it is they that are predicted.
_GAMMA = 1.5
# A lone row in a tail is predicted badly by any narrow window, and would decide alone.
_TRIMMED = 0.02


def choose_bandwidths(
    fit: ScoredFit, x: Floats, codes: Floats, execution: Execution
) -> tuple[Floats, Floats]:
    """Give the bandwidths for differences between arms, and those for each arm's own mean."""
    study, columns = fit.study, x.shape[1]
    if columns == 0:
        return np.empty(0), np.empty(0)
    rows = canonical_order(study.outcome, x, codes)
    rows = rows[study.weight_or_ones[rows] > 0]
    cells = split_by_level(codes, rows.astype(np.uint32)).values()
    size = sum(len(c) * as_counts(study.weight_or_ones[c]).sum() for c in cells) / len(rows)
    spreads, floors = np.array([_spread_and_floor(column[rows]) for column in x.T]).T

    def widths(multiple: float, size: float) -> Floats:
        return np.asarray(np.maximum(multiple * spreads * size ** (-1 / (4 + columns)), floors))

    sample = np.random.default_rng(fit.learners.seed).permutation(rows)[: _MAX_ROWS[columns > 1]]
    view = View.of(fit, (x, codes), sample)
    order, member = view.rows, view.member(fit.target)
    values = np.array(
        [[arm(tilt, fit.target) for arm in view.arms] for tilt in (1 / _GAMMA, _GAMMA)]
    )
    share, weight = 1.0 if member is None else member, study.weight_or_ones[order]
    values = (values - share * values.mean(axis=2, keepdims=True) / np.mean(share)) / (
        np.abs(values).max() or 1
    )
    data = Columns(values.reshape(-1, len(order)), values[0, :0], member)
    low, high = np.quantile(x[order], [_TRIMMED, 1 - _TRIMMED], axis=0)
    scored = ((low <= x[order]) & (x[order] <= high)).all(axis=1)

    predictions = []
    with execution.stage("Choosing bandwidths") as stage:
        for k, multiple in enumerate(_MULTIPLES):
            bandwidth = widths(multiple, size * len(order) / len(rows))
            part = stage.part(k / len(_MULTIPLES), 1 / len(_MULTIPLES))
            found = view.smoother(data, x[order], codes[order], bandwidth, part)
            own, rest = found.own * weight, 1 - found.own * weight * share
            # A row that the widest window cannot predict says nothing of any.
            scored &= (rest > 1e-6) | (k > 0)
            left_out = (found.linear.T - own * data.values) / np.where(rest > 1e-6, rest, np.nan)
            predictions.append(np.nan_to_num(left_out).reshape(values.shape))

    def loss(fitted: Floats, actual: Floats) -> float:
        """Give the squared error on the target, less a part that no bandwidth changes."""
        return float(((share * fitted - 2 * actual) * fitted * weight * scored).sum())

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


def _spread_and_floor(column: Floats) -> tuple[float, float]:
    """Give a robust spread, and half the usual gap, below which tied values see only each other."""
    gaps = np.diff(np.unique(column))
    if len(gaps) == 0:
        return 1.0, MIN_BANDWIDTH
    quartiles = np.diff(np.quantile(column, [0.25, 0.75]))[0] / 1.349
    return min(column.std(), quartiles or np.inf), max(float(np.median(gaps)) / 2, MIN_BANDWIDTH)
