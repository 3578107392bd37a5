"""All that a fit of the paper's estimator has learned, and its answers to queries."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._kernel.arms import Method, Sorted, SortedArms
from catebounds._kernel.effect import UNLIMITED, Effect, Points
from catebounds._kernel.settings import KernelSettings
from catebounds._learners.fit import Fit
from catebounds._learners.outcome import OutcomeModel
from catebounds._results.bounds import Solution
from catebounds._runtime.execution import Execution
from catebounds._types import ARM_NAMES, Floats, PerArm

NO_BANDWIDTH: PerArm = (np.empty(0), np.empty(0))
AVERAGE = Points(np.empty((1, 0)), np.empty((1, 0)))


@dataclass(frozen=True)
class Predictions:
    """An outcome model's part in a fit."""

    held_out: tuple[Sorted, ...]  # for every row, in each arm
    # Over all covariates the model is evaluated at each query. Over a subset its predictions are
    # averaged with these bandwidths instead. Exactly one of the two is set.
    model: OutcomeModel | None
    bandwidth: PerArm | None


@dataclass(frozen=True)
class KernelFit(Fit):
    """A study with its propensities, bandwidths and sorted outcomes. Threads may share it."""

    settings: KernelSettings
    outcome: Sorted  # residuals, with an outcome model
    bandwidth: PerArm
    exact: tuple[int, ...]  # the modifiers, by their position among them, that split the rows
    predictions: Predictions | None

    def bounds(self, queries: Floats, gammas: list[float], execution: Execution) -> Solution:
        """Bound the effect at each query."""
        return self.effect(execution).bounds(self.points(queries, execution), gammas, execution)

    def breakdown(
        self, queries: Floats, value: float, execution: Execution
    ) -> tuple[Floats, Floats]:
        """Find each query's breakdown Gamma and local_n."""
        return self.effect(execution).breakdown(self.points(queries, execution), value, execution)

    def effect(self, execution: Execution) -> Effect:
        """Give the arms as the core holds them. They are laid out once, and kept."""
        if "_effect" not in vars(self):
            averaging = None if self.predictions is None else self.predictions.bandwidth
            rows = (self.propensity, self.study.weight)
            vars(self)["_effect"] = self.arms().weigh(*rows, self.bandwidth, execution, averaging)
        effect: Effect = vars(self)["_effect"]
        return effect

    def average_effect(self, target: str, execution: Execution) -> Effect:
        """Lay out the average effect. Query it at AVERAGE."""
        rows = (self.propensity, self.study.weight)
        return self.average_arms(target).weigh(*rows, NO_BANDWIDTH, execution)

    @cached_property
    def smooth(self) -> tuple[int, ...]:
        """The numeric modifiers, by their position among the modifiers."""
        return tuple(j for j, f in enumerate(self.study.schema.modifier_fields) if not f.levels)

    @property
    def predicts_at_queries(self) -> bool:
        """Whether an outcome model is evaluated at each query."""
        return self.predictions is not None and self.predictions.model is not None

    def points(self, queries: Floats, execution: Execution) -> Points:
        """Split a matrix of modifiers for the core, adding any outcome model's predictions."""
        predicted = None
        if self.predictions is not None and self.predictions.model is not None:
            covariates = queries[:, np.argsort(self.study.schema.modifiers)]
            predicted = self.predictions.model.predict(covariates, execution)
        if len(self.smooth) == queries.shape[1]:
            return Points(queries, queries[:, :0], predicted)
        return Points(queries[:, self.smooth], queries[:, self.exact], predicted)

    def arms(self) -> SortedArms:
        """Arrange the rows for effects that vary with the modifiers."""
        values = self.study.modifier_values()
        held_out = None
        if self.predictions is not None and not self.predicts_at_queries:
            held_out = self.predictions.held_out
        columns = (values[:, self.smooth], values[:, self.exact])
        return SortedArms(*columns, self.study.treatment, self.outcome, self._method(), held_out)

    def average_arms(self, target: str) -> SortedArms:
        """Arrange the rows for an average effect, which is a kernel over no columns."""
        nothing = self.study.covariates[:, :0]
        method = replace(self._method(), kernel="gaussian", support=(), target=target)
        held_out = None if self.predictions is None else self.predictions.held_out
        return SortedArms(nothing, nothing, self.study.treatment, self.outcome, method, held_out)

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Give the method's own settings, and each numeric modifier's bandwidths."""
        fields = self.study.schema.modifier_fields
        settings = {
            "bounds": "balanced" if self.settings.balanced else "Kallus, Mao and Zhou",
            "kernel": self.settings.kernel + ", boundary corrected" * bool(self.settings.support),
        }
        control, treated = (widths.copy() for widths in self.bandwidth)
        names = [fields[j].name for j in self.smooth]
        return settings, {"modifier": names, "control": control, "treated": treated}

    def remarks(self) -> list[str]:
        """Name the modifiers whose bandwidth is so wide that an arm ignores them."""
        fields, values = self.study.schema.modifier_fields, self.study.modifier_values()
        found = []
        for k, j in enumerate(self.smooth):
            span = np.ptp(values[:, j])
            arms = [
                n for n, h in zip(ARM_NAMES, self.bandwidth, strict=True) if h[k] > 10 * span > 0
            ]
            if arms:
                found.append(f"{fields[j].name} ({' and '.join(arms)})")
        if not found:
            return []
        return [
            f"Smoothed away, so that the arm's bounds do not vary with it: {', '.join(found)}. To "
            "look along such a modifier anyway, pass a fixed bandwidth."
        ]

    def _method(self) -> Method:
        # Without an outcome model a bound is a weighted mean, which cannot leave the range.
        limits = UNLIMITED if self.predictions is None else self.study.binary_values or UNLIMITED
        settings = self.settings
        return Method(settings.kernel, settings.support, settings.balanced, self.target, limits)
