"""What a fixed policy gains over a default, as in Kallus and Zhou's confounding-robust policies."""

from typing import Any

import numpy as np

from catebounds._decisions.arms import Choice
from catebounds._diagnostics.weights import count_clusters
from catebounds._results.bounds import Solution, nested
from catebounds._runtime.execution import Execution
from catebounds._sharp import errors
from catebounds._sharp.fit import SharpFit
from catebounds._sharp.smoother import Columns
from catebounds._sharp.view import View
from catebounds._types import Floats


def gain_scores(view: View, target: str, choice: Choice, change: Floats, tilt: float) -> Floats:
    """Score the greatest gain at `tilt` = Gamma, or the least at 1 / Gamma.

    `change` is the policy's probability of each arm less the default's, for each row of the view.
    An arm that gains rows counts at one end of its bounds, and one that loses them at the other.
    """
    member = view.member(target)
    total = -(change @ choice.costs) * (1.0 if member is None else member)
    for arm, moved in zip(view.arms, choice.sign * change.T, strict=True):
        for rows, side in ((moved > 0, tilt), (moved < 0, 1 / tilt)):
            if rows.any():
                total = total + moved * rows * arm(side, target)
    return np.asarray(total)


def bound_gain(
    fit: SharpFit,
    view: View,
    choice: Choice,
    change: Floats,
    gammas: list[float],
    cells: Any = None,
) -> Solution:
    """Bound the mean gain over the view's rows, or in each of its levels that `cells` lists."""
    cells = np.empty((1, 0)) if cells is None else cells
    tilts = [1.0, *(1 / gamma for gamma in gammas), *gammas]
    values = np.array([gain_scores(view, fit.target, choice, change, tilt) for tilt in tilts])
    is_moved, member = np.abs(change).max(axis=1) > 0, view.member(fit.target)
    members = np.ones(len(change)) if member is None else member
    loads = [
        moved**2 * arm.load(fit.target) for arm, moved in zip(view.arms, change.T, strict=True)
    ]
    extra = np.array([members, members * is_moved, *(arm.seen for arm in view.arms), *loads])
    data = Columns(values, extra, member)
    found = view.smoother(data, cells[:, :0], cells, np.empty(0), Execution(1), with_errors=True)

    estimate, count = found.linear[:, :1], len(view.arms)
    signs = np.repeat([-1, 1], len(gammas))
    ends = signs * np.maximum(signs * found.linear[:, 1:], signs * estimate)
    if choice.level is not None:
        if fit.study.groups is not None:
            count_clusters(fit.study)
        # A row's share of the gain, among the rows that the policy moves.
        moved = np.maximum(found.mass[:, 1:2], 1e-300) / np.maximum(found.mass[:, :1], 1e-300)
        shares = found.load[:, 2 + count :] / moved
        variance = errors.corrected(found.variance, found.leverage)[:, 1:]
        for arm, share in zip(view.arms, shares.T, strict=True):
            variance += errors.unseen_variance(arm.row_size, share, np.tile(gammas, 2))
        freedom = errors.degrees_of_freedom(shares / moved, found.leverage)
        critical = errors.critical_values(np.array([(1 - choice.level) / 2]), freedom)
        ends = ends + signs * critical * np.sqrt(variance)
    if fit.study.binary_values is not None:
        most = np.ptp(fit.study.binary_values) + np.ptp(choice.costs)
        ends, estimate = np.clip(ends, -most, most), np.clip(estimate, -most, most)
    local_n = found.mass[:, 2 : 2 + count].min(axis=1)
    return nested(
        Solution(ends[:, : len(gammas)], ends[:, len(gammas) :], estimate[:, 0], local_n), gammas
    )
