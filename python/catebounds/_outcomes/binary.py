"""The scores of an outcome with two values, which need only its mean."""

import numpy as np

from catebounds._outcomes.scores import TWO_EVENTS, ArmRows, ArmScores, reweighting_gain
from catebounds._runtime.types import Bools, Floats, Ints


def risk_shift(risk: Floats, factor: float) -> tuple[Floats, Bools]:
    """Give rho - m, with rho = min(G m, 1 - (1 - m) / G), and mark where the quantile is 1."""
    is_high = risk > 1 / (1 + factor)
    return np.where(is_high, (1 - risk) * (1 - 1 / factor), risk * (factor - 1)), is_high


def risk_variances(risk: Floats, own: Ints, events: Floats) -> tuple[Floats, Floats]:
    """Give m (1 - m), and (Y - m)^2 in a form that is linear in Y, as a stand-in for Y needs."""
    return risk * (1 - risk), risk[own] ** 2 + events * (1 - 2 * risk[own])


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
        self._measure_in(span)

    def _moves(self, factor: float) -> tuple[Floats, Floats]:
        shift, is_high = risk_shift(self._risk, factor)
        return shift, reweighting_gain(self._events - is_high[self._own], factor)

    def _variances(self) -> tuple[Floats, Floats]:
        return risk_variances(self._risk, self._own, self._events)
