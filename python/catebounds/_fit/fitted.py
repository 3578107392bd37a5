"""All that a fit has learned, and the effects that can be built from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from catebounds._engine.blueprint import Blueprint, Estimand, Sorted
from catebounds._engine.effect import UNLIMITED, Effect, Points
from catebounds._fit.outcome import OutcomeModel
from catebounds._input.settings import Settings
from catebounds._input.study import Study
from catebounds._types import Floats, PerArm

NO_BANDWIDTH: PerArm = (np.empty(0), np.empty(0))


@dataclass(frozen=True)
class Adjustment:
    """An outcome model's part in a fit."""

    predictions: tuple[Sorted, Sorted]  # held out, for every row in each arm
    # Over all covariates the model is evaluated at each query. Over a subset its predictions are
    # averaged with these bandwidths instead. Exactly one of the two is set.
    model: OutcomeModel | None
    bandwidth: PerArm | None


@dataclass(frozen=True)
class Fitted:
    """A study with its propensities, bandwidths and sorted outcomes."""

    study: Study
    settings: Settings
    propensity: Floats
    n_clipped: int
    outcome: Sorted  # residuals, with an outcome model
    bandwidth: PerArm
    exact: tuple[int, ...]  # the modifiers, by their position among them, that split the rows
    adjustment: Adjustment | None

    @cached_property
    def smooth(self) -> tuple[int, ...]:
        """The numeric modifiers, by their position among the modifiers."""
        return tuple(j for j, f in enumerate(self.study.schema.modifier_fields) if not f.levels)

    @property
    def predicts_at_queries(self) -> bool:
        """Whether an outcome model is evaluated at each query."""
        return self.adjustment is not None and self.adjustment.model is not None

    def points(self, queries: Floats) -> Points:
        """Split a matrix of modifiers for the core, adding any outcome model's predictions."""
        predictions = None
        if self.adjustment is not None and self.adjustment.model is not None:
            covariates = queries[:, np.argsort(self.study.schema.modifiers)]
            predictions = self.adjustment.model.predict(covariates)[:, ::-1]
        if len(self.smooth) == queries.shape[1]:
            return Points(queries, queries[:, :0], predictions)
        return Points(queries[:, self.smooth], queries[:, self.exact], predictions)

    def blueprint(self) -> Blueprint:
        """Lay out the rows for effects that vary with the modifiers."""
        values = self.study.modifier_values()
        predictions = None
        if self.adjustment is not None and not self.predicts_at_queries:
            predictions = self.adjustment.predictions
        columns = (values[:, self.smooth], values[:, self.exact])
        return Blueprint(
            *columns, self.study.treatment, self.outcome, self._estimand(), predictions
        )

    def average_blueprint(self, target: str) -> Blueprint:
        """Lay out the rows for an average effect, which is a kernel over no columns."""
        nothing = self.study.covariates[:, :0]
        estimand = replace(self._estimand(), kernel="gaussian", support=(), target=target)
        predictions = None if self.adjustment is None else self.adjustment.predictions
        return Blueprint(
            nothing, nothing, self.study.treatment, self.outcome, estimand, predictions
        )

    def effect(self, threads: int) -> Effect:
        """Build the conditional effect."""
        averaging = None if self.adjustment is None else self.adjustment.bandwidth
        rows = (self.propensity, self.study.weight)
        return self.blueprint().build(*rows, self.bandwidth, threads, averaging)

    def average_effect(self, target: str, threads: int) -> Effect:
        """Build the average effect. Query it at AVERAGE."""
        rows = (self.propensity, self.study.weight)
        return self.average_blueprint(target).build(*rows, NO_BANDWIDTH, threads)

    def outcome_limits(self) -> tuple[float, float]:
        """Give the two values of a binary outcome. Any other outcome has no known limits."""
        y = self.study.outcome[self.study.weight_or_ones > 0]
        low, high = float(y.min()), float(y.max())
        return (low, high) if ((y == low) | (y == high)).all() else UNLIMITED

    def _estimand(self) -> Estimand:
        # Without an outcome model a bound is a weighted mean, which cannot leave the range.
        limits = UNLIMITED if self.adjustment is None else self.outcome_limits()
        settings = self.settings
        return Estimand(
            settings.kernel, settings.support, settings.balanced, settings.target, limits
        )


AVERAGE = Points(np.empty((1, 0)), np.empty((1, 0)))
