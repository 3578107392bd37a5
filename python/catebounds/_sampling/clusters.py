"""Finds how the covariates lie among the clusters."""

import numpy as np

from catebounds._input.study import Study
from catebounds._types import Flags, Floats, Ints

# A rare level can lie in one cluster by chance. It takes this share of the rows to mean more.
_NESTED_SHARE = 0.1


def nested_covariates(study: Study, clusters: Ints) -> tuple[int, ...]:
    """Give the covariates with levels that lie within one cluster, if those hold many rows.

    A column of two values counts too, since the user may have one-hot encoded the site.
    """
    counted = np.flatnonzero(study.weight_or_ones > 0)
    clusters, found, covered = clusters[counted], [], np.zeros(len(counted), bool)
    for j, (_, levels, values) in enumerate(study.columns()):
        if (codes := _level_codes(values, counted, bool(levels))) is None:
            continue
        if (inside := _lies_within(codes, clusters)[codes]).any():
            found.append(j)
            covered |= inside
    return tuple(found) if covered.mean() >= _NESTED_SHARE else ()


def _level_codes(values: Floats, rows: Ints, is_categorical: bool) -> Ints | None:
    if is_categorical:
        return values[rows].astype(np.int64)
    if len(np.unique(values[rows[:: len(rows) // 64 + 1]])) > 2:
        return None
    values = values[rows]
    is_high = values == values.max()
    return is_high.astype(np.int64) if (is_high | (values == values.min())).all() else None


def _lies_within(codes: Ints, clusters: Ints) -> Flags:
    """Mark the levels that have several rows, all in one cluster."""
    some = np.zeros(codes.max() + 1, np.int64)
    some[codes] = clusters
    return np.asarray((np.bincount(codes, some[codes] != clusters) == 0) & (np.bincount(codes) > 1))
