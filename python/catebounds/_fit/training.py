"""The steps of `fit`, from a validated study to a Fitted."""

import numpy as np

from catebounds._engine.blueprint import Sorted, target_rows
from catebounds._fit.bandwidth import cross_validate, rule_of_thumb
from catebounds._fit.fitted import Adjustment, Fitted
from catebounds._fit.outcome import cross_fit_outcome
from catebounds._fit.propensity import PropensityModel, check_no_perfect_predictor, clip
from catebounds._fit.regression import LeaveOutLoss, Regression
from catebounds._input.roles import check_own_probability
from catebounds._input.settings import Settings
from catebounds._input.study import Study
from catebounds._types import Flags, Floats, PerArm


def train(study: Study, settings: Settings, threads: int) -> Fitted:
    """Estimate the propensity and any outcome model, and choose the bandwidths."""
    propensity, n_clipped = _propensity(study, settings)
    fields = study.schema.modifier_fields
    exact = tuple(j for j, field in enumerate(fields) if field.levels)
    chooser = BandwidthChooser(study, settings, threads)
    if settings.outcome_model is None:
        outcome, adjustment = study.outcome, None
        bandwidth = chooser.per_arm(outcome, exact)
    else:
        model, held_out = cross_fit_outcome(study, settings.outcome_model, settings.seed)
        outcome = study.outcome - np.where(study.treatment, held_out[:, 1], held_out[:, 0])
        predictions = (
            Sorted.of(held_out[:, 0].copy(), threads),
            Sorted.of(held_out[:, 1].copy(), threads),
        )
        if len(fields) == len(study.schema.fields):
            adjustment = Adjustment(predictions, model, None)
            exact = chooser.useful_splits(np.abs(outcome), exact)
        else:
            effects = held_out[:, 1] - held_out[:, 0]
            adjustment = Adjustment(predictions, None, chooser.for_target(effects, exact))
        # Residuals average zero everywhere. It is their spread that sets the bounds' width.
        bandwidth = chooser.per_arm(np.abs(outcome), exact)
    ordered = Sorted.of(outcome, threads)
    return Fitted(study, settings, propensity, n_clipped, ordered, bandwidth, exact, adjustment)


def _propensity(study: Study, settings: Settings) -> tuple[Floats, int]:
    raw = study.propensity
    if raw is None:
        check_no_perfect_predictor(study)
        model = PropensityModel(study, settings.propensity_model, settings.seed)
        raw = model.probabilities(study.weight_or_ones)
    propensity = clip(raw, settings.clip)
    check_own_probability(
        np.where(study.treatment, propensity, 1 - propensity),
        study.weight,
        "Use a smoother propensity, drop those rows, or set clip_propensity=0.01.",
    )
    return propensity, int(np.count_nonzero((propensity != raw) & (study.weight_or_ones > 0)))


class BandwidthChooser:
    """Applies the `bandwidth` setting to any values of the study's rows."""

    def __init__(self, study: Study, settings: Settings, threads: int) -> None:
        self._study, self._settings, self._threads = study, settings, threads
        self._modifiers = study.modifier_values()
        smooth = [j for j, field in enumerate(study.schema.modifier_fields) if not field.levels]
        self._x = self._modifiers[:, smooth]
        self._ranges = np.ptp(self._x[study.weight_or_ones > 0], axis=0)

    def per_arm(self, values: Floats, exact: tuple[int, ...]) -> PerArm:
        """Choose for each arm's own rows."""
        if not isinstance(self._settings.bandwidth, str):
            return self._settings.bandwidth
        treatment = self._study.treatment
        return self._choose(values, ~treatment, exact), self._choose(values, treatment, exact)

    def for_target(self, values: Floats, exact: tuple[int, ...]) -> PerArm:
        """Choose once, for the rows of the target population."""
        if not isinstance(self._settings.bandwidth, str):
            return self._settings.bandwidth
        rows = target_rows(self._study.treatment, self._settings.target)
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
            return LeaveOutLoss(data, "gaussian", scored, self._threads)(np.empty(0))[0]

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
        return cross_validate(data, settings.kernel, self._threads, self._ranges, settings.seed)
