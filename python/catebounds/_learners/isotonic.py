"""Calibrates held-out chances, so that the weights made of them add up to the study.

The method is that of van der Laan, Lin, Carone and Luedtke, "Stabilized inverse probability
weighting via isotonic calibration".
"""

import numpy as np
from scipy.special import logit
from sklearn.isotonic import isotonic_regression

from catebounds._input.propensities import for_both_arms
from catebounds._types import Codes, Flags, Floats, Ints

# Log-odds are pooled in cells this wide, so that rounding errors order no rows.
_CELL = 1 / 32
_REACH = 20
# The most extreme chance rests on at least this many independent units.
_END_UNITS = 2


def design_effect(errors: Floats, weight: Floats, clusters: Ints | None) -> float:
    """Give how many rows make one independent unit, for the weighted sum of these errors."""
    if clusters is None:
        return 1.0
    parts = errors * (weight / weight.max())
    return max(float(np.sum(np.bincount(clusters, parts) ** 2) / (np.sum(parts**2) or 1)), 1.0)


def calibrate_chances(
    log_odds: Floats, flags: Flags, weight: Floats, clusters: Ints | None
) -> Floats:
    """Give each row the share of `flags` among rows ranked alike, by isotonic regression.

    Chances are held within those of the flagged rows and of the others, so none is 0 or 1.
    """
    cells = np.rint((np.clip(log_odds, -_REACH, _REACH) + _REACH) / _CELL).astype(np.intp)
    totals = np.bincount(cells, weight / weight.max())
    used = np.flatnonzero(totals)
    shares = np.bincount(cells, flags * weight / weight.max())[used] / totals[used]
    fitted = isotonic_regression(shares, sample_weight=totals[used])
    steps = np.interp(np.arange(len(totals)), used, fitted)

    rows = _END_UNITS * design_effect(flags - steps[cells], weight, clusters)
    flagged, others = (
        np.bincount(cells[own & (weight > 0)], minlength=len(steps)) for own in (flags, ~flags)
    )
    overall = shares @ totals[used] / totals.sum()
    floor = np.min(steps[np.cumsum(flagged) >= rows], initial=overall)
    ceiling = np.max(steps[np.cumsum(others[::-1])[::-1] >= rows], initial=overall)
    return np.asarray(np.clip(steps, floor, ceiling)[cells])


def calibrate_propensity(
    propensity: Floats, treatment: Codes, weight: Floats, clusters: Ints | None
) -> Floats:
    """Calibrate each arm against all the others."""

    def chances(arm: int) -> Floats:
        return calibrate_chances(logit(propensity[:, arm]), treatment == arm, weight, clusters)

    if propensity.shape[1] == 2:
        return for_both_arms(chances(1))
    each = np.array([chances(arm) for arm in range(propensity.shape[1])]).T
    return np.asarray(each / each.sum(axis=1, keepdims=True))
