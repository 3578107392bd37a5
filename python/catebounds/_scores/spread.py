"""Fits how an arm's outcomes lie about their mean."""

from collections.abc import Callable

import numpy as np

from catebounds._sampling.design import Sampling
from catebounds._scores.shapes import Distribution, fit_shapes
from catebounds._types import Flags, Floats

# Cross-fits values on the marked rows, and gives every row's mean, or its log-odds if binary.
CrossFit = Callable[[Floats, Flags, bool], Floats]

# With this share of outcomes at the least value, as earnings and costs have, that is their floor.
_MASS_AT_FLOOR = 0.05
# As a share of the arm's mean spread. A row of almost no spread would have a huge residual.
_LEAST_SPREAD = 0.1


def fit_distribution(
    sampling: Sampling, y: Floats, mean: Floats, own: Flags, cross_fit: CrossFit
) -> Distribution:
    """Fit to the arm's `own` rows, given every row's held-out mean."""
    least = sampling.study.outcome_range[0]
    floor, location = None, mean
    if np.count_nonzero(y[own] == least) > max(_MASS_AT_FLOOR * own.sum(), 2):
        # Scaling about the floor keeps that mass in one place, where a quantile can find it.
        floor, location, spread = least, np.full(len(y), least), mean - least
    else:
        sizes = np.abs(y - mean)
        spread = cross_fit(np.minimum(sizes, np.quantile(sizes[own], 0.99)), own, False)
    spread = np.maximum(spread, _LEAST_SPREAD * spread[own].mean() or 1.0)
    z, weight = (y - location) / spread, sampling.weight * own
    return Distribution(floor, spread, fit_shapes(z, mean, spread, weight, sampling.folds()))
