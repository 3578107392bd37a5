"""Judges tables of residuals by their pinball loss, which is what the bounds exceed sharp by."""

import math
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._sampling.folds import FOLDS
from catebounds._types import Floats, Ints

# A bin with fewer rows to learn from takes the table of all bins together.
LEAST_ROWS = 15
# The quantiles that Gammas of 1.5 and 4 need.
_SHARES = np.array([0.2, 0.4, 0.6, 0.8])
_GRID = 48
_PAIRS = np.array(list(combinations(range(FOLDS), 2))).T


def inner_losses(z: Floats, weight: Floats, fold: Ints, place: Ints, depth: int) -> Floats:
    """Give each fold's loss with 1, 2, 4 ... 2^depth bins, from the other folds alone.

    Each other fold is predicted by the quantiles of the remaining three. `z` is sorted, and
    `place` is each row's bin among the finest. Quantiles are taken on a grid, so that every
    loss follows from one histogram.
    """
    grid = np.unique(z[np.round(np.linspace(0, len(z) - 1, _GRID + 1)).astype(np.intp)])
    cell = np.repeat(np.arange(len(grid)), np.diff(np.searchsorted(z, grid, "right"), prepend=0))
    shape = (FOLDS, 2**depth, len(grid))
    group = fold * shape[1] + place
    cell += group * len(grid)
    sums = [np.bincount(cell, each, math.prod(shape)) for each in (weight, weight * z)]
    mass, moment = _with_coarser(np.reshape(sums, (2, *shape)).cumsum(axis=3))
    rows = _with_coarser(np.bincount(group, minlength=FOLDS * shape[1]).reshape(*shape[:2], 1))

    # Axes: the pair of folds left out, the bin, and then the grid or the share.
    learnt, known = (each.sum(axis=0) - each[_PAIRS[0]] - each[_PAIRS[1]] for each in (mass, rows))
    # The slack keeps rounding from deciding where the mass reaches a share exactly.
    wanted = learnt[:, :, -1:] * (_SHARES - 1e-9)
    at = (learnt[:, :, None] >= wanted[..., None]).argmax(axis=3)
    at = np.where(known >= LEAST_ROWS, at, at[:, :1])
    # Each fold of a pair in turn judges, for the other one.
    start, q = np.arange(0, mass.size, len(grid)).reshape(FOLDS, -1, 1)[_PAIRS], grid[at]
    whole, below = (moment.take(k) - q * mass.take(k) for k in (start + len(grid) - 1, start + at))
    judged = (_SHARES * whole - below).sum(axis=3) * (known[:, 0] > 0)
    losses = np.zeros((FOLDS, mass.shape[1]))
    np.add.at(losses, _PAIRS[::-1], judged)
    return np.add.reduceat(losses, 2 ** np.arange(depth + 1) - 1, axis=1)


def _with_coarser(finest: NDArray[Any]) -> NDArray[Any]:
    """Along the last axis but one, list one bin, then two, and so on up to the finest."""
    levels = [finest]
    while levels[0].shape[-2] > 1:
        levels.insert(0, levels[0][..., ::2, :] + levels[0][..., 1::2, :])
    return np.concatenate(levels, axis=-2)
