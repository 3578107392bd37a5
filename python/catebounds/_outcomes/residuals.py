"""Fits how an arm's outcomes lie about their mean. docs/shapes.md has the method."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from catebounds._data.folds import FOLDS
from catebounds._data.sampling import Sampling
from catebounds._learners.crossfit import FoldModels, HeldOut
from catebounds._outcomes.continuous import Distribution, Shapes
from catebounds._outcomes.forms import ArmOutcomes, Standardisation, list_forms
from catebounds._runtime.types import Bools, Floats, Ints

# The tables' error is of second order, so more rows than this would only cost time.
_MAX_ROWS = 20_000
_ROWS_PER_BIN = 50
_MAX_DEPTH = 5  # 32 bins in each of the five folds still number their tables in a byte
_MAX_ATOMS = 1024
_ALL_ATOMS = 40 * _MAX_ATOMS  # each new Gamma reads them all

# A bin with fewer rows to learn from takes the table of all bins together.
LEAST_ROWS = 15
# The quantiles that Gammas of 1.5 and 4 need.
_SHARES = np.array([0.2, 0.4, 0.6, 0.8])
_GRID = 48
_PAIRS = np.array(list(combinations(range(FOLDS), 2))).T


class _Residuals(NamedTuple):
    """The sampled rows under one form, in ascending order of z."""

    z: Floats
    weight: Floats
    fold: Ints
    place: Ints  # the finest bin
    edges: Floats  # between the finest bins


@dataclass(frozen=True, eq=False)
class ResidualModel:
    """Each fold's form and bins, and the tables of residuals. It holds no training row."""

    forms: tuple[Standardisation, ...]
    edges: tuple[Floats, ...]  # between a fold's bins, along its form's index
    atoms: Floats  # as in `Shapes`: the tables of each fold in turn

    def predict(self, rows: HeldOut, mean: Floats) -> Distribution:
        """Give the distribution of these rows' outcomes, from their held-out means."""
        spread, table = np.empty(len(rows)), np.empty(len(rows), np.uint8)
        centre = mean.copy() if any(form.quiet for form in self.forms) else None
        anchors: list[float] = []
        for k, (form, edges) in enumerate(zip(self.forms, self.edges, strict=True)):
            inside = np.flatnonzero(rows.folds[0] == k)
            spread[inside] = form.spread(rows, mean, inside)
            table[inside] = len(anchors) + _places(edges, form.index(rows, mean, inside))
            anchors += [np.nan if form.anchor is None else form.anchor] * (len(edges) + 1)
            if centre is not None and form.quiet:
                centre[inside] = form.location(rows, mean, inside)
        return Distribution(spread, Shapes(self.atoms, table, np.array(anchors), centre))


def fit_residuals(
    sampling: Sampling,
    y: Floats,
    mean: Floats,
    own: Bools,
    held_out: HeldOut,
    *,
    cross_fit: Callable[..., FoldModels],
) -> ResidualModel:
    """Fit to the arm's `own` rows, given every row's held-out mean.

    Each fold takes the form and the number of bins that predict best among the other folds.
    """
    folds = sampling.folds()
    every = folds.order[own[folds.order]]
    rows = every[:: -(-len(every) // _MAX_ROWS)]
    depth = int(np.clip(np.log2(len(rows) / _ROWS_PER_BIN), 0, _MAX_DEPTH))
    arm = ArmOutcomes(y, mean, held_out, own=every, sample=rows, cross_fit=cross_fit)
    forms = list_forms(arm, sampling.study.outcome_range)
    seen, fold, weight = y[rows], folds.fold[rows], sampling.weight[rows]
    weight = weight / weight.max()

    def standardise(form: Standardisation) -> _Residuals:
        spread, index = form.spread(held_out, mean, rows), form.index(held_out, mean, rows)
        z = (seen - form.location(held_out, mean, rows)) / spread
        edges = np.sort(index)[len(rows) * np.arange(1, 2**depth) // 2**depth]
        order = np.argsort(z)
        # A row's loss is in proportion to its spread, and so is its say in a table.
        say = weight * spread
        return _Residuals(z[order], say[order], fold[order], _places(edges, index[order]), edges)

    residuals = [standardise(form) for form in forms]
    losses = np.stack([inner_losses(*each[:4], depth) for each in residuals], axis=2)
    losses = losses.reshape(FOLDS, -1)
    # Of equal losses the first wins, so that rounding does not choose.
    best = (losses <= losses.min(axis=1, keepdims=True) + 1e-9 * np.abs(losses[:, :1])).argmax(1)
    levels, chosen = np.divmod(best, len(forms))

    count = max(min(len(rows) >> levels.min(), _MAX_ATOMS, _ALL_ATOMS // (2**levels).sum()), 2)
    edges, atoms = [], []
    for k in range(FOLDS):
        found, step = residuals[chosen[k]], 2 ** (depth - levels[k])
        edges.append(found.edges[step - 1 :: step])
        atoms.append(_tables(found, k, step, count))
    return ResidualModel(tuple(forms[j] for j in chosen), tuple(edges), np.vstack(atoms))


def _places(edges: Floats, along: Floats) -> Ints:
    """Give each row's bin. For many rows, counting the edges is quicker than a binary search."""
    if len(along) < 2000:
        return np.searchsorted(edges, along, "right")
    places = np.zeros(len(along), np.uint8)
    for edge in edges:
        places += along >= edge
    return places.astype(np.int64)


def _tables(residuals: _Residuals, fold: int, step: int, count: int) -> Floats:
    """Tabulate the residuals outside a fold, with `step` of the finest bins to a table."""

    def tabulate(rows: Ints, table: Ints) -> Floats:
        return equal_slices(residuals.z[rows], residuals.weight[rows], table, count)

    others = np.flatnonzero(residuals.fold != fold)
    others = others if len(others) else np.arange(len(residuals.z))
    place = (residuals.place[others] // step).astype(np.uint8)
    sizes = np.bincount(place, minlength=(len(residuals.edges) + 1) // step)
    atoms, is_full = np.empty((len(sizes), count)), sizes >= LEAST_ROWS
    if is_full.any():
        rows = others[np.argsort(place, kind="stable")][np.repeat(is_full, sizes)]
        atoms[is_full] = tabulate(rows, np.repeat(np.arange(is_full.sum()), sizes[is_full]))
    if not is_full.all():
        atoms[~is_full] = tabulate(others, np.zeros_like(others))
    return atoms


def equal_slices(z: Floats, weight: Floats, table: Ints, count: int) -> Floats:
    """Give the means of equal slices of each table's mass, which keep its tail means.

    Rows are sorted by table and then by z, and no table is empty.
    """
    share = weight / np.bincount(table, weight).take(table)
    mass, moment = np.zeros((2, len(z) + 1))
    share.cumsum(out=mass[1:])
    (share * z).cumsum(out=moment[1:])
    reached = np.interp(np.arange((table[-1] + 1) * count + 1) / count, mass, moment)
    return np.asarray(count * np.diff(reached).reshape(-1, count))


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
