"""Finds how the covariates lie among the clusters."""

import numpy as np

from catebounds._data.folds import FOLDS
from catebounds._data.study import Study
from catebounds._runtime.types import Bools, Codes, Floats, Ints

# A rare level can lie in one cluster by chance. It takes this share of the rows to mean more.
_NESTED_SHARE = 0.1
# Rows of one unit of treatment differ in their arm at most this share as often as others do.
_TOGETHER = 0.4
_WHOLLY_TOGETHER = 0.1  # the same for whole clusters, which leaves room for a few crossovers
_BETWEEN_SHARE = 0.9  # a column with this much of its variance between clusters describes them


def nested_covariates(study: Study, clusters: Ints) -> tuple[int, ...]:
    """Give the covariates with levels that lie within one cluster, if those hold many rows.

    Columns of two values count together, since the user may have one-hot encoded the site.
    """
    counted = np.flatnonzero(study.weight_or_ones > 0)
    clusters, found, covered = clusters[counted], [], np.zeros(len(counted), bool)
    for j, (_, levels, values) in enumerate(study.columns()):
        if (codes := _level_codes(values, counted, bool(levels))) is None:
            continue
        inside = _lies_within(codes, clusters)[codes]
        if inside.mean() >= _NESTED_SHARE or (codes.max() <= 1 and inside.any()):
            found.append(j)
            covered |= inside
    return tuple(found) if covered.mean() >= _NESTED_SHARE else ()


def dense_codes(values: Floats | Ints) -> Ints:
    """Recode values from 0, in ascending order."""
    return np.unique(values, return_inverse=True)[1]


def by_first_row(labels: Ints) -> Ints:
    """Recode labels from 0, in order of their first appearance."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[codes])


def finest_levels(study: Study, nested: tuple[int, ...], clusters: Ints, rows: Ints) -> Ints:
    """Label rows by their cluster and, within it, by each nested category, such as the ward."""
    labels = clusters[rows]
    for j in nested:
        if len(levels := study.schema.fields[j].levels) > 2:
            labels = by_first_row(labels) * len(levels) + study.covariates[rows, j].astype(np.int64)
    return by_first_row(labels)


def cluster_strata(study: Study, clusters: Ints, rows: Ints) -> Ints | None:
    """Label rows by a category whose levels each hold a few whole clusters, as matched pairs do.

    A fold that took all of a level's clusters could learn nothing of that level.
    """
    found = []
    for name, levels, values in study.columns():
        if FOLDS * len(levels) > clusters.max() and len(levels) > 1:
            codes = by_first_row(values[rows].astype(np.int64))
            if _lies_within(clusters, codes, least=1).all():
                found.append((int(codes.max()), str(name), codes))
    return max(found, key=lambda entry: entry[:2])[2] if found else None


def treated_together(clusters: Ints, arms: Codes) -> bool:
    """Tell whether two rows of a cluster all but always share their arm."""
    pairs, apart = _pairs(clusters, arms)
    everyone, apart_overall = _pairs(np.zeros_like(clusters), arms)
    return pairs > 0 and apart / pairs < _WHOLLY_TOGETHER * apart_overall / everyone


def treatment_units(study: Study, cells: Ints, rows: Ints) -> Ints:
    """Label the rows that seem to have been treated together within a cell, as a class is.

    A covariate marks such units if rows of one cell that tie on it share their arm far more often
    than the cell and the covariate explain apart. A teacher's years of experience do.
    """
    arms, units, is_found = study.treatment[rows], cells, False
    (in_cell, apart_in_cell), (pairs, apart) = _pairs(cells, arms), _pairs(0 * cells, arms)
    for _, _, values in study.columns() if apart_in_cell else ():
        codes = dense_codes(values[rows])
        both = dense_codes(cells * (codes.max() + 1) + codes)
        (tied, apart_tied), (across, apart_across) = _pairs(both, arms), _pairs(codes, arms)
        # Ties across cells show what the covariate does alone. One row's worth steadies that.
        alone = (apart_across - apart_tied + len(rows) * apart / pairs) / (
            across - tied + len(rows)
        )
        expected = apart_in_cell / in_cell * alone / (apart / pairs)
        if tied >= 2 * len(rows) and apart_tied / tied < _TOGETHER * expected:
            units = dense_codes(units * (codes.max() + 1) + codes)
            is_found = True
    return by_first_row(units) if is_found else np.arange(len(rows))


def _pairs(labels: Ints, arms: Codes) -> tuple[float, float]:
    """Count the ordered pairs of rows that share a label, and those of them in different arms."""
    sizes = np.bincount(labels).astype(float)
    by_arm = np.bincount(labels * (int(arms.max()) + 1) + arms).astype(float)
    return float(sizes @ (sizes - 1)), float(sizes @ sizes - by_arm @ by_arm)


def independent_size(x: Floats, weight: Floats, clusters: Ints | None) -> float:
    """Count the observations of these columns: clusters, if one hardly varies within them."""
    if clusters is not None:
        totals = np.bincount(clusters, weight)
        for column in x.T:
            column = column - np.average(column, weights=weight)
            column /= np.abs(column).max() or 1
            between = (np.bincount(clusters, weight * column) ** 2 / (totals + 1e-300)).sum()
            if between > _BETWEEN_SHARE * (weight @ column**2):
                weight = totals
                break
    weight = weight / weight.max()
    return float(weight.sum() ** 2 / (weight @ weight))


def _level_codes(values: Floats, rows: Ints, is_categorical: bool) -> Ints | None:
    if is_categorical:
        return values[rows].astype(np.int64)
    if len(np.unique(values[rows[:: len(rows) // 64 + 1]])) > 2:
        return None
    values = values[rows]
    is_high = values == values.max()
    return is_high.astype(np.int64) if (is_high | (values == values.min())).all() else None


def _lies_within(codes: Ints, clusters: Ints, least: int = 2) -> Bools:
    """Mark the levels that have at least so many rows, all in one cluster."""
    some = np.zeros(codes.max() + 1, np.int64)
    some[codes] = clusters
    return np.asarray(
        (np.bincount(codes, some[codes] != clusters) == 0) & (np.bincount(codes) >= least)
    )
