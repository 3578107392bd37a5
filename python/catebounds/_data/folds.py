"""Assigns rows to folds by their data alone.

The order of rows and columns, names, labels and units all play no part.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from catebounds._data.study import Study
from catebounds._runtime.types import Bools, Floats, Ints

FOLDS = 5

Splits = list[tuple[Ints, Ints]]


def assign_folds(units: Ints, arms: Ints, strata: Ints | None, seed: int, count: int) -> Ints:
    """Give each row's fold. Units stay whole, and each stratum and arm is spread evenly.

    Units are numbered from 0, and each lies within one stratum.
    """
    keys = [np.bincount(units, arms) / np.bincount(units)]
    if strata is not None:
        keys.append(np.bincount(units, strata) / np.bincount(units))
    shuffled = np.random.default_rng(seed).permutation(len(keys[0]))
    order = np.empty_like(shuffled)
    order[shuffled] = np.arange(len(shuffled))
    for key in keys:
        order = order[np.argsort(key[order], kind="stable")]
    fold = np.empty(len(order), np.int64)
    fold[order] = np.arange(len(order)) % count
    return fold[units]


class Folds:
    """Each row's fold, and the rows in an order that depends on their data alone."""

    def __init__(self, order: Ints, fold: Ints, seed: int) -> None:
        self.order, self.fold, self._seed = order, fold, seed

    def splits(self, usable: Bools) -> Splits:
        """Give, for each fold, the usable rows outside it and all the rows inside it.

        The first are shuffled: a model's own inner folds would otherwise be strata of the outcome.
        """
        fold, usable = self.fold[self.order], usable[self.order]
        splits = []
        for k in np.unique(fold):
            train = self.order[usable & (fold != k)]
            shuffled = np.random.default_rng(self._seed).permutation(len(train))
            splits.append((train[shuffled], self.order[fold == k]))
        return splits


def canonical_order(y: Floats, *others: Any) -> Ints:
    """Sort rows by y and then by the other matrices, so that input order plays no part."""
    order = np.argsort(y)
    if (np.diff(y[order]) > 0).all():
        return order
    return np.lexsort([*(column for matrix in others for column in matrix.T), y])


def arm_ranks(study: Study) -> Ints:
    """Rank the arms by their data alone, with 0 for the largest."""
    count, fields = len(study.arms), study.schema.fields
    first = min(range(len(fields)), key=lambda j: (bool(fields[j].levels), str(fields[j].name)))
    totals = [np.nan_to_num(values) for values in (study.covariates[:, first], study.outcome)]
    keys = [np.bincount(study.treatment, values, count) for values in totals]
    return np.argsort(np.lexsort([*keys, -np.bincount(study.treatment, minlength=count)]))


def row_order(study: Study, arms: Ints) -> Ints:
    """Sort by the outcome. The arm, the covariates, the weight and the cluster break ties."""
    if study.order is not None:
        return study.order
    ranking = _Ranking(study.outcome)
    if ranking.refine(arms):
        for key in _covariate_keys(study, ranking.ranks()):
            if not ranking.refine(key):
                break
    if study.weight is not None:
        ranking.refine(study.weight)
    if study.groups is not None:  # a cluster is known by the rows that it holds
        ranks = ranking.ranks()
        for power in (0, 1, 2):
            ranking.refine(np.bincount(study.groups, ranks**power)[study.groups])
        ranking.refine(study.groups)
    return ranking.order


def oriented(study: Study) -> Study:
    """Give a two-valued outcome the same order whichever way round it was coded.

    The rarer value goes last. If neither is rarer, the arms' sizes decide, or else a covariate.
    """
    if (values := study.binary_values) is None:
        return study
    rows, fields = study.counted, study.schema.fields
    signs = np.where(study.outcome[rows] == values[1], 1.0, -1.0)
    sizes = np.bincount(study.treatment)[study.treatment[rows]]
    by_name = sorted(
        range(len(fields)), key=lambda j: (bool(fields[j].levels), str(fields[j].name))
    )
    columns = (np.nan_to_num(study.covariates[rows, j]) for j in by_name)
    for key in chain([np.ones(len(signs)), sizes], columns):
        if abs(total := np.sum(signs * key)) > 1e-12 * np.abs(key).sum():
            return replace(study, outcome=-study.outcome) if total > 0 else study
    return study


class _Ranking:
    """Sorts by one key after another, each time only the rows that still tie."""

    def __init__(self, key: Floats) -> None:
        key = np.nan_to_num(key, nan=np.inf)
        self.order: Ints = np.argsort(key)
        key = key[self.order]
        self._is_new = np.r_[True, key[1:] != key[:-1]]

    def ranks(self) -> Floats:
        ranks = np.empty(len(self.order))
        ranks[self.order] = np.cumsum(self._is_new)
        return ranks

    def refine(self, key: Floats | Ints) -> bool:
        """Break ties by this key, and tell whether any are left."""
        tied = np.flatnonzero(~(self._is_new & np.r_[self._is_new[1:], True]))
        if len(tied) == 0:
            return False
        rows, runs = self.order[tied], np.cumsum(self._is_new[tied])
        values = np.nan_to_num(key[rows], nan=np.inf, copy=False)
        # Few runs fit a small type, whose stable sort takes linear time.
        within = np.argsort(values)
        within = within[
            np.argsort(runs.astype(np.min_scalar_type(runs[-1]))[within], kind="stable")
        ]
        self.order[tied], values = rows[within], values[within]
        self._is_new[tied[1:]] |= values[1:] != values[:-1]
        return not self._is_new.all()


def _covariate_keys(study: Study, ranks: Floats) -> Iterator[Floats]:
    """Give the covariates, signed and ordered by their correlation with the ranks so far."""
    counted = slice(None) if study.weight is None else study.weight > 0
    ranks = ranks[counted] - ranks[counted].mean()
    fields, found = study.schema.fields, []

    def numbers(j: int) -> Floats:
        if not fields[j].levels:
            return study.covariates[:, j]
        codes, count = study.covariates[:, j].astype(np.intp), len(fields[j].levels)
        sums = [np.bincount(codes[counted], ranks**power, count).round(6) for power in (3, 2, 1, 0)]
        return np.argsort(np.lexsort(sums)).astype(float)[codes]

    for j, field in enumerate(fields):
        values = numbers(j)[counted]
        values = values - np.mean(values, where=~np.isnan(values))
        values = np.nan_to_num(values, copy=False) / (np.abs(values).max() or 1)
        size = np.sqrt((values @ values) * (ranks @ ranks)) or 1
        correlation = round(float(values @ ranks / size), 9)
        found.append((-abs(correlation), str(field.name), j, -1.0 if correlation < 0 else 1.0))
    for *_, j, sign in sorted(found):
        yield sign * numbers(j)
