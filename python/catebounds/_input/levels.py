"""Orders rows, and splits them by the modifiers that are matched exactly and not smoothed."""

from typing import Any

import numpy as np

from catebounds._types import Floats, Ints, Order

# One code per categorical modifier. Without any, every row has the level ().
Level = tuple[int, ...]


def split_by_level(codes: Floats, order: Order | None = None) -> dict[Level, Order]:
    """Group the rows named in `order` (by default all) by their codes, keeping that order."""
    if order is None:
        order = np.arange(len(codes), dtype=np.uint32)
    if codes.shape[1] == 0:
        return {(): order}
    if len(order) == 0:
        return {}
    keys = codes[order].astype(np.min_scalar_type(int(codes.max())))
    regrouped = np.lexsort(keys.T)
    keys = keys[regrouped]
    starts = np.flatnonzero((keys[1:] != keys[:-1]).any(axis=1)) + 1
    levels = map(tuple, keys[np.r_[0, starts]].tolist())
    return dict(zip(levels, np.split(order[regrouped], starts), strict=True))


def canonical_order(y: Floats, *others: Any) -> Ints:
    """Sort rows by y and then by the other matrices, so that input order plays no part."""
    order = np.argsort(y)
    if (np.diff(y[order]) > 0).all():
        return order
    return np.lexsort([*(column for matrix in others for column in matrix.T), y])
