"""The scores of an outcome that is a location plus a spread times a standardised residual."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from catebounds._outcomes.scores import ArmRows, ArmScores, reweighting_gain
from catebounds._runtime import native
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats


@record("shapes")
@dataclass(frozen=True)
class Shapes:
    """Tables of equally likely values in ascending order: one per fold and bin of similar rows.

    A row's table comes from the other folds' residuals.
    """

    atoms: Floats  # the support points, with a row per table
    table: NDArray[np.uint8]  # for each row of the study
    anchors: Floats  # each table's location, or NaN where that is the row's centre
    centre: Floats | None = None  # for each row of the study, if it is not the mean

    def quantile(self, share: float) -> Floats:
        """Give each table's quantile, which is continuous in the share."""
        last = self.atoms.shape[1] - 1
        place = min(max(share * (last + 1) - 0.5, 0), last)
        below, part = int(place), place % 1
        lower, upper = self.atoms[:, below], self.atoms[:, min(below + 1, last)]
        return np.asarray(lower + part * (upper - lower))


class Distribution(NamedTuple):
    """An arm's outcome is location + spread * z, with z from `shapes`."""

    spread: Floats
    shapes: Shapes

    def location(self, mean: Floats, rows: Any) -> Floats:
        """Give these rows' locations, from the mean of every row."""
        shapes = self.shapes
        centre = (mean if shapes.centre is None else shapes.centre)[rows]
        anchors = shapes.anchors.take(shapes.table[rows])
        return np.asarray(np.where(np.isnan(anchors), centre, anchors))


class ContinuousScores(ArmScores):
    """Quantiles and tail means come from the tables of residuals in `distribution`."""

    def __init__(
        self, at: ArmRows, mean: Floats, observed: Floats | None, distribution: Distribution
    ) -> None:
        super().__init__(at, at.study.outcome, mean, observed)
        spread, self._shapes = distribution
        own, spread = self._own, spread[at.rows]
        self._table = self._shapes.table[at.rows]
        self._z = (self._y - distribution.location(mean, at.rows)[own]) / spread[own]
        self._measure_in(spread)
        self._spread = spread
        # One more residual, of the size that dominates the variance.
        errors = self._y - self._mean[own]
        squares = (errors / (largest := np.abs(errors).max(initial=0) or 1)) ** 2
        self.pseudo_size = largest * np.sqrt(squares @ squares / (squares.sum() or 1))

    def residual_moments(self) -> list[Floats]:
        """Give the residuals' second and fourth powers, and mark the rows that tell of them."""
        moments, y = np.zeros((3, len(self.seen))), self._y
        if len(y):
            moments[0, self._own] = ((y - self._mean[self._own]) / (self.pseudo_size or 1)) ** 2
            moments[1] = moments[0] ** 2
            # A row at a value that many share, such as no cost, says nothing of the others' size.
            moments[2, self._own] = (y > y.min()) & (y < y.max()) & (y != np.median(y))
        return list(moments)

    def _moves(self, factor: float) -> tuple[Floats, Floats]:
        shifts, quantiles = self._by_table(factor)
        beyond = self._z - quantiles[self._table[self._own]]
        return shifts[self._table], reweighting_gain(beyond, factor)

    def _worst_case(self, factor: float) -> Floats:
        # The same as `_moves` would give, in one pass.
        shifts, quantiles = self._by_table(factor)
        return native.smoother.tabled(*self._parts, self._table, self._z, shifts, quantiles, factor)

    def _by_table(self, factor: float) -> tuple[Floats, Floats]:
        quantiles = self._shapes.quantile(factor / (1 + factor))
        gains = reweighting_gain(self._shapes.atoms - quantiles[:, None], factor)
        return gains.mean(axis=1), quantiles

    def _variances(self) -> tuple[Floats, Floats]:
        atoms = self._shapes.atoms
        own = (self._y - self._mean[self._own]) / self._spread[self._own]
        return atoms.var(axis=1)[self._table], own**2
