"""Warns of covariates that name the clusters, where they cannot be adjusted for."""

import numpy as np

from catebounds._exceptions import DataWarning, OverlapWarning, warn
from catebounds._input.messages import listing
from catebounds._sampling.clusters import finest_levels
from catebounds._sampling.design import Sampling
from catebounds._types import Floats, Ints

_LARGE = 10  # so many rows seldom share an arm by chance
_MATERIAL_SHARE = 0.1


def warn_of_cluster_covariates(sampling: Sampling) -> None:
    """Look for a site that is coded as a number, or that fixes the treatment."""
    if sampling.clusters is None:
        return
    study, rows = sampling.study, np.flatnonzero(sampling.weight > 0)
    arms = study.treatment[rows]
    for name, levels, values in study.columns():
        if not levels and _numbers_the_clusters(values[rows], study.groups, rows):
            warn(
                f"Column {name!r} of X numbers the clusters, and is used as a quantity, which does "
                "not adjust for them. Give it a categorical type to do so, or drop it.",
                DataWarning,
            )
    if not sampling.nested:
        return
    cells = finest_levels(study, sampling.nested, sampling.clusters, rows)
    sizes = np.bincount(cells)
    is_fixed = np.any([np.bincount(cells, arms == arm) == sizes for arm in np.unique(arms)], axis=0)
    # Where an arm is rare, a cell may lack it by chance.
    by_chance = sum((arms == arm).mean() ** sizes for arm in np.unique(arms))
    share = sizes[is_fixed & (sizes >= _LARGE) & (by_chance < 0.02)].sum() / len(rows)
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
