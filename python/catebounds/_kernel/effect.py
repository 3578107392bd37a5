"""A treatment effect as the core holds it, and the sorted rows that it is made of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from catebounds._data.modifiers import Level, split_by_level
from catebounds._data.target import EVERYONE, Target
from catebounds._data.treatment import odds_against
from catebounds._results.solution import Breakdown, Solution
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Codes, Floats, Order, PerArm, Support

UNLIMITED = (-np.inf, np.inf)

Arms = dict[Level, tuple[native.Arm, ...]]


class Points(NamedTuple):
    """Queries, split as the core needs them."""

    x: Floats  # (m, d), the modifiers that are smoothed
    codes: Floats  # (m, c), the modifiers that are matched exactly
    predictions: Floats | None = None  # (m, 2), an outcome model's values in each arm


@dataclass(frozen=True)
class Effect:
    """The core's arms for each level, and how to combine them.

    With an outcome model the arms hold residuals. Its predictions are added back from the
    queries themselves, or else as kernel averages over `predicted`.
    """

    arms: Arms
    balanced: bool = False
    limits: tuple[float, float] = UNLIMITED
    predicted: Arms | None = None

    def prepared(self, execution: Execution) -> "Effect":
        """Let large arms keep what makes a call with few points quick."""

        def prepare(arms: Arms) -> Arms:
            return {k: tuple(arm.prepared(execution.threads) for arm in v) for k, v in arms.items()}

        predicted = None if self.predicted is None else prepare(self.predicted)
        return replace(self, arms=prepare(self.arms), predicted=predicted)

    def bounds(self, points: Points, gammas: list[float], execution: Execution) -> Solution:
        """Bound the effect at each point for each Gamma."""
        x, codes, predictions = points
        if predictions is None and self.predicted is None and codes.shape[1] == 0:
            arms = self.arms[()][::-1]  # the usual case, which has nothing to add or to split
            found = native.bounds(arms, x, gammas, self.balanced, None, self.limits, *execution)
            return Solution(*found[:4], errors=None)
        shapes = ((len(gammas),), (len(gammas),), ())
        solved = self._solve(native.bounds, gammas, shapes, points, execution)
        return Solution._make([*solved, None, None])

    def breakdown(self, points: Points, value: float, execution: Execution) -> Breakdown:
        """Find the Gamma at which each interval reaches `value`."""
        gammas, local_n = self._solve(native.breakdown, value, ((),), points, execution)
        return Breakdown(gammas, local_n)

    def _solve(
        self,
        solver: Callable[..., tuple[object, ...]],
        argument: object,
        shapes: tuple[tuple[int, ...], ...],
        points: Points,
        execution: Execution,
    ) -> list[Floats]:
        """Run a solver whose results have these shapes per query, followed by local_n."""

        def solve_level(level: Level, x: Floats, shifts: Floats | None, part: Execution) -> Any:
            missing = None
            if self.predicted is not None:
                averages = [kernel_average(arm, x, part)[0] for arm in self.predicted[level]]
                shifts = np.column_stack(averages)
                missing = np.isnan(shifts).any(axis=1)
                shifts[missing] = 0
            # The core takes its second arm from its first.
            arms, shifts = self.arms[level][::-1], None if shifts is None else shifts[:, ::-1]
            results: Any = solver(arms, x, argument, self.balanced, shifts, self.limits, *part)
            if missing is not None:
                for result in results[: len(shapes)]:
                    result[missing] = np.nan
            return results[: len(shapes) + 1]

        x, codes, predictions = points
        if codes.shape[1] == 0:
            return list(solve_level((), x, predictions, execution))

        # A level that an arm lacks is an empty window.
        whole = [*(np.full((len(x), *shape), np.nan) for shape in shapes), np.zeros(len(x))]
        done = 0
        for level, rows in split_by_level(codes).items():
            if level in self.arms:
                part = execution.part(done / len(x), len(rows) / len(x))
                shifts = None if predictions is None else predictions[rows]
                results = solve_level(level, x[rows], shifts, part)
                for out, result in zip(whole, results, strict=True):
                    out[rows] = result
            done += len(rows)
        return whole


def kernel_average(arm: native.Arm, x: Floats, execution: Execution) -> tuple[Floats, Floats]:
    """Give one arm's kernel regression at each point, and the kernel's mass there."""
    return native.bounds((arm,), x, [], False, None, UNLIMITED, *execution.quiet())[2:4]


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
    target: Target = EVERYONE
    limits: tuple[float, float] = UNLIMITED


def confounded_weights(propensity: Floats, arm: int, target: Target) -> tuple[float, Floats | None]:
    """Give c and r such that this arm's rows, weighted by c + r, resemble the target.

    An arm that is itself the target needs no weighting, and confounding cannot touch it.
    """
    if target.is_arm(arm):
        return 1.0, None
    return float(not target.is_arm(1 - arm)), odds_against(propensity, arm)


class SortedArms:
    """What stays the same from one bootstrap replicate to the next."""

    def __init__(
        self,
        x: Floats,
        codes: Floats,
        treatment: Codes,
        outcome: Sorted,
        *,
        method: Method,
        predictions: tuple[Sorted, ...] | None = None,
    ) -> None:
        def split(series: Sorted, keep: Bools) -> tuple[Floats, dict[Level, Order]]:
            # In parts, since Python hears Ctrl-C only between NumPy's calls.
            parts = np.array_split(series.order, len(keep) // 2**19 + 1)
            order = np.concatenate([part[keep[part]] for part in parts])
            return series.values, split_by_level(codes, order)

        self.x = np.ascontiguousarray(x)
        self.method = method
        self.outcomes = [split(outcome, treatment == arm) for arm in (0, 1)]
        population = method.target.members(treatment)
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
        if (grades := method.target.grades(propensity)) is not None:
            weight = grades if weight is None else weight * grades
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
            predicted = arms(self.predictions, prediction_bandwidth or bandwidth, confounded=False)
        outcomes = arms(self.outcomes, bandwidth, confounded=True)
        return Effect(outcomes, method.balanced, method.limits, predicted)
