"""The steps that take the paper's estimator from propensities to a KernelFit."""

import numpy as np

from catebounds._input.study import target_rows
from catebounds._kernel.arms import Sorted
from catebounds._kernel.bandwidth import cross_validate, rule_of_thumb
from catebounds._kernel.fit import KernelFit, Predictions
from catebounds._kernel.regression import LeaveOutLoss, Regression
from catebounds._kernel.settings import KernelSettings
from catebounds._learners.fit import Fit
from catebounds._learners.outcome import cross_fit_outcome
from catebounds._runtime.execution import Execution
from catebounds._types import Flags, Floats, PerArm


def train(fit: Fit, settings: KernelSettings, execution: Execution) -> KernelFit:
    """Fit any outcome model, choose the bandwidths and sort the rows."""
    study, learners = fit.study, fit.learners
    fields = study.schema.modifier_fields
    exact = tuple(j for j, field in enumerate(fields) if field.levels)
    chooser = BandwidthChooser(fit, settings, execution)
    if learners.outcome_model is None:
        outcome, predictions = study.outcome, None
        bandwidth = chooser.per_arm(outcome, exact)
    else:
        model, held_out = cross_fit_outcome(study, learners.outcome_model, learners.seed, execution)
        outcome = study.outcome - np.where(study.treatment, held_out[:, 1], held_out[:, 0])
        ordered = tuple(Sorted.of(column.copy(), execution) for column in held_out.T)
        if len(fields) == len(study.schema.fields):
            predictions = Predictions(ordered, model, None)
            exact = chooser.useful_splits(np.abs(outcome), exact)
        else:
            effects = held_out[:, 1] - held_out[:, 0]
            predictions = Predictions(ordered, None, chooser.for_target(effects, exact))
        # Residuals average zero everywhere. It is their spread that sets the bounds' width.
        bandwidth = chooser.per_arm(np.abs(outcome), exact)
    return KernelFit(
        **fit.shared(),
        settings=settings,
        outcome=Sorted.of(outcome, execution),
        bandwidth=bandwidth,
        exact=exact,
        predictions=predictions,
    )


class BandwidthChooser:
    """Applies the `bandwidth` setting to any values of the study's rows."""

    def __init__(self, fit: Fit, settings: KernelSettings, execution: Execution) -> None:
        study = self._study = fit.study
        self._fit, self._settings, self._execution = fit, settings, execution
        self._modifiers = study.modifier_values()
        smooth = [j for j, field in enumerate(study.schema.modifier_fields) if not field.levels]
        self._x = self._modifiers[:, smooth]
        self._ranges = np.ptp(self._x[study.weight_or_ones > 0], axis=0)

    def per_arm(self, values: Floats, exact: tuple[int, ...]) -> PerArm:
        """Choose for each arm's own rows."""
        if not isinstance(self._settings.bandwidth, str):
            return self._settings.bandwidth
        treatment = self._study.treatment == 1
        return self._choose(values, ~treatment, exact), self._choose(values, treatment, exact)

    def for_target(self, values: Floats, exact: tuple[int, ...]) -> PerArm:
        """Choose once, for the rows of the target population."""
        if not isinstance(self._settings.bandwidth, str):
            return self._settings.bandwidth
        rows = target_rows(self._study.treatment, self._fit.target)
        bandwidth = self._choose(values, rows, exact)
        return bandwidth, bandwidth

    def useful_splits(self, values: Floats, exact: tuple[int, ...]) -> tuple[int, ...]:
        """Keep the categorical modifiers that lower the leave-one-out loss by 1% or more.

        This is to a category what a wide bandwidth is to a number. Splitting on all of many would
        leave each cell a handful of rows.
        """
        if self._settings.bandwidth != "loo":
            return exact

        def loss(columns: tuple[int, ...]) -> float:
            codes = np.column_stack([self._study.treatment, self._modifiers[:, columns]])
            data = Regression.of(self._x[:, :0], values, self._study.weight, codes)
            scored = np.arange(len(data.y))
            return LeaveOutLoss(data, "gaussian", scored, self._execution)(np.empty(0))[0]

        kept: tuple[int, ...] = ()
        for column in sorted(exact, key=lambda j: loss((j,))):
            if loss((*kept, column)) < 0.99 * loss(kept):
                kept = (*kept, column)
        return kept

    def _choose(self, values: Floats, rows: Flags, exact: tuple[int, ...]) -> Floats:
        study, settings = self._study, self._settings
        data = Regression.of(
            self._x[rows],
            values[rows],
            None if study.weight is None else study.weight[rows],
            self._modifiers[:, exact][rows],
            None if study.groups is None else study.groups[rows],
        )
        if settings.bandwidth == "rule_of_thumb":
            return rule_of_thumb(data, settings.kernel, self._ranges)
        seed = self._fit.learners.seed
        return cross_validate(data, settings.kernel, self._execution, self._ranges, seed)
