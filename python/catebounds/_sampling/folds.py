"""Folds for cross-fitting."""

import numpy as np

from catebounds._input.levels import canonical_order
from catebounds._input.study import Study
from catebounds._types import Flags, Ints

FOLDS = 5

Splits = list[tuple[Ints, Ints]]


class Folds:
    """Seeded folds that keep clusters whole, balance the arms and ignore the rows' order.

    If `symmetric`, they also ignore what the arms are called, and which is the control.
    """

    def __init__(
        self, study: Study, seed: int, symmetric: bool = False, count: int = FOLDS
    ) -> None:
        self._seed = seed
        arms = (arm_ranks(study) if symmetric else np.arange(len(study.arms)))[study.treatment]
        self.order = canonical_order(study.outcome, study.covariates, arms[:, None])
        counted = self.order[study.weight_or_ones[self.order] > 0]
        units = np.arange(len(counted)) if study.groups is None else study.groups[counted]
        _, first, units = np.unique(units, return_index=True, return_inverse=True)
        if symmetric:  # nor what the clusters are called
            units = np.argsort(np.argsort(first))[units]
        mean_arm = np.bincount(units, arms[counted]) / np.bincount(units)
        # Dealing the units in order of their mean arm balances the arms.
        shuffled = np.random.default_rng(seed).permutation(len(mean_arm))
        dealt = np.empty(len(shuffled), np.int64)
        dealt[np.lexsort([shuffled, mean_arm])] = np.arange(len(dealt)) % count
        self.fold = np.zeros(len(study.outcome), np.int64)
        self.fold[counted] = dealt[units]
        for arm, name in enumerate(study.arm_names):
            if len(np.unique(dealt[units][study.treatment[counted] == arm])) < 2:
                unset = ", or leave propensity_model and outcome_model unset" * (not symmetric)
                raise ValueError(
                    f"Cross-fitting needs {name} rows in at least two folds, and they fall in one. "
                    f"Use more rows or clusters{unset}."
                )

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


def arm_ranks(study: Study) -> Ints:
    """Rank the arms by their data alone, with 0 for the largest."""
    count = len(study.arms)
    totals = [np.nan_to_num(values) for values in (study.covariates[:, 0], study.outcome)]
    keys = [np.bincount(study.treatment, values, count) for values in totals]
    return np.argsort(np.lexsort([*keys, -np.bincount(study.treatment, minlength=count)]))
