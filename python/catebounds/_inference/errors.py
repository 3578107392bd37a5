"""Standard errors and critical values that allow for few rows, few events and few clusters."""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from catebounds._types import Flags, Floats

_MOST_LEVERAGE = 0.8
_HIGH_LEVERAGE = 0.4  # between that of two equal clusters and that of three
_FEW_ROWS = 5


def corrected(variance: Floats, leverage: Floats) -> Floats:
    """Undo the shrinking of residuals by their own fit. For a plain mean this is n / (n - 1)."""
    return np.asarray(variance / (1 - np.clip(leverage, 0, _MOST_LEVERAGE))[:, None])


def local_scale(second: Floats, fourth: Floats, rows: Floats) -> Floats:
    """Give the factor by which a window's pseudo-observation differs from its whole arm's.

    The arm's size is the steadier, so it stands unless the window's own differs by more than a
    factor of two. A window of few rows is drawn towards it.
    """
    own = np.sqrt(np.maximum(fourth, 1e-300) / np.maximum(second, 1e-300))
    own **= rows**2 / (rows**2 + _FEW_ROWS**2)
    return np.asarray(np.clip(1, own / 2, 2 * own))


def pseudo_variance(size: Floats, gammas: Floats) -> Floats:
    """Give the variance that one pseudo-observation adds, if it moves the estimate by `size`.

    A window that happens to hold no event, or no outcome in the tail that Gamma weighs up, would
    otherwise look precise.
    """
    return np.asarray(np.outer(size, (1 + gammas) / 2) ** 2)


def degrees_of_freedom(
    inverse_sizes: Floats, leverage: Floats, concentration: Floats | None
) -> Floats:
    """Combine the arms' effective sample sizes as Satterthwaite does, and then the clusters'.

    Scores have heavier tails than a normal's, so a degree takes two rows. K equal clusters have a
    leverage, or a concentration, of 1 / K, and K - 1 degrees of freedom.
    """
    leverage = np.clip(leverage, 0, _MOST_LEVERAGE)
    of_rows = 2 * (inverse_sizes**3).sum(axis=1) / (inverse_sizes.sum(axis=1) ** 2 + 1e-300)
    inverse = of_rows + leverage / (1 - leverage) + 1e-12
    if concentration is None:
        return np.asarray(np.maximum(1 / inverse, 1.5))
    c = np.clip(concentration, 0, _MOST_LEVERAGE)
    of_arms = (c**3 / (1 - c)).sum(axis=1) / (c.sum(axis=1) ** 2 + 1e-300)
    return np.asarray(np.maximum(1 / np.maximum(inverse, of_arms), 1))


def lacks_clusters(leverage: Floats, concentration: Floats) -> Flags:
    """Mark the points where the fit passes through its clusters, and leaves no residual."""
    return np.asarray(np.fmax(leverage, concentration.max(axis=1)) > _MOST_LEVERAGE)


def has_few_clusters(leverage: Floats, concentration: Floats) -> Flags:
    """Mark the points that rest on about two clusters or fewer."""
    return np.asarray(np.fmax(leverage, concentration.max(axis=1)) > _HIGH_LEVERAGE)


def wilson_ends(shares: Floats, error: Floats, critical: Floats) -> Floats:
    """Give the ends of Wilson's interval for shares with these errors, on each side `critical` is.

    A share that is small by chance has too small an error as well. This allows for that.
    """
    shares, edge = np.clip(shares, 0, 1), np.minimum(2 * error, 0.5)
    inner = np.clip(shares, edge, 1 - edge)  # at 0 or 1 no error would tell the sample's size
    per_row = (critical * error) ** 2 / (inner * (1 - inner))
    reach = np.sqrt(per_row * shares * (1 - shares) + per_row**2 / 4)
    return np.asarray((shares + per_row / 2 + np.sign(critical) * reach) / (1 + per_row))


def critical_values(tails: Floats, freedom: Floats) -> Floats:
    """Give t quantiles with a row per point and a column per tail probability."""
    if len(freedom) > 2000:  # the quantile is smooth in 1 / freedom, and slow
        logs = [np.interp(1 / freedom, *_log_quantiles(tail)) for tail in tails.tolist()]
        return np.asarray(np.exp(np.column_stack(logs)))
    return np.asarray(-stdtrit(freedom[:, None], tails))


@lru_cache(maxsize=16)
def _log_quantiles(tail: float) -> tuple[Floats, Floats]:
    """Tabulate the log of t's quantile against 1 / degrees of freedom."""
    grid = np.linspace(0, 1, 3000)
    return grid, np.log(np.r_[-ndtri(tail), -stdtrit(1 / grid[1:], tail)])
