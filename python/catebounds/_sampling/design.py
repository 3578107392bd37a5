"""Says which rows are independent. Whatever counts, splits, holds out or tests rows asks here."""

from functools import cached_property

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._input.study import Study
from catebounds._sampling.clusters import nested_covariates
from catebounds._sampling.folds import Folds
from catebounds._types import Floats, Ints

_FEW_CLUSTERS = 20


class Sampling:
    """A study's weights and clusters, and the folds that follow from them.

    If `symmetric`, folds also ignore what the arms are called, and which is the control.
    """

    def __init__(self, study: Study, seed: int, symmetric: bool = False) -> None:
        self.study, self.seed, self.symmetric = study, seed, symmetric
        self.clusters: Ints | None = study.groups
        self._folds: dict[int, Folds] = {}

    @cached_property
    def weight(self) -> Floats:
        """The sample weights, with ones if there are none."""
        return self.study.weight_or_ones

    @cached_property
    def nested(self) -> tuple[int, ...]:
        """The covariates that name the clusters, or parts of them, as a site or a ward does."""
        return () if self.clusters is None else nested_covariates(self.study, self.clusters)

    def units(self, rows: Ints) -> Ints:
        """Label these rows by their independent unit: their cluster, or themselves."""
        return np.arange(len(rows)) if self.clusters is None else self.clusters[rows]

    def folds(self, repeat: int = 0) -> Folds:
        """Give the folds of one cross-fit."""
        if repeat not in self._folds:
            self._folds[repeat] = Folds(self.study, self.seed + 2 * repeat, self.symmetric)
        return self._folds[repeat]

    def halves(self) -> tuple[Ints, Ints]:
        """Give the rows that may learn a rule, and the independent rows that judge it."""
        halves = Folds(self.study, self.seed + 1, symmetric=True, count=2)
        rows = halves.order[self.weight[halves.order] > 0]
        return rows[halves.fold[rows] == 0], rows[halves.fold[rows] == 1]

    def count_clusters(self) -> int | None:
        """Count any clusters behind an interval, and warn if they are few."""
        if self.clusters is None:
            return None
        count = int(np.count_nonzero(np.bincount(self.clusters, self.weight)))
        if count < _FEW_CLUSTERS:
            warn(
                f"groups has only {count} clusters, and uncertainty is understated with fewer than "
                f"about {_FEW_CLUSTERS}. Read the confidence bounds as optimistic.",
                DataWarning,
            )
        return count
