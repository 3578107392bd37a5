"""The way from scores to bounds. Averages, curves, gains, slopes and rankings all take it."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from catebounds._data.sampling import BLOCKS
from catebounds._inference.estimands import Estimand
from catebounds._inference.intervals import compare, flag_doubts, intervals
from catebounds._inference.means import ALL_ROWS, Ends, Points, score_columns, take_means
from catebounds._inference.smoother import Columns, thin_out
from catebounds._inference.view import View
from catebounds._outcomes.sensitivity import SIDES, UPPER
from catebounds._results.flags import flag_stuck
from catebounds._results.solution import Solution, across_gammas, across_points, narrower, nested
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.limits import check_memory
from catebounds._runtime.types import Floats

_MAX_SCORES = 40_000_000  # held at once; more Gammas than fit take a second pass

_DRAWS, _DRAWS_AT_ONCE = 4000, 250
_MAX_POINTS = 500
# A bandwidth is chosen on the same noise that a band must cover, so the band's quantile allows for
# the next narrower one too.
_WIDTHS = (1, 2**-0.5)
_MAX_NUMBERS = 2_000_000  # held at once, unless a single Gamma needs more
_COPIES = 4  # of those, while they are factorised


def solve(
    view: View,
    estimands: Sequence[Estimand],
    gammas: list[float],
    level: float | None,
    execution: Execution,
    *,
    points: Points = ALL_ROWS,
    simultaneous: bool = False,
    nests: bool = True,
) -> Solution:
    """Give nested bounds with a row for each estimand and, within that, for each point.

    With a level they are confidence bounds, and if `simultaneous` one band over all those rows.
    Without `nests`, each Gamma's bounds are what it would have alone.
    """
    tails = None
    if level is not None:
        view.sampling.warn_of_few_clusters()
        tails = np.full(len(gammas), (1 - level) / 2)
        if simultaneous and len(estimands) * len(points.x) > 1:
            tails = band_tails(view, estimands, points, gammas, level, execution=execution.quiet())

    def at_gammas(estimand: Estimand, some: slice, execution: Execution) -> Solution:
        ends = Ends.of(gammas[some], with_errors=tails is not None)
        return _bound(
            view,
            estimand,
            points,
            ends,
            None if tails is None else tails[some],
            execution=execution,
        )

    if len(estimands) == len(gammas) == 1:  # a single query cannot afford the steps below
        found = at_gammas(estimands[0], slice(None), execution)
    else:
        step = max(1, _MAX_SCORES // (6 * max(len(view.rows), len(points.x))))
        total, solutions = len(estimands) * len(gammas), []
        for e, estimand in enumerate(estimands):
            parts = []
            for k in range(0, len(gammas), step):
                some = slice(k, k + step)
                part = execution.part((e * len(gammas) + k) / total, len(gammas[some]) / total)
                parts.append(at_gammas(estimand, some, part))
            solutions.append(across_gammas(parts))
        found = across_points(solutions)
        found = nested(found, gammas) if nests else found
    may_stick = level is None and estimands[0].is_effect and view.assumption.outcome_share > 0
    return flag_stuck(found, gammas) if may_stick else found


def _bound(
    view: View,
    estimand: Estimand,
    points: Points,
    ends: Ends,
    tails: Floats | None,
    *,
    execution: Execution,
) -> Solution:
    means = take_means(view, estimand, points, ends, execution)
    found = flag_doubts(intervals(means, view, estimand, ends, tails), means)
    if view.weaker is None or not view.sensitivity(ends.gammas.max()).is_confounded:
        return found
    weaker = _bound(view.weaker, estimand, points, ends, tails, execution=execution.quiet())
    return narrower(found, weaker)


def solve_side(
    view: View,
    estimand: Estimand,
    gammas: list[float],
    level: float,
    execution: Execution,
    *,
    points: Points,
    side: int,
) -> Floats:
    """Give the confidence bounds of one side alone, at half the cost."""
    step, parts = max(1, _MAX_SCORES // (3 * max(len(view.rows), len(points.x)))), []
    for k in range(0, len(gammas), step):
        ends = Ends.of(some := gammas[k : k + step], with_errors=True, side=side)
        tails = np.full(len(some), (1 - level) / 2)
        found = _bound(view, estimand, points, ends, tails, execution=execution)
        parts.append(found.upper if side == UPPER else found.lower)
    return np.hstack(parts)


def band_tails(
    view: View,
    estimands: Sequence[Estimand],
    points: Points,
    gammas: list[float],
    level: float,
    *,
    execution: Execution,
) -> Floats:
    """Find each Gamma's tail probability, from points that stand for all of them."""
    seed, cells = view.sampling.seed, np.r_[points.bandwidth, np.ones(points.codes.shape[1])]
    kept = every = thin_out(np.hstack([points.x, points.codes]), cells)
    if len(every) > _MAX_POINTS:
        kept = np.sort(np.random.default_rng(seed).choice(every, _MAX_POINTS, replace=False))
    # Points that were left out count as independent of those kept, as in Sidak's rule.
    level **= len(kept) / len(every)
    widths = _WIDTHS if len(points.bandwidth) else (1,)
    places = [Points(points.x[kept], points.codes[kept], w * points.bandwidth) for w in widths]

    each = 2 * len(kept) * len(places) * BLOCKS * len(estimands)
    step = max(1, _MAX_NUMBERS // (each + 2 * len(view.rows)))
    check_memory(
        _COPIES * each * min(step, len(gammas)),
        f"A simultaneous band over {len(kept) * len(estimands):,} points",
        "Ask for fewer points",
    )
    tails = []
    for first in range(0, len(gammas), step):
        some = np.array(gammas[first : first + step])
        sums = [_block_sums(view, e, at, some, execution) for e in estimands for at in places]
        for g in range(len(some)):
            ends = [part[:, g + side * len(some)] for side in (0, 1) for part in sums]
            tails.append(band_tail(np.vstack(ends), level, seed))
    return np.array(tails)


def _block_sums(
    view: View, estimand: Estimand, points: Points, gammas: Floats, execution: Execution
) -> Floats:
    """Give, for each point, each lower and then each upper end, its blocks' outward influence."""
    ends = Ends(np.tile(gammas, 2), np.repeat(SIDES, len(gammas)))
    values = score_columns(view, estimand, ends, execution)
    columns = Columns(values, values[:0], view.member(estimand.target))
    found = view.smoother(columns, *points, execution, with_errors=True, with_sums=True)
    sums = found.sums
    if estimand.link:
        a, b = compare(found.quadratic, estimand)[1]
        _, first, second = np.hsplit(sums, 3)
        with np.errstate(invalid="ignore"):
            sums = a[..., None] * first - b[..., None] * second
    sums[:, : len(gammas)] *= -1
    return np.asarray(np.nan_to_num(sums, copy=False, posinf=0, neginf=0))


def band_tail(sums: Floats, level: float, seed: int) -> float:
    """Give the tail probability at which all intervals hold at once.

    `sums` has a row per end of an interval, signed outwards, and a column per block of rows.
    """
    norms = np.linalg.norm(sums, axis=1)
    sums = sums[norms > 0]
    sums /= norms[norms > 0, None]
    pointwise = (1 - level) / 2
    if len(sums) == 0:
        return pointwise
    random = np.random.default_rng(seed)
    with single_threaded_blas():
        # Few ends need no more multipliers than there are ends.
        factor = np.linalg.qr(sums.T, "r") if len(sums) < sums.shape[1] else sums.T
        factor *= np.where(np.diag(factor) < 0, -1, 1)[:, None]
        worst = [
            (random.normal(size=(_DRAWS_AT_ONCE, len(factor))) @ factor).max(axis=1)
            for _ in range(_DRAWS // _DRAWS_AT_ONCE)
        ]
    tail = ndtr(-np.quantile(worst, level))
    return float(np.clip(tail, (1 - level) / max(len(sums), 2), pointwise))
