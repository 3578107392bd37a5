"""Standard errors and critical values that allow for few rows, few events and few clusters."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from catebounds._types import Floats

_DRAWS = 4000
_MOST_LEVERAGE = 0.8


def corrected(variance: Floats, leverage: Floats) -> Floats:
    """Undo the shrinking of residuals by their own fit. For a plain mean this is n / (n - 1)."""
    return np.asarray(variance / (1 - np.clip(leverage, 0, _MOST_LEVERAGE))[:, None])


def unseen_variance(row_size: float, share: Floats, gammas: Floats) -> Floats:
    """Give the variance that one more telling row of an arm would add.

    `share` is a row's usual share of the estimate. A window that happens to hold no event, or no
    outcome in the tail that Gamma weighs up, would otherwise look precise.
    """
    return np.asarray((row_size * np.outer(share, (1 + gammas) / 2)) ** 2)


def degrees_of_freedom(shares: Floats, leverage: Floats) -> Floats:
    """Combine the arms' effective sizes as Satterthwaite does, and then the clusters' number.

    Scores have heavier tails than a normal's, so a degree takes two rows.
    """
    leverage = np.clip(leverage, 0, _MOST_LEVERAGE)
    of_rows = 2 * (shares**3).sum(axis=1) / (shares.sum(axis=1) ** 2 + 1e-300)
    return np.asarray(np.maximum(1 / (of_rows + leverage / (1 - leverage) + 1e-12), 1.5))


def critical_values(tails: Floats, freedom: Floats) -> Floats:
    """Give t quantiles with a row per point and a column per tail probability."""
    if len(freedom) > 2000:  # the quantile is smooth in 1 / freedom, and slow
        grid = np.linspace(0, 1 / 1.5, 2000)[1:]
        table = np.log([-ndtri(tails), *-stdtrit(1 / grid[:, None], tails)])
        logs = [np.interp(1 / freedom, np.r_[0, grid], column) for column in table.T]
        return np.asarray(np.exp(np.column_stack(logs)))
    return np.asarray(-stdtrit(freedom[:, None], tails))


def band_tail(pulls: Floats, level: float, seed: int) -> float:
    """Give the tail probability at which all intervals hold at once, by Gaussian multipliers.

    `pulls` has a row per end of an interval, signed outwards, and a column per bundle.
    """
    norms = np.linalg.norm(pulls, axis=1)
    pulls = pulls[norms > 0] / norms[norms > 0, None]
    pointwise = (1 - level) / 2
    if len(pulls) == 0:
        return pointwise
    # Few ends need no more multipliers than there are ends.
    factor = np.linalg.qr(pulls.T, "r") if len(pulls) < pulls.shape[1] else pulls.T
    factor *= np.where(np.diag(factor) < 0, -1, 1)[:, None]
    draws = np.random.default_rng(seed).normal(size=(_DRAWS, len(factor))) @ factor
    tail = ndtr(-np.quantile(draws.max(axis=1), level))
    return float(np.clip(tail, (1 - level) / max(len(pulls), 2), pointwise))
