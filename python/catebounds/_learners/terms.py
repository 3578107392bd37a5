"""The curves, steps and products that the automatic learner may add to a linear model."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from catebounds._types import Floats

_MAX_PAIRED = 16  # columns whose products are tried
_MAX_CURVED = 40  # columns that are tried as curves and steps


@dataclass(frozen=True)
class Term:
    """A few features made of one column of the encoded matrix, or of two."""

    kind: str  # "product", "step", "rank" or "spline"
    columns: tuple[int, ...]
    knots: Floats | None = None

    def values(self, x: Floats) -> Floats:
        """Give a column per feature."""
        first = x[:, self.columns[0]]
        if self.knots is None:
            return np.asarray(first * x[:, self.columns[1]])[:, None]
        if self.kind == "step":
            return np.asarray(first[:, None] > self.knots, np.float64)
        # Position among the knots, on which a skewed column is as even as any other.
        rank = np.interp(first, self.knots, np.arange(len(self.knots)))[:, None]
        hinges = np.arange(len(self.knots) - 1 if self.kind == "spline" else 1)
        return np.asarray(np.maximum(rank - hinges, 0) / len(self.knots))


class Candidates:
    """The terms worth testing on some rows."""

    def __init__(self, x: Floats, strength: Floats) -> None:
        self._x = x
        strongest = np.argsort(-np.round(strength, 9), kind="stable").tolist()
        ordered = np.sort(x, axis=0)
        distinct = 1 + np.count_nonzero(np.diff(ordered, axis=0), axis=0)
        curved = [j for j in strongest if distinct[j] > 2][:_MAX_CURVED]
        pairs = combinations_with_replacement(sorted(strongest[:_MAX_PAIRED]), 2)
        self._fixed = [Term("product", (i, j)) for i, j in pairs if i != j]
        # Knots crowd towards the ends, where a wrong curve makes extreme weights.
        pieces = int(np.clip(len(x) ** 0.33, 4, 16))
        shares = (1 - np.cos(np.linspace(0, np.pi, pieces + 1))) / 2
        self._orders = {j: np.argsort(x[:, j], kind="stable") for j in curved}
        for j in curved:
            knots = np.unique(ordered[np.rint(shares * (len(x) - 1)).astype(np.intp), j])
            self._fixed.append(Term("product", (j, j)))
            if len(knots) > 3:
                self._fixed += [Term("rank", (j,), knots), Term("spline", (j,), knots)]

    def given(self, residuals: Floats) -> list[Term]:
        """Give every fixed term, and for each column the step that best splits the residuals."""
        steps, rows = [], len(residuals)
        below = np.arange(1, rows)
        margin = np.minimum(below, rows - below) >= max(10, rows // 50)
        scale = margin / np.sqrt(below * (rows - below))
        for j, order in self._orders.items():
            values = self._x[order, j]
            gains = np.abs(np.cumsum(residuals[order])[:-1]) * scale * (np.diff(values) > 0)
            if gains[cut := int(gains.argmax())] > 0:
                steps.append(Term("step", (j,), values[cut : cut + 2].mean(keepdims=True)))
        return self._fixed + steps
