"""Standard errors and critical values that allow for few rows, few events and few clusters."""

import numpy as np
from scipy.special import ndtri, stdtrit

from catebounds._types import Floats

_MOST_LEVERAGE = 0.8


def corrected(variance: Floats, leverage: Floats) -> Floats:
    """Undo the shrinking of residuals by their own fit. For a plain mean this is n / (n - 1)."""
    return np.asarray(variance / (1 - np.clip(leverage, 0, _MOST_LEVERAGE))[:, None])


def pseudo_variance(size: Floats, gammas: Floats) -> Floats:
    """Give the variance that one pseudo-observation adds, if it moves the estimate by `size`.

    A window that happens to hold no event, or no outcome in the tail that Gamma weighs up, would
    otherwise look precise.
    """
    return np.asarray(np.outer(size, (1 + gammas) / 2) ** 2)


def degrees_of_freedom(inverse_sizes: Floats, leverage: Floats) -> Floats:
    """Combine the arms' effective sample sizes as Satterthwaite does, and then the clusters'.

    Scores have heavier tails than a normal's, so a degree takes two rows.
    """
    leverage = np.clip(leverage, 0, _MOST_LEVERAGE)
    of_rows = 2 * (inverse_sizes**3).sum(axis=1) / (inverse_sizes.sum(axis=1) ** 2 + 1e-300)
    return np.asarray(np.maximum(1 / (of_rows + leverage / (1 - leverage) + 1e-12), 1.5))


def critical_values(tails: Floats, freedom: Floats) -> Floats:
    """Give t quantiles with a row per point and a column per tail probability."""
    if len(freedom) > 2000:  # the quantile is smooth in 1 / freedom, and slow
        grid = np.linspace(0, 1 / 1.5, 2000)[1:]
        table = np.log([-ndtri(tails), *-stdtrit(1 / grid[:, None], tails)])
        logs = [np.interp(1 / freedom, np.r_[0, grid], column) for column in table.T]
        return np.asarray(np.exp(np.column_stack(logs)))
    return np.asarray(-stdtrit(freedom[:, None], tails))
