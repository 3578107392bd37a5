"""The limit of the estimator for an arm whose outcomes are a mixture of unit normals."""

import numpy as np
from scipy.special import ndtr

from catebounds._types import Floats


def upper_mean(shares: Floats, means: Floats, odds: Floats, gamma: float) -> Floats:
    """Give the upper bound at each point. The arrays have a row per point and a column per normal.

    The bound is the root, in t, of

        sum_k share_k [(1 + G r_k) E(Y_k - t)+  -  (1 + r_k / G) E(t - Y_k)+]
    """
    low, high = means.min(axis=1) - 10, means.max(axis=1) + 10
    for _ in range(55):
        middle = (low + high) / 2
        z = means - middle[:, None]
        excess = z * ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        pull = shares * ((1 + gamma * odds) * excess - (1 + odds / gamma) * (excess - z))
        is_below = pull.sum(axis=1) > 0
        low, high = np.where(is_below, middle, low), np.where(is_below, high, middle)
    return np.asarray((low + high) / 2)
