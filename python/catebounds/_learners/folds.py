"""Folds for cross-fitting, and fitting users' scikit-learn models on them."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from catebounds._input.levels import canonical_order
from catebounds._input.study import Study
from catebounds._types import Flags, Floats, Ints

FOLDS = 5


class Folds:
    """Seeded folds that keep clusters whole, balance the arms and ignore the rows' order."""

    def __init__(self, study: Study, seed: int) -> None:
        self._order = canonical_order(study.outcome, study.covariates, study.treatment[:, None])
        counted = self._order[study.weight_or_ones[self._order] > 0]
        units = np.arange(len(counted)) if study.groups is None else study.groups[counted]
        units = np.unique(units, return_inverse=True)[1]
        treated_share = np.bincount(units, study.treatment[counted]) / np.bincount(units)
        # Dealing the units in order of their share of treated rows balances the arms.
        shuffled = np.random.default_rng(seed).permutation(len(treated_share))
        dealt = np.empty(len(shuffled), np.int64)
        dealt[np.lexsort([shuffled, treated_share])] = np.arange(len(dealt)) % FOLDS
        self._fold = np.zeros(len(study.outcome), np.int64)
        self._fold[counted] = dealt[units]
        for arm, name in enumerate(study.arm_names):
            if len(np.unique(dealt[units][study.treatment[counted] == arm])) < 2:
                raise ValueError(
                    f"Cross-fitting needs {name} rows in at least two folds, and they fall in one. "
                    "Use more rows or clusters, or leave propensity_model and outcome_model unset."
                )

    def splits(self, usable: Flags) -> list[tuple[Ints, Ints]]:
        """Give, for each fold, the usable rows outside it and all the rows inside it."""
        fold, usable = self._fold[self._order], usable[self._order]
        return [
            (self._order[usable & (fold != k)], self._order[fold == k]) for k in np.unique(fold)
        ]


def fit_clone(model: Any, x: Floats, y: Any, weight: Floats, seed: int) -> Any:
    """Fit a copy of the model. Any `random_state` left at None takes the seed."""
    model = clone(model)
    unseeded = [
        name
        for name, value in model.get_params().items()
        if name.rpartition("__")[2] == "random_state" and value is None
    ]
    model.set_params(**dict.fromkeys(unseeded, seed % 2**32))
    if (weight == 1).all():
        return model.fit(x, y)

    prefix, final = "", model
    while isinstance(final, Pipeline):
        prefix, final = f"{prefix}{final.steps[-1][0]}__", final.steps[-1][1]
    if has_fit_parameter(final, "sample_weight"):
        return model.fit(x, y, **{f"{prefix}sample_weight": weight})
    if (weight % 1 == 0).all() and weight.mean() <= 100:
        rows = np.repeat(np.arange(len(y)), weight.astype(np.intp))
        return model.fit(x[rows], y[rows])
    raise TypeError(
        f"{type(final).__name__}.fit takes no sample_weight, so it cannot use these weights. "
        "Choose a model that does."
    )
