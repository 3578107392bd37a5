"""The sampling design. Whatever counts, splits, holds out or tests rows asks here."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from catebounds._data.clusters import (
    by_first_row,
    cluster_strata,
    dense_codes,
    finest_levels,
    nested_covariates,
    treated_together,
    treatment_units,
)
from catebounds._data.folds import FOLDS, Folds, arm_ranks, assign_folds, oriented, row_order
from catebounds._data.slips import copied_rows, row_hashes
from catebounds._data.study import Study
from catebounds._runtime.messages import DataWarning, OverlapWarning, listing, warn
from catebounds._runtime.types import Codes, Floats, Ints

# A band's multipliers are drawn for this many random blocks of rows, or of clusters.
BLOCKS = 1000
_FEW_CLUSTERS = 20
# With fewer distinct rows, or more of each, identical rows are mostly different people.
_LEAST_DISTINCT, _MOST_COPIES = 100, 20

_LARGE_CELL = 10  # so many rows seldom share an arm by chance
_MATERIAL_SHARE = 0.1


class Sampling:
    """A study's weights and clusters, and the folds that follow from them.

    If `symmetric`, folds also ignore what the arms and the clusters are called. If `either_way`,
    they ignore which of an outcome's two values is the higher.
    """

    def __init__(
        self, study: Study, seed: int, symmetric: bool = False, either_way: bool = False
    ) -> None:
        self._sorted_by = oriented(study) if either_way else study
        self.study, self.seed, self.symmetric = study, seed, symmetric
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
        return row_order(self._sorted_by, self._arms)

    @cached_property
    def clusters(self) -> Ints | None:
        """Each row's cluster, numbered from 0."""
        groups = self.study.groups
        if groups is None or not self.symmetric:
            return groups
        numbered = np.zeros(len(groups), np.int64)
        numbered[self._counted] = by_first_row(groups[self._counted])
        return numbered

    @property
    def cluster_labels(self) -> Ints | None:
        """The same clusters, numbered in the order of the user's labels."""
        return self.study.groups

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
        return bool(self.nested) and not self.treats_clusters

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
        is_clustered = self.clusters is not None
        return self._shuffle(self.units(rows) if is_clustered else np.argsort(self.order)[rows])

    def _shuffle(self, labels: Ints) -> Ints:
        distinct, units = np.unique(labels, return_inverse=True)
        return np.asarray(np.random.default_rng(self.seed).permutation(len(distinct))[units])

    @cached_property
    def blocks(self) -> tuple[Ints, Ints, Ints]:
        """The rows that count, with their random blocks and independent units, in that order."""
        rows = np.flatnonzero(self.weight > 0)
        units = self.shuffled_units(rows)
        order = np.argsort(units % BLOCKS * len(units) + units, kind="stable")
        return rows[order], units[order] % BLOCKS, units[order]

    def with_copies_together(self) -> tuple[Study, str]:
        """Make a cluster of each set of identical rows, if chance does not explain them.

        Then no row can vouch for what its own copy chose. The sentence says what was done, if any.
        """
        study = self.study
        if self.clusters is not None or copied_rows(study) is None:
            return study, ""
        hashes = row_hashes([*study.covariates.T, study.treatment, study.outcome])
        distinct, clusters = np.unique(hashes, return_inverse=True)
        if len(distinct) < max(_LEAST_DISTINCT, len(hashes) / _MOST_COPIES):
            return study, ""
        return replace(study, groups=clusters.astype(np.int64)), (
            f"{len(hashes) - len(distinct):,} rows are copies of others. Each set of copies was "
            "kept together, and counted as one cluster."
        )

    def folds(self, repeat: int = 0) -> Folds:
        """Give the folds of one cross-fit."""
        if repeat not in self._folds:
            seed = self.seed + 2 * repeat
            fold = np.zeros(len(self.order), np.int64)
            fold[self._counted] = self._assign(self.splits_clusters, seed, FOLDS)
            self._folds[repeat] = Folds(self.order, fold, seed)
        return self._folds[repeat]

    def halves(self) -> tuple[Ints, Ints]:
        """Give the rows that may learn a rule, and the independent rows that evaluate it."""
        half = self._assign(within_clusters=False, seed=self.seed + 1, count=2)
        return self._counted[half == 0], self._counted[half == 1]

    @cached_property
    def cluster_count(self) -> int | None:
        """The number of clusters that have weight."""
        if self.clusters is None:
            return None
        return int(np.count_nonzero(np.bincount(self.clusters, self.weight)))

    def warn_of_few_clusters(self) -> None:
        """Warn if an interval is to rest on few clusters."""
        if (count := self.cluster_count) is not None and count < _FEW_CLUSTERS:
            warn(
                f"groups has only {count} clusters. Confidence bounds are widened for that, but "
                f"with fewer than about {_FEW_CLUSTERS} they may still hold a little less often "
                "than their level says.",
                DataWarning,
            )

    @property
    def _arms(self) -> Ints:
        ranks = arm_ranks(self._sorted_by) if self.symmetric else np.arange(len(self.study.arms))
        return ranks[self.study.treatment]

    @property
    def _counted(self) -> Ints:
        """The rows of positive weight, in order."""
        return self.order if self.study.weight is None else self.order[self.weight[self.order] > 0]

    def _assign(self, within_clusters: bool, seed: int, count: int) -> Ints:
        study, rows, strata = self.study, self._counted, None
        units = np.arange(len(rows))
        if self.clusters is not None and within_clusters:
            strata = finest_levels(study, self.nested, self.clusters, rows)
            units = treatment_units(study, strata, rows)
        elif self.clusters is not None:
            labels = self.clusters[rows]
            units = by_first_row(labels) if self.symmetric else dense_codes(labels)
            strata = cluster_strata(study, units, rows)
        fold = assign_folds(units, self._arms[rows], strata, seed, count)
        arms = study.treatment[rows]
        if strata is not None and not within_clusters and min(_spread(fold, arms, count)) < 2:
            fold = assign_folds(units, self._arms[rows], None, seed, count)
        spread = _spread(fold, arms, count, len(study.arms))
        for name, folds in zip(study.arm_names, spread, strict=True):
            if folds < 2:
                unset = ", or leave propensity_model and outcome_model unset"
                raise ValueError(
                    f"Cross-fitting needs {name} rows in at least two folds, and they fall in one. "
                    f"Use more rows or clusters{'' if self.symmetric else unset}."
                )
        return fold


