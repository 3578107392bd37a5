"""Simultaneous bands, by Gaussian multipliers on block sums of the influence values."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from catebounds._inference.estimand import Estimand
from catebounds._inference.evidence import Points, score_columns
from catebounds._inference.intervals import compare
from catebounds._inference.smoother import BLOCKS, Columns, thin_out
from catebounds._inference.view import View
from catebounds._input.memory import check_memory
from catebounds._runtime.execution import Execution
from catebounds._runtime.pools import single_threaded_blas
from catebounds._types import Floats

_DRAWS, _DRAWS_AT_ONCE = 4000, 250
_MAX_POINTS = 500
# A bandwidth is chosen on the same noise that a band must cover, so the band's quantile allows for
# the next narrower one too.
_WIDTHS = (1, 2**-0.5)
_MAX_NUMBERS = 2_000_000  # held at once, unless a single Gamma needs more
_COPIES = 4  # of those, while they are factorised


def band_tails(
    view: View,
    estimands: Sequence[Estimand],
    points: Points,
    gammas: list[float],
    level: float,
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
    values = score_columns(view, estimand, np.r_[1 / gammas, gammas], execution)
    columns = Columns(values, values[:0], view.member(estimand.target))
    found = view.smoother(columns, *points, execution, True, with_sums=True)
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
