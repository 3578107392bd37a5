"""Counts the clusters that stand behind each point's bounds."""

import numpy as np

from catebounds._input.levels import split_by_level
from catebounds._input.propensities import own_probability
from catebounds._kernel.effect import UNLIMITED
from catebounds._kernel.fit import KernelFit
from catebounds._kernel.statistic import Statistic
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._types import Floats

# More clusters are summed in this many random blocks, which matters only where they are plenty.
_BLOCKS = 128


def effective_clusters(fit: KernelFit, statistic: Statistic, execution: Execution) -> Floats | None:
    """Give Kish's effective number of clusters near each point, in the arm that has fewer."""
    sampling, arms = fit.sampling, statistic.arms
    if (count := sampling.count_clusters()) is None:
        return None
    counted = np.flatnonzero(sampling.weight > 0)
    blocks, weight = np.zeros((len(sampling.weight), 1)), np.zeros(len(sampling.weight))
    blocks[counted, 0] = sampling.shuffled_units(counted) % _BLOCKS
    own = own_probability(fit.propensity, fit.study.treatment)[counted]
    weight[counted] = sampling.relative_weight[counted] * (own.min() / own)

    (x, codes, _), quiet = statistic.points, execution.quiet()
    sums = np.zeros((2, 2, len(x)))  # of the blocks' masses and of their squares, for each arm
    for arm, (y, orders) in enumerate(arms.outcomes):
        kernel = (arms.method.kernel, statistic.terms[0][1][arm].tolist(), ())
        for level, points in split_by_level(codes).items():
            for rows in split_by_level(blocks, orders[level]).values() if level in orders else ():
                core = native.Arm(arms.x, y, None, weight, rows, 1, *kernel, execution.threads)
                mass = native.bounds((core,), x[points], [], False, None, UNLIMITED, *quiet)[3]
                sums[:, arm, points] += mass, mass**2
    # Far from every row the masses underflow, and the nearest row's cluster decides alone.
    inverse = np.divide(sums[1], sums[0] ** 2, out=np.ones_like(sums[1]), where=sums[1] > 1e-290)
    # Two clusters share a block by chance, which adds as much to the inverse.
    shared = max(1 / _BLOCKS - 1 / count, 0)
    return np.asarray(1 / np.maximum(inverse.max(axis=0) - shared, 1 / count))
