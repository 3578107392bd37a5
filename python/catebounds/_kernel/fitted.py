"""All that a fit of the paper's estimator has learned, and its answers to queries."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._data import options
from catebounds._data.modifiers import Modifiers
from catebounds._data.schema import Schema
from catebounds._data.study import Study, means_all
from catebounds._data.target import Target
from catebounds._kernel.bandwidth import UNIT_SPREAD
from catebounds._kernel.effect import UNLIMITED, Effect, Method, Points, Sorted, SortedArms
from catebounds._learners.automatic import Model
from catebounds._learners.design import Design, raw_table
from catebounds._learners.fit import Fit, arm_rows, balancing_weights
from catebounds._learners.users import finite_predictions
from catebounds._results.solution import Breakdown, Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import listing
from catebounds._runtime.storage import record
from catebounds._runtime.types import ARM_NAMES, Floats, PerArm, Support

# A constant, plus a weighted sum of the automatic learner's models or of fitted regressors.
Ensemble = tuple[float, list[tuple[float, Any]]]

_ROWS_AT_ONCE = 50_000

NO_BANDWIDTH: PerArm = (np.empty(0), np.empty(0))
AVERAGE = Points(np.empty((1, 0)), np.empty((1, 0)))


@record("kernel settings")
@dataclass(frozen=True)
class KernelSettings:
    """The parameters as they were at `fit`."""

    bandwidth: str | PerArm
    kernel: str
    support: Support
    balanced: bool
    named: bool = False  # whether the user chose the modifiers

    @property
    def is_rule(self) -> bool:
        """Whether the bandwidths come from the data."""
        return isinstance(self.bandwidth, str)


def read_settings(parameters: dict[str, Any], study: Study) -> KernelSettings:
    """Validate the result of `get_params`."""
    schema = study.schema
    smooth = [j for j in schema.modifiers if not schema.fields[j].levels]
    names = [schema.fields[j].name for j in smooth]
    bandwidth, support = parameters["bandwidth"], parameters["support"]
    if isinstance(bandwidth, str):
        rule = options.read_choice(bandwidth, "bandwidth", [*options.BANDWIDTH_RULES, "auto"])
        bandwidth = "loo" if rule == "auto" else rule
    else:
        bandwidth = options.read_bandwidth(bandwidth, len(smooth))
    if support is not None:
        support = options.read_support(support, study.covariates[:, smooth], study.weight, names)
    return KernelSettings(
        bandwidth,
        options.read_kernel(parameters["kernel"]),
        support or (),
        options.read_flag(parameters["balanced"], "balanced"),
        not means_all(parameters["effect_modifiers"], schema.columns),
    )


@record("outcome model")
@dataclass(frozen=True)
class OutcomeModel:
    """The mean of the folds' models, for the control arm and the treated arm."""

    design: Design
    ensembles: tuple[Ensemble, Ensemble]
    schema: Schema | None = None  # set if the models take the covariates as they came

    def predict(self, covariates: Floats, execution: Execution) -> Floats:
        """Give a row per point and a column per arm."""
        predictions = np.empty((len(covariates), 2))
        for first in range(0, len(covariates), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            x = self.design.matrix(covariates[rows])
            if self.schema is not None:
                x = raw_table(self.schema, covariates[rows], self.ensembles[0][1][0][1])
            with execution.limit_libraries(len(x)):
                for arm, (constant, terms) in enumerate(self.ensembles):
                    values = (share * _predict(m, x, execution) for share, m in terms)
                    predictions[rows, arm] = constant + sum(values)
        return predictions


def _predict(model: Any, x: Floats, execution: Execution) -> Floats:
    if isinstance(model, Model):
        return model.predict(x, execution)
    return finite_predictions(model.predict(x))


@record("predictions")
@dataclass(frozen=True)
class Predictions:
    """An outcome model's part in a fit."""

    held_out: tuple[Sorted, ...]  # for every row, in each arm
    # Over all covariates the model is evaluated at each query. Over a subset its predictions are
    # averaged with these bandwidths instead. Exactly one of the two is set.
    model: OutcomeModel | None
    bandwidth: PerArm | None


@record("kernel fit")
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
        solution = self.effect(execution).bounds(self.points(queries, execution), gammas, execution)
        if self.modifiers.pairs:
            solution.local_n[self.modifiers.unmatched(queries)] = 0
        return solution

    def own_estimates(self, rows: Any) -> list[Floats]:
        """Give what a query of these training rows says, to the guard of per-row values."""
        queries = np.ascontiguousarray(self.study.covariates[rows][:, self.study.schema.modifiers])
        return [self.bounds(queries, [1.0], Execution(1)).estimate]

    def breakdown(self, queries: Floats, value: float, execution: Execution) -> Breakdown:
        """Find each query's breakdown Gamma."""
        found = self.effect(execution).breakdown(self.points(queries, execution), value, execution)
        found.local_n[self.modifiers.unmatched(queries)] = 0
        return found

    def effect(self, execution: Execution) -> Effect:
        """Give the arms as the core holds them. They are laid out once, and kept."""
        effect: Effect | None = self.__dict__.get("_effect")
        if effect is None:
            averaging = None if self.predictions is None else self.predictions.bandwidth
            rows = (self.propensity, self.study.weight)
            laid_out = self.arms().weigh(*rows, self.bandwidth, execution, averaging)
            effect = self.__dict__["_effect"] = laid_out.prepared(execution)
        return effect

    @cached_property
    def modifiers(self) -> Modifiers:
        """Which modifiers are smoothed, and which split the rows."""
        return Modifiers.of(self.study, self.exact)

    @property
    def numeric(self) -> list[int]:
        """The positions of the modifiers that the user's bandwidths and support refer to."""
        return sorted([*self.modifiers.smooth, *self.modifiers.pairs])

    def numeric_bandwidths(self) -> list[Floats]:
        """Give each arm's bandwidths. One that is matched gets a width that does the same."""
        apart = {j: (high - low) / 100 for j, (low, high) in self.modifiers.pairs.items()}
        widths = [apart | dict(zip(self.modifiers.smooth, h, strict=True)) for h in self.bandwidth]
        return [np.array([arm[j] for j in self.numeric], float) for arm in widths]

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
        return Points(*self.modifiers.split(queries), predicted)

    def arms(self) -> SortedArms:
        """Arrange the rows for effects that vary with the modifiers."""
        x, codes = self.modifiers.split(self.study.modifier_values())
        return self._arms(x, codes, self._method(), with_predictions=not self.predicts_at_queries)

    def average_arms(self, target: Target, codes: Floats) -> SortedArms:
        """Arrange the rows for averages within `codes`, which are kernels over no columns."""
        method = replace(self._method(), kernel="gaussian", support=(), target=target)
        return self._arms(codes[:, :0], codes, method, with_predictions=True)

    def _arms(self, x: Floats, codes: Floats, method: Method, with_predictions: bool) -> SortedArms:
        held_out = self.predictions.held_out if self.predictions and with_predictions else None
        treatment = self.study.treatment
        return SortedArms(x, codes, treatment, self.outcome, method=method, predictions=held_out)

    def describe(self) -> tuple[dict[str, str], dict[str, Any]]:
        """Give the method's own settings, and each numeric modifier's bandwidths."""
        fields = self.study.schema.modifier_fields
        correction = ", boundary corrected" if self.settings.support else ""
        settings = {
            "bounds": "balanced" if self.settings.balanced else "Kallus, Mao and Zhou",
            "kernel": self.settings.kernel + correction,
        }
        control, treated = self.numeric_bandwidths()
        names = [fields[j].name for j in self.numeric]
        return settings, {"modifier": names, "control": control, "treated": treated}

    def remarks(self) -> list[str]:
        """Name the modifiers whose bandwidth is so wide that an arm ignores them."""
        found = [f"{name} ({' and '.join(arms)})" for name, arms in self._ignored(self.bandwidth)]
        if not found:
            return []
        more = f" and {len(found) - 4} more" if len(found) > 4 else ""
        remedy = " To look along it anyway, pass a fixed bandwidth."
        return [
            f"Smoothed away, so that the arm's bounds do not vary with it: {', '.join(found[:4])}"
            f"{more}.{remedy if self.settings.is_rule else ''}"
        ]

    def doubts(self) -> list[str]:
        """Warn of named modifiers that both arms ignore."""
        widths = self.bandwidth if self.predictions is None else self.predictions.bandwidth
        if widths is None or not (self.settings.named and self.settings.is_rule):
            return []
        if not (names := [name for name, arms in self._ignored(widths) if len(arms) == 2]):
            return []
        return [
            f"Cross-validation smoothed away {listing(names)}, so bounds will hardly vary along it."
            " That shows a weak signal, not that the effect is the same throughout. "
            "confidence_bounds allows for it; to see the curve itself, pass a fixed bandwidth."
        ]

    def influences(self) -> Floats:
        """Give how far the weighted difference in means moves when each row is left out."""
        influences, weight = np.zeros(len(self.study.outcome)), self.study.weight_or_ones
        for arm, rows in enumerate(arm_rows(self)):
            shares = weight[rows] * balancing_weights(self, arm, rows, self.target)
            shares, y = shares / (shares.sum() or 1), self.outcome.values[rows]
            influences[rows] = shares * (y - shares @ y) / np.maximum(1 - shares, 1e-12)
        return influences

    @property
    def counts_weights(self) -> bool:
        """The kernel's sums are the same for a weight as for so many copies of the row."""
        return True

    def thin_remedy(self) -> str:
        """Say what to do about thin data, leaving out what has been done."""
        remedies = ["Query nearer the data"]
        if self.modifiers.smooth:
            remedies.append("widen the bandwidth")
            if self.settings.kernel != "gaussian":
                remedies.append("use the Gaussian kernel")
        if len(self.study.schema.modifiers) > 1:
            remedies.append(f"name {'fewer' if self.settings.named else 'a few'} effect_modifiers")
        if len(self.exact) > len(self.modifiers.pairs):
            remedies.append("merge rare levels")
        return ", or ".join(remedies) + "."

    def _ignored(self, bandwidth: PerArm) -> list[tuple[Hashable, list[str]]]:
        """List the modifiers, and the arms, in which a tenth of a trend or less survives."""
        schema, found = self.study.schema, []
        for k, j in enumerate(self.modifiers.smooth):
            spread = self.study.covariates[:, schema.modifiers[j]].std()
            wide = 3 * spread * UNIT_SPREAD[self.settings.kernel]
            arms = [name for name, h in zip(ARM_NAMES, bandwidth, strict=True) if h[k] > wide > 0]
            if arms:
                found.append((schema.modifier_fields[j].name, arms))
        return found

    def _method(self) -> Method:
        # Without an outcome model a bound is a weighted mean, which cannot leave the range.
        limits = UNLIMITED if self.predictions is None else self.study.binary_values or UNLIMITED
        settings = self.settings
        ranges = zip(self.numeric, settings.support, strict=False)
        support = tuple(ends for j, ends in ranges if j not in self.exact)
        return Method(settings.kernel, support, settings.balanced, self.target, limits)
