"""The scores of an outcome that is a location plus a spread times a standardised residual."""

import numpy as np

from catebounds._runtime import native
from catebounds._scores.arm import ArmRows, ArmScores, reweighting_gain
from catebounds._scores.shapes import Distribution
from catebounds._types import Floats


class ContinuousScores(ArmScores):
    """Quantiles and tail means come from the tables of residuals in `distribution`."""

    def __init__(
        self, at: ArmRows, mean: Floats, observed: Floats | None, distribution: Distribution
    ) -> None:
        super().__init__(at, at.study.outcome, mean, observed)
        _, spread, self._shapes = distribution
        own, spread = self._own, spread[at.rows]
        self._table = self._shapes.table[at.rows]
        self._z = (self._y - distribution.location(mean, at.rows)[own]) / spread[own]
        self._on_others *= spread
        self._on_own *= spread[own]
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

    def _tilted(self, tilt: float) -> Floats:
        quantiles = self._shapes.quantile(tilt / (1 + tilt))
        shifts = reweighting_gain(self._shapes.atoms - quantiles[:, None], tilt).mean(axis=1)
        return native.smoother.tabled(*self._parts, self._table, self._z, shifts, quantiles, tilt)
