"""Calibrates held-out probabilities against what happened, so that no row gets an unfounded weight.

Isotonic regression finds the most extreme values that the data bear out. Between those limits
its steps would only add noise, so there the map is a line on the log-odds (Platt scaling).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit
from sklearn.isotonic import isotonic_regression

from catebounds._data.target import EVERYONE, Target
from catebounds._data.treatment import for_both_arms
from catebounds._runtime.types import Bools, Codes, Floats, Ints

# Log-odds are pooled in cells this wide, so that rounding errors order no rows.
_CELL = 1 / 32
_REACH = 10
# The most extreme probability rests on at least this many independent units.
_END_UNITS = 2
# The prior precision of the line's level and of its slope, about those of the model itself.
_PRIOR = np.array([0.01, 4.0])
_STEPS = 8
# A classifier's risks are left alone unless their total is off by so many standard errors.
_MISCALIBRATED = 4


def design_effect(errors: Floats, weight: Floats, clusters: Ints | None) -> float:
    """Give how many rows make one independent unit, for the weighted sum of these errors."""
    if clusters is None:
        return 1.0
    parts = errors * (weight / weight.max())
    return max(float(np.sum(np.bincount(clusters, parts) ** 2) / (np.sum(parts**2) or 1)), 1.0)


class Recalibration(NamedTuple):
    """A line on the log-odds, within limits on the probability."""

    level: float
    slope: float
    middle: float
    limits: tuple[float, float]

    def __call__(self, log_odds: Floats) -> Floats:
        """Give the calibrated probabilities."""
        line = self.level + self.slope * (np.clip(log_odds, -_REACH, _REACH) - self.middle)
        return np.asarray(np.clip(expit(line), *self.limits))


def fit_recalibration(
    log_odds: Floats, flags: Bools, weight: Floats, clusters: Ints | None, target: Target = EVERYONE
) -> Recalibration:
    """Calibrate the probability of being flagged. To a target, the flagged rows are arm 1."""
    log_odds, weight = np.clip(log_odds, -_REACH, _REACH), weight / weight.max()
    cells = np.rint((log_odds + _REACH) / _CELL).astype(np.intp)
    totals = np.bincount(cells, weight)
    used = np.flatnonzero(totals)
    shares, centres = (
        np.bincount(cells, weight * v)[used] / totals[used] for v in (flags, log_odds)
    )
    steps = np.zeros(len(totals))
    steps[used] = isotonic_regression(shares, sample_weight=totals[used])
    unit = design_effect(flags - steps[cells], weight, clusters)

    overall = float(np.average(shares, weights=totals[used]))
    flagged, others = (np.bincount(cells, own & (weight > 0))[used] for own in (flags, ~flags))
    # A weight of up to twice the usual one does no harm, and capping it would leave a bias.
    floor = np.min(steps[used][np.cumsum(flagged) >= _END_UNITS * unit], initial=overall / 2)
    is_borne_out = np.cumsum(others[::-1])[::-1] >= _END_UNITS * unit
    ceiling = np.max(steps[used][is_borne_out], initial=(1 + overall) / 2)
    # A target's own rows get no weights to cap, and a limit would lift those of people unlike them.
    limits = (0.0 if target.is_arm(1) else floor, 1.0 if target.is_arm(0) else ceiling)

    units = totals[used] * totals.sum() / np.sum(weight**2) / unit
    middle = np.average(centres, weights=units)
    level, slope = _fit_line(centres - middle, shares, units, overall, limits)
    return Recalibration(level, slope, float(middle), limits)


def calibrated_risks(risks: Floats, events: Bools, weight: Floats, clusters: Ints | None) -> Floats:
    """Mend held-out risks that are plainly off, as class weights or resampling leave them.

    `weight` is zero for the rows whose events these risks are not about.
    """
    weight = weight / weight.max()
    errors = weight * (events - risks)
    variance = max(errors @ errors, weight**2 @ (risks * (1 - risks)))
    centred = events - risks - errors.sum() / weight.sum()
    variance *= design_effect(centred, weight, clusters)
    if errors.sum() ** 2 <= _MISCALIBRATED**2 * variance or np.ptp(1 * events[weight > 0]) == 0:
        return risks
    return fit_recalibration(logit(risks), events, weight, clusters)(logit(risks))


def _fit_line(
    x: Floats, shares: Floats, units: Floats, overall: float, limits: tuple[float, float]
) -> Floats:
    """Fit logit(share) = level + slope x by Newton's method, from a flat line.

    The later steps leave out the cells beyond the limits, whose values the line does not set.
    """
    basis, flat = np.array([np.ones(len(x)), x]), np.array([logit(overall), 0.0])
    line = flat
    for step in range(2 * _STEPS):
        fitted = expit(line @ basis)
        counts = units * ((step < _STEPS) | ((fitted >= limits[0]) & (fitted <= limits[1])))
        hessian = (basis * counts * fitted * (1 - fitted)) @ basis.T + np.diag(_PRIOR)
        gradient = basis @ (counts * (shares - fitted)) - _PRIOR * (line - [flat[0], 1])
        change = np.linalg.solve(hessian, gradient)
        line = line + change / max(1, np.abs(change).max())
    return line if line[1] > 0 else flat


def fit_recalibrations(
    propensity: Floats, treatment: Codes, weight: Floats, clusters: Ints | None, target: Target
) -> dict[int, Recalibration]:
    """Calibrate each arm against all the others. Of two arms, the treated one does for both."""
    count = propensity.shape[1]
    return {
        arm: fit_recalibration(
            logit(propensity[:, arm]), treatment == arm, weight, clusters, target
        )
        for arm in ([1] if count == 2 else range(count))
    }


def recalibrate(propensity: Floats, maps: dict[int, Recalibration]) -> Floats:
    """Apply what `fit_recalibrations` gave."""
    each = [calibrated(logit(propensity[:, arm])) for arm, calibrated in maps.items()]
    if len(each) == 1:
        return for_both_arms(each[0])
    matrix = np.array(each).T
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))
