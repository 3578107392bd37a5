"""Says which rows are independent. Whatever counts, splits, holds out or tests rows asks here."""

from functools import cached_property

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._input.levels import canonical_order
from catebounds._input.study import Study
from catebounds._sampling.clusters import (
    by_first_row,
    cluster_strata,
    finest_levels,
    nested_covariates,
    treated_together,
    treatment_units,
)
from catebounds._sampling.folds import FOLDS, Folds, deal
from catebounds._sampling.order import arm_ranks, row_order
from catebounds._types import Codes, Floats, Ints

_FEW_CLUSTERS = 20


class Sampling:
    """A study's weights and clusters, and the folds that follow from them.

    If `symmetric`, folds also ignore what the arms and the clusters are called. `as_format_2`
    repeats the splits of a model that was stored in that format, so that it keeps its answers.
    """

    def __init__(
        self, study: Study, seed: int, symmetric: bool = False, as_format_2: bool = False
    ) -> None:
        self.study, self.seed, self.symmetric = study, seed, symmetric
        self._as_format_2 = as_format_2
        self._folds: dict[int, Folds] = {}

    @cached_property
    def weight(self) -> Floats:
        """The sample weights, with ones if there are none."""
        return self.study.weight_or_ones

    @cached_property
    def relative_weight(self) -> Floats:
        """The weights over their mean, so that they count rows whatever their own scale."""
        return np.asarray(self.weight / self.weight[self.weight > 0].mean())

    @cached_property
    def least_weight(self) -> float:
        """The least positive relative weight."""
        return 1.0 if self.study.weight is None else self.relative_weight[self.weight > 0].min()

    @cached_property
    def order(self) -> Ints:
        """The rows, in an order that depends on their data alone."""
        if self._as_format_2:
            return canonical_order(self.study.outcome, self.study.covariates, self._arms[:, None])
        return row_order(self.study, self._arms)

    @cached_property
    def clusters(self) -> Ints | None:
        """Each row's cluster, numbered from 0."""
        groups = self.study.groups
        if groups is None or self._as_format_2 or not self.symmetric:
            return groups
        numbered = np.zeros(len(groups), np.int64)
        numbered[self._counted] = by_first_row(groups[self._counted])
        return numbered

    @cached_property
    def nested(self) -> tuple[int, ...]:
        """The covariates that name the clusters, or parts of them, as a site or a ward does."""
        return () if self.clusters is None else nested_covariates(self.study, self.clusters)

    @cached_property
    def splits_clusters(self) -> bool:
        """Whether folds cut through the clusters, as they must to learn a nested covariate.

        Errors still sum over whole clusters. Clusters that are treated whole stay whole, and so do
        any finer units of treatment that the covariates reveal.
        """
        return bool(self.nested) and not (self.treats_clusters or self._as_format_2)

    @cached_property
    def treats_clusters(self) -> bool:
        """Whether whole clusters were treated."""
        rows = self._counted if self.clusters is not None else None
        return rows is not None and treated_together(self.units(rows), self.study.treatment[rows])

    def units(self, rows: Ints) -> Ints:
        """Label these rows by their independent unit: their cluster, or themselves."""
        return np.arange(len(rows)) if self.clusters is None else self.clusters[rows]

    def shuffled_units(self, rows: Ints) -> Ints:
        """Label the independent units of these rows at random, from 0."""
        labels = self.units(rows)
        if self.clusters is None and not self._as_format_2:
            labels = np.argsort(self.order)[rows]
        distinct, units = np.unique(labels, return_inverse=True)
        return np.asarray(np.random.default_rng(self.seed).permutation(len(distinct))[units])

    def folds(self, repeat: int = 0) -> Folds:
        """Give the folds of one cross-fit."""
        if repeat not in self._folds:
            seed = self.seed + 2 * repeat
            fold = np.zeros(len(self.order), np.int64)
            fold[self._counted] = self._deal(self.splits_clusters, seed, FOLDS)
            self._folds[repeat] = Folds(self.order, fold, seed)
        return self._folds[repeat]

    def halves(self) -> tuple[Ints, Ints]:
        """Give the rows that may learn a rule, and the independent rows that judge it."""
        half = self._deal(False, self.seed + 1, 2)
        return self._counted[half == 0], self._counted[half == 1]

    def count_clusters(self) -> int | None:
        """Count any clusters behind an interval, and warn if they are few."""
        if self.clusters is None:
            return None
        count = int(np.count_nonzero(np.bincount(self.clusters, self.weight)))
        if count < _FEW_CLUSTERS:
            warn(
                f"groups has only {count} clusters. Confidence bounds are widened for that, but "
                f"with fewer than about {_FEW_CLUSTERS} they may still hold a little less often "
                "than their level says.",
                DataWarning,
            )
        return count

    @property
    def _arms(self) -> Ints:
        ranks = arm_ranks(self.study) if self.symmetric else np.arange(len(self.study.arms))
        return ranks[self.study.treatment]

    @property
    def _counted(self) -> Ints:
        """The rows of positive weight, in order."""
        return self.order if self.study.weight is None else self.order[self.weight[self.order] > 0]

    def _deal(self, within_clusters: bool, seed: int, count: int) -> Ints:
        study, rows, strata = self.study, self._counted, None
        units = np.arange(len(rows))
        if self.clusters is not None and within_clusters:
            strata = finest_levels(study, self.nested, self.clusters, rows)
            units = treatment_units(study, strata, rows)
        elif self.clusters is not None:
            labels = self.clusters[rows]
            units = by_first_row(labels) if self.symmetric else np.unique(labels, False, True)[1]
            strata = None if self._as_format_2 else cluster_strata(study, units, rows)
        fold, arms = deal(units, self._arms[rows], strata, seed, count), study.treatment[rows]
        if strata is not None and not within_clusters and min(_spread(fold, arms, count)) < 2:
            fold = deal(units, self._arms[rows], None, seed, count)
        for name, folds in zip(
            study.arm_names, _spread(fold, arms, count, len(study.arms)), strict=True
        ):
            if folds < 2:
                unset = ", or leave propensity_model and outcome_model unset" * (not self.symmetric)
                raise ValueError(
                    f"Cross-fitting needs {name} rows in at least two folds, and they fall in one. "
                    f"Use more rows or clusters{unset}."
                )
        return fold


def _spread(fold: Ints, arms: Codes, count: int, least: int = 0) -> list[int]:
    """Count the folds that hold each arm."""
    size = max(int(arms.max()) + 1, least)
    cells = np.bincount(arms.astype(np.int64) * count + fold, minlength=size * count)
    return list(np.count_nonzero(cells.reshape(size, count), axis=1))
