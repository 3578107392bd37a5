"""What the interval of a plain mean needs, as sums that add across partitions of the rows.

A row has the weight w, a score v, and the target's own score D. The mean is m = sum w v / sum w D.
Its variance sums over the independent units, which are clusters or rows. Partitions must keep
those whole.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from catebounds._runtime.types import Floats, Ints

_CELLS_AT_ONCE = 100_000  # which stay in the cache


class Sums(NamedTuple):
    """A row per subgroup. A unit has the residual r = sum w (v - D m), and the size s = sum w D."""

    weight: Floats  # sum w D
    scores: Floats  # sum w v, with a column per score
    squares: Floats  # sum r^2. It and the next have no columns if no errors were asked for.
    crosses: Floats  # sum r s, which is what moving m does to the squares
    # The sums of other columns, by their kind. Each adds as it is. "units" and "rows" are the
    # `Cells.powers` of D, and are there if errors were asked for.
    others: dict[str, Floats]

    @property
    def means(self) -> Floats:
        """The means, which are NaN where a subgroup has none of the target."""
        return np.asarray(self.scores / self._divisor)

    @property
    def variances(self) -> Floats:
        """The sandwich, before any correction for leverage."""
        return np.asarray(self.squares / self._divisor / self._divisor)

    @property
    def leverage(self) -> Floats:
        """The mean share of the weight that a unit has, or that a row has if that is more."""
        shares = (concentration(self.others[kind]) for kind in ("units", "rows"))
        return np.asarray(np.maximum(*shares)[:, 0])

    @property
    def _divisor(self) -> Floats:
        return np.where(self.weight > 0, self.weight, np.nan)[:, None]

    def __add__(self, other: "Sums") -> "Sums":  # type: ignore[override]
        others = {kind: values + other.others[kind] for kind, values in self.others.items()}
        weight, scores = self.weight + other.weight, self.scores + other.scores
        total = self._replace(weight=weight, scores=scores, others=others)
        if self.squares.shape[1] == 0:
            return total
        squares, crosses = np.zeros((2, *scores.shape))
        for part in (self, other):
            # About the new mean, each residual is r + s shift.
            shift = np.nan_to_num(part.means) - np.nan_to_num(total.means)
            sizes = part.others["units"][..., 1]
            squares += part.squares + shift * (2 * part.crosses + shift * sizes)
            crosses += part.crosses + shift * sizes
        return total._replace(squares=squares, crosses=crosses)


def concentration(powers: Floats) -> Floats:
    """Give sum s^3 / (sum s sum s^2), from `Cells.powers`. For K equal units it is 1 / K."""
    first, second, third = np.moveaxis(powers, -1, 0)
    return np.asarray(np.divide(third, first * second, out=np.zeros(third.shape), where=third > 0))


class Cells:
    """Sums columns within subgroups. Their rows follow each other, and none is empty."""

    def __init__(self, sizes: Sequence[int], weight: Floats | None, clusters: Ints | None) -> None:
        self._sizes, self._weight, self._clusters = sizes, weight, clusters
        self._starts = np.cumsum([0, *sizes[:-1]])

    @cached_property
    def _units(self) -> tuple[Ints | None, Ints]:
        """Each row's unit unless it is its own, and each subgroup's first unit."""
        if self._clusters is None:
            return None, self._starts
        # A cluster is a unit of each subgroup that it has rows in.
        firsts = np.arange(len(self._sizes)) * (int(self._clusters.max()) + 1)
        keys = np.repeat(firsts, self._sizes) + self._clusters
        pairs, units = np.unique(keys, return_inverse=True)
        return units, np.searchsorted(pairs, firsts)

    def total(self, column: Floats, power: int = 1) -> Floats:
        """Give sum w^power t."""
        weighted = column if self._weight is None else column * self._weight**power
        return np.asarray(np.add.reduceat(weighted, self._starts))

    def powers(self, column: Floats, by_unit: bool = True) -> Floats:
        """Give sum s, sum s^2 and sum s^3 on a last axis, for each unit's or row's s = sum w t."""
        sizes, starts = self._weighted(column), self._starts
        if by_unit:
            sizes, starts = self._by_unit(sizes), self._units[1]
        squares = sizes * sizes
        each = [np.add.reduceat(values, starts) for values in (sizes, squares, squares * sizes)]
        return np.stack(each, axis=-1)

    def sum_scores(
        self, values: Floats, member: Floats | None, others: dict[str, Floats], with_errors: bool
    ) -> Sums:
        """Sum scores that have a column per row. `member` is D, or None if that is 1."""
        sizes = self._weighted(np.ones(values.shape[1]) if member is None else member)
        weight = np.add.reduceat(sizes, self._starts)
        unit_sizes = self._by_unit(sizes) if with_errors else sizes
        scores = np.empty((len(values), len(weight)))
        squares, crosses = np.empty((2, len(values) if with_errors else 0, len(weight)))
        step = max(1, _CELLS_AT_ONCE // values.shape[1])
        for first in range(0, len(values), step):
            some = slice(first, first + step)
            weighted = self._weighted(values[some])
            scores[some] = np.add.reduceat(weighted, self._starts, axis=1)
            if with_errors:
                means = scores[some] / np.where(weight > 0, weight, np.inf)
                fitted = means if len(weight) == 1 else np.repeat(means, self._sizes, axis=1)
                is_plain = member is None and self._weight is None
                residuals = self._by_unit(weighted - (fitted if is_plain else fitted * sizes))
                crosses[some] = np.add.reduceat(residuals * unit_sizes, self._units[1], axis=1)
                residuals *= residuals
                squares[some] = np.add.reduceat(residuals, self._units[1], axis=1)
        return Sums(weight, scores.T, squares.T, crosses.T, others)

    def _weighted(self, values: Floats) -> Floats:
        return values if self._weight is None else values * self._weight

    def _by_unit(self, values: Floats) -> Floats:
        if (units := self._units[0]) is None:
            return values
        if values.ndim == 1:
            return np.asarray(np.bincount(units, values), float)
        return np.array([self._by_unit(column) for column in values])
