"""Folds for cross-fitting."""

import numpy as np

from catebounds._types import Flags, Ints

FOLDS = 5

Splits = list[tuple[Ints, Ints]]


def deal(units: Ints, arms: Ints, strata: Ints | None, seed: int, count: int) -> Ints:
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
    dealt = np.empty(len(order), np.int64)
    dealt[order] = np.arange(len(order)) % count
    return dealt[units]


class Folds:
    """Each row's fold, and the rows in an order that depends on their data alone."""

    def __init__(self, order: Ints, fold: Ints, seed: int) -> None:
        self.order, self.fold, self._seed = order, fold, seed

    def splits(self, usable: Flags) -> Splits:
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
