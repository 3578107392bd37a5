"""Fits how an arm's outcomes lie about their mean. docs/shapes.md has the method."""

from typing import NamedTuple

import numpy as np

from catebounds._sampling.design import Sampling
from catebounds._sampling.folds import FOLDS
from catebounds._scores.forms import Arm, CrossFit, Form, list_forms
from catebounds._scores.pinball import LEAST_ROWS, inner_losses
from catebounds._scores.shapes import Distribution, Shapes, equal_slices
from catebounds._types import Flags, Floats, Ints

# The tables' error is of second order, so more rows than this would only cost time.
_MAX_ROWS = 20_000
_ROWS_PER_BIN = 50
_MAX_DEPTH = 5  # 32 bins in each of the five folds still number their tables in a byte
_MAX_ATOMS = 1024
_ALL_ATOMS = 40 * _MAX_ATOMS  # each new Gamma reads them all


class _Residuals(NamedTuple):
    """The sampled rows under one form, in ascending order of z."""

    z: Floats
    weight: Floats
    fold: Ints
    place: Ints  # the finest bin
    edges: Floats  # between the finest bins


def fit_distribution(
    sampling: Sampling, y: Floats, mean: Floats, own: Flags, cross_fit: CrossFit
) -> Distribution:
    """Fit to the arm's `own` rows, given every row's held-out mean.

    Each fold takes the form and the number of bins that predict best among the other folds.
    """
    folds = sampling.folds()
    every = folds.order[own[folds.order]]
    rows = every[:: -(-len(every) // _MAX_ROWS)]
    depth = int(np.clip(np.log2(len(rows) / _ROWS_PER_BIN), 0, _MAX_DEPTH))
    forms = list_forms(
        Arm(y, mean, folds.fold, every, rows, cross_fit), sampling.study.outcome_range
    )
    seen, fold, weight = (v[rows] for v in (y, folds.fold, sampling.weight))
    weight = weight / weight.max()

    def standardise(form: Form) -> _Residuals:
        spread, along = form.spread(rows), form.along[rows]
        z = (seen - np.broadcast_to(form.location, len(y))[rows]) / spread
        edges = np.sort(along)[len(rows) * np.arange(1, 2**depth) // 2**depth]
        order = np.argsort(z)
        # A row's loss is in proportion to its spread, and so is its say in a table.
        say = weight * spread
        return _Residuals(z[order], say[order], fold[order], _places(edges, along[order]), edges)

    residuals = [standardise(form) for form in forms]
    losses = np.stack([inner_losses(*each[:4], depth) for each in residuals], axis=2)
    losses = losses.reshape(FOLDS, -1)
    # Of equal losses the first wins, so that rounding does not choose.
    best = (losses <= losses.min(axis=1, keepdims=True) + 1e-9 * np.abs(losses[:, :1])).argmax(1)
    levels, chosen = np.divmod(best, len(forms))

    count = max(min(len(rows) >> levels.min(), _MAX_ATOMS, _ALL_ATOMS // (2**levels).sum()), 2)
    spread, table = np.empty(len(y)), np.empty(len(y), np.uint8)
    atoms: list[Floats] = []
    for k in range(FOLDS):
        form, found, step = forms[chosen[k]], residuals[chosen[k]], 2 ** (depth - levels[k])
        inside = np.flatnonzero(folds.fold == k)
        spread[inside] = form.spread(inside)
        table[inside] = (2**levels)[:k].sum() + _places(
            found.edges[step - 1 :: step], form.along[inside]
        )
        atoms.append(_tables(found, k, step, count))
    locations = [forms[j].location for j in chosen]
    anchors = np.repeat([np.nan if np.ndim(each) else each for each in locations], 2**levels)
    centre = None
    for k, each in enumerate(locations):
        if isinstance(each, np.ndarray) and each is not mean:
            centre = np.where(folds.fold == k, each, mean if centre is None else centre)
    return Distribution(None, spread, Shapes(np.vstack(atoms), table, anchors, centre))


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