def _spread(fold: Ints, arms: Codes, count: int, least: int = 0) -> list[int]:
    """Count the folds that hold each arm."""
    size = max(int(arms.max()) + 1, least)
    cells = np.bincount(arms.astype(np.int64) * count + fold, minlength=size * count)
    return list(np.count_nonzero(cells.reshape(size, count), axis=1))


def warn_of_cluster_covariates(sampling: Sampling) -> None:
    """Look for a site that is coded as a number, or that fixes the treatment."""
    if sampling.clusters is None:
        return
    study, rows = sampling.study, np.flatnonzero(sampling.weight > 0)
    arms = study.treatment[rows]
    for name, levels, values in study.columns():
        if not levels and _numbers_the_clusters(values[rows], study.groups, rows):
            remedy = "Give it a categorical type to do so, or drop it."
            if sampling.treats_clusters:
                remedy = "Drop it: each cluster has one arm, so nothing could."
            warn(
                f"Column {name!r} of X numbers the clusters, and is used as a quantity, which does "
                f"not adjust for them. {remedy}",
                DataWarning,
            )
    if not sampling.nested:
        return
    cells = finest_levels(study, sampling.nested, sampling.clusters, rows)
    sizes = np.bincount(cells)
    is_fixed = np.any([np.bincount(cells, arms == arm) == sizes for arm in np.unique(arms)], axis=0)
    # Where an arm is rare, a cell may lack it by chance.
    p_value = sum((arms == arm).mean() ** sizes for arm in np.unique(arms))
    share = sizes[is_fixed & (sizes >= _LARGE_CELL) & (p_value < 0.02)].sum() / len(rows)
    if share > _MATERIAL_SHARE or sampling.treats_clusters:
        names = listing([study.schema.fields[j].name for j in sampling.nested], 3)
        warn(
            f"Poor overlap: {names} in X names the clusters, and "
            f"{sizes[is_fixed].sum() / len(rows):.0%} of the rows lie in ones that have a single "
            "arm. There a cluster's own level cannot be told from the effect. Drop such columns "
            "from X and keep groups=, or keep only the clusters that have every arm.",
            OverlapWarning,
        )


def _numbers_the_clusters(values: Floats, groups: Ints | None, rows: Ints) -> bool:
    """Tell whole numbers that rise with the clusters' own labels, as an identifier does."""
    if groups is None or (values[:50] % 1 != 0).any():
        return False
    each = np.full(groups.max() + 1, np.nan)
    each[groups[rows]] = values
    if not np.array_equal(each[groups[rows]], values):
        return False
    each = each[~np.isnan(each)]
    return len(each) > 5 and bool((np.diff(each) > 0).all() and (each % 1 == 0).all())
