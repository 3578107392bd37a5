"""Each arm's rows in outcome order, ready to be weighed in any way without sorting again."""

from dataclasses import dataclass

import numpy as np

from catebounds._input.levels import Level, split_by_level
from catebounds._input.propensities import odds_against
from catebounds._input.study import target_rows
from catebounds._kernel.effect import UNLIMITED, Arms, Effect
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._storage.records import record
from catebounds._types import ARM_NAMES, Codes, Flags, Floats, Order, PerArm, Support


@record("sorted")
@dataclass(frozen=True)
class Sorted:
    """One value per row, and the rows in ascending order of it."""

    values: Floats
    order: Order

    @classmethod
    def of(cls, values: Floats, execution: Execution) -> "Sorted":
        """Sort the values in the core."""
        return cls(values, native.sort_order(values, execution.threads))


@dataclass(frozen=True)
class Method:
    """Which variant of the paper's bounds to take."""

    kernel: str = "gaussian"
    support: Support = ()
    balanced: bool = False
    target: str = "all"
    limits: tuple[float, float] = UNLIMITED


def confounded_weights(propensity: Floats, arm: int, target: str) -> tuple[float, Floats | None]:
    """Give c and r such that this arm's rows, weighted by c + r, resemble the target.

    An arm that is itself the target needs no weighting, and confounding cannot touch it.
    """
    if target == ARM_NAMES[arm]:
        return 1.0, None
    return float(target == "all"), odds_against(propensity, arm)


class SortedArms:
    """What stays the same from one bootstrap replicate to the next."""

    def __init__(
        self,
        x: Floats,
        codes: Floats,
        treatment: Codes,
        outcome: Sorted,
        method: Method,
        predictions: tuple[Sorted, ...] | None = None,
    ) -> None:
        def split(series: Sorted, keep: Flags) -> tuple[Floats, dict[Level, Order]]:
            # In parts, since Python hears Ctrl-C only between NumPy's calls.
            parts = np.array_split(series.order, len(keep) // 2**19 + 1)
            order = np.concatenate([part[keep[part]] for part in parts])
            return series.values, split_by_level(codes, order)

        self.x = np.ascontiguousarray(x)
        self.method = method
        self.outcomes = [split(outcome, treatment == arm) for arm in (0, 1)]
        population = target_rows(treatment, method.target)
        self.predictions = [split(series, population) for series in predictions or ()]

    def weigh(
        self,
        propensity: Floats,
        weight: Floats | None,
        bandwidth: PerArm,
        execution: Execution,
        prediction_bandwidth: PerArm | None = None,
    ) -> Effect:
        """Lay the rows out for the core. Predictions share `bandwidth` unless given their own."""
        method = self.method
        levels = self.outcomes[0][1].keys() & self.outcomes[1][1].keys()

        def arms(
            series: list[tuple[Floats, dict[Level, Order]]], widths: PerArm, confounded: bool
        ) -> Arms:
            built: Arms = dict.fromkeys(levels, ())
            for arm, (y, orders) in enumerate(series):
                base, odds = (1.0, None)
                if confounded:
                    base, odds = confounded_weights(propensity, arm, method.target)
                kernel = (method.kernel, widths[arm].tolist(), method.support)
                for level in levels:
                    rows = (self.x, y, odds, weight, orders[level])
                    built[level] += (native.Arm(*rows, base, *kernel, execution.threads),)
            return built

        predicted = None
        if self.predictions:
            predicted = arms(self.predictions, prediction_bandwidth or bandwidth, False)
        return Effect(
            arms(self.outcomes, bandwidth, True), method.balanced, method.limits, predicted
        )
