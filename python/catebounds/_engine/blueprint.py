"""Sorted rows, from which an Effect is built for any weights, propensities and bandwidths."""

from dataclasses import dataclass

import numpy as np

from catebounds._engine import native
from catebounds._engine.effect import UNLIMITED, Arms, Effect
from catebounds._engine.levels import Level, split_by_level
from catebounds._types import Flags, Floats, Order, PerArm, Support


@dataclass(frozen=True)
class Sorted:
    """One value per row, and the rows in ascending order of it."""

    values: Floats
    order: Order

    @classmethod
    def of(cls, values: Floats, threads: int) -> "Sorted":
        """Sort the values in the core."""
        return cls(values, native.sort_order(values, threads))


@dataclass(frozen=True)
class Estimand:
    """What is bounded, and how neighbours are weighed."""

    kernel: str = "gaussian"
    support: Support = ()
    balanced: bool = False
    target: str = "all"
    limits: tuple[float, float] = UNLIMITED


def target_rows(treatment: Flags, target: str) -> Flags:
    """Mark the rows that make up the target population."""
    return np.ones_like(treatment) if target == "all" else treatment == (target == "treated")


def confounded_weights(propensity: Floats, arm: int, target: str) -> tuple[float, Floats | None]:
    """Give c and r such that this arm's rows, weighted by c + r, resemble the target.

    An arm that is itself the target needs no weighting, and confounding cannot touch it.
    """
    if target == ("treated" if arm else "control"):
        return 1.0, None
    # The other arm's rows may divide by zero. They are never read.
    with np.errstate(divide="ignore", over="ignore"):
        odds = (1 - propensity) / propensity if arm else propensity / (1 - propensity)
    return float(target == "all"), odds


class Blueprint:
    """What stays the same from one bootstrap replicate to the next. Building never sorts."""

    def __init__(
        self,
        x: Floats,
        codes: Floats,
        treatment: Flags,
        outcome: Sorted,
        estimand: Estimand,
        predictions: tuple[Sorted, Sorted] | None = None,
    ) -> None:
        def split(series: Sorted, keep: Flags) -> tuple[Floats, dict[Level, Order]]:
            return series.values, split_by_level(codes, series.order[keep[series.order]])

        self._x = np.ascontiguousarray(x)
        self._estimand = estimand
        self._outcomes = [split(outcome, ~treatment), split(outcome, treatment)]
        population = target_rows(treatment, estimand.target)
        self._predictions = [split(series, population) for series in predictions or ()]

    def build(
        self,
        propensity: Floats,
        weight: Floats | None,
        bandwidth: PerArm,
        threads: int,
        prediction_bandwidth: PerArm | None = None,
    ) -> Effect:
        """Lay the rows out for the core. Predictions share `bandwidth` unless given their own."""
        estimand = self._estimand
        levels = self._outcomes[0][1].keys() & self._outcomes[1][1].keys()

        def arms(
            series: list[tuple[Floats, dict[Level, Order]]], widths: PerArm, confounded: bool
        ) -> Arms:
            built: Arms = dict.fromkeys(levels, ())
            for arm in (1, 0):
                y, orders = series[arm]
                base, odds = (1.0, None)
                if confounded:
                    base, odds = confounded_weights(propensity, arm, estimand.target)
                kernel = (estimand.kernel, widths[arm].tolist(), estimand.support)
                for level in levels:
                    rows = (self._x, y, odds, weight, orders[level])
                    built[level] += (native.Arm(*rows, base, *kernel, threads),)
            return built

        predicted = None
        if self._predictions:
            predicted = arms(self._predictions, prediction_bandwidth or bandwidth, False)
        return Effect(
            arms(self._outcomes, bandwidth, True), estimand.balanced, estimand.limits, predicted
        )
