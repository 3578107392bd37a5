"""Splits rows by the modifiers that are matched exactly. The other modifiers are smoothed."""

from dataclasses import dataclass

import numpy as np

from catebounds._data.study import Study
from catebounds._runtime.types import Bools, Floats, Order

# One code per categorical modifier. Without any, every row has the level ().
Level = tuple[int, ...]

_NORMAL_IQR = 1.349  # the interquartile range of a standard normal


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


def robust_spread(column: Floats) -> float:
    """Give Silverman's spread: the standard deviation, or what the quartiles imply if less."""
    from_quartiles = np.diff(np.quantile(column, [0.25, 0.75]))[0] / _NORMAL_IQR
    return float(min(column.std(), from_quartiles or np.inf))


def two_valued(study: Study) -> dict[int, tuple[float, float]]:
    """Give the two values of each numeric modifier that has just two, by its position."""
    counted = slice(None) if study.weight is None else study.weight > 0
    found = {}
    for position, j in enumerate(study.schema.modifiers):
        values = study.covariates[counted, j]
        if not study.schema.fields[j].levels and len(np.unique(values[:8])) <= 2:
            low, high = float(values.min()), float(values.max())
            if low < high and ((values == low) | (values == high)).all():
                found[position] = (low, high)
    return found


@dataclass(frozen=True)
class Modifiers:
    """Positions among the modifiers. A categorical one that is in neither list is ignored."""

    smooth: tuple[int, ...]
    exact: tuple[int, ...]
    pairs: dict[int, tuple[float, float]]  # the exact ones that are numbers

    @classmethod
    def of(cls, study: Study, exact: tuple[int, ...]) -> "Modifiers":
        """Smooth every numeric modifier that is not in `exact`."""
        numeric = [j for j, field in enumerate(study.schema.modifier_fields) if not field.levels]
        pairs = two_valued(study) if set(exact) & set(numeric) else {}
        smooth = tuple(j for j in numeric if j not in exact)
        return cls(smooth, exact, {j: pair for j, pair in pairs.items() if j in exact})

    def split(self, queries: Floats) -> tuple[Floats, Floats]:
        """Give the smoothed columns, and codes for the exact ones. A number takes the nearer."""
        if len(self.smooth) == queries.shape[1]:
            return queries, queries[:, :0]
        codes = queries[:, self.exact]
        for j, (low, high) in self.pairs.items():
            codes[:, self.exact.index(j)] = queries[:, j] > low + (high - low) / 2
        return queries[:, self.smooth], codes

    def share_in_thin_cells(self, study: Study, least: int) -> float:
        """Give the share of rows whose exact matches have fewer than so many of some arm."""
        cells = split_by_level(self.split(study.modifier_values())[1]).values()
        arms = len(study.arms)
        smaller = [np.bincount(study.treatment[rows], minlength=arms).min() for rows in cells]
        thin = sum(len(rows) for rows, count in zip(cells, smaller, strict=True) if count < least)
        return thin / len(study.outcome)

    def unmatched(self, queries: Floats) -> Bools:
        """Mark the queries that give a two-valued modifier some third value."""
        is_unmatched = np.zeros(len(queries), bool)
        for j, (low, high) in self.pairs.items():
            nearest = np.minimum(np.abs(queries[:, j] - low), np.abs(queries[:, j] - high))
            is_unmatched |= nearest > 1e-6 * (high - low)
        return is_unmatched


def exact_modifiers(study: Study, with_pairs: bool) -> tuple[int, ...]:
    """Give the categorical modifiers, and if asked the two-valued ones."""
    pairs = two_valued(study) if with_pairs else {}
    fields = study.schema.modifier_fields
    return tuple(j for j, field in enumerate(fields) if field.levels or j in pairs)
