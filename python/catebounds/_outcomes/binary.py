"""The scores of an outcome with two values, which need only its mean."""

import numpy as np

from catebounds._outcomes.scores import TWO_EVENTS, ArmRows, ArmScores, reweighting_gain
from catebounds._runtime.types import Bools, Floats


def risk_shift(risk: Floats, factor: float) -> tuple[Floats, Bools]:
    """Give rho - m, with rho = min(G m, 1 - (1 - m) / G), and mark where the quantile is 1."""
    is_high = risk > 1 / (1 + factor)
    return np.where(is_high, (1 - risk) * (1 - 1 / factor), risk * (factor - 1)), is_high


class BinaryScores(ArmScores):
    """`values` are the outcome's two."""

    def __init__(
        self, at: ArmRows, mean: Floats, observed: Floats | None, values: tuple[float, float]
    ) -> None:
        super().__init__(at, at.study.outcome, mean, observed)
        low, span = values[0], values[1] - values[0]
        self.pseudo_size = TWO_EVENTS * span
        span = span or 1.0
        self._risk, self._events = (self._mean - low) / span, (self._y - low) / span
        self._on_others *= span
        self._on_own *= span

    def _worst_case(self, factor: float) -> Floats:
        shift, is_high = risk_shift(self._risk, factor)
        return self._assemble(shift, reweighting_gain(self._events - is_high[self._own], factor))
