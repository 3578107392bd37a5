"""The steps that take the paper's estimator from propensities to a KernelFit."""

from functools import partial
from typing import Any

import numpy as np

from catebounds._data.modifiers import Modifiers, exact_modifiers
from catebounds._data.study import Study
from catebounds._kernel.bandwidth import cross_validate, rule_of_thumb
from catebounds._kernel.effect import Sorted
from catebounds._kernel.fitted import KernelFit, KernelSettings, OutcomeModel, Predictions
from catebounds._kernel.loss import LeaveOutLoss, Regression
from catebounds._learners.crossfit import CrossFitter, run_splits
from catebounds._learners.design import Design
from catebounds._learners.fit import Fit
from catebounds._learners.settings import Learners
from catebounds._learners.users import UserModel
from catebounds._results.flags import THIN
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import ThinDataWarning, warn
from catebounds._runtime.types import Bools, Floats, Ints, PerArm

# A kernel over more numeric modifiers than this has almost no rows in its window.
_MOST_SMOOTHED = 5
_THIN_SHARE = 0.25  # with more of the rows in thin cells, the categories are too many
_USEFUL_LOSS = 0.99  # a split must cut the loss to this share, as it thins every cell


def warn_of_too_many(study: Study, settings: KernelSettings, learners: Learners) -> None:
    """Warn before a long search for bandwidths that cannot succeed."""
    if not settings.is_rule or learners.outcome_model is not None:
        return
    modifiers = Modifiers.of(study, exact_modifiers(study, settings.named))
    if len(modifiers.smooth) > _MOST_SMOOTHED:
        cause = f"{len(modifiers.smooth):,} numeric modifiers are too many for a kernel"
    elif (
        len(modifiers.exact) > 1
        and (share := modifiers.share_in_thin_cells(study, THIN)) > _THIN_SHARE
    ):
        cause = (
            f"{len(modifiers.exact)} categorical modifiers leave {share:.0%} of the rows in cells "
            f"with fewer than {THIN} of one arm"
        )
    else:
        return
    default = "" if settings.named else " By default every covariate is a modifier."
    warn(
        f"{cause}, so most bounds would rest on a handful of rows.{default} Name up to three in "
        'effect_modifiers, or set outcome_model="auto". For averages, subgroups and treatment '
        "rules, use SharpCATE.",
        ThinDataWarning,
    )


def train(
    fit: Fit, settings: KernelSettings, execution: Execution, known: Predictions | None = None
) -> KernelFit:
    """Fit any outcome model, choose the bandwidths and sort the rows.

    `known` is the outcome model's part in an earlier fit of the same rows.
    """
    study, learners = fit.study, fit.learners
    exact = exact_modifiers(study, settings.named and settings.is_rule)
    chooser = BandwidthChooser(fit, settings, Modifiers.of(study, exact), execution)
    if learners.outcome_model is None:
        outcome, predictions = study.outcome, None
        bandwidth = chooser.per_arm(outcome, exact)
    else:
        over_all = len(study.schema.modifiers) == len(study.schema.fields)
        if known is not None and (known.model is not None or not over_all):
            model, held_out = known.model, np.column_stack([arm.values for arm in known.held_out])
        else:
            model, held_out = cross_fit_outcome(study, learners, execution)
        outcome = study.outcome - np.where(study.treatment, held_out[:, 1], held_out[:, 0])
        ordered = tuple(Sorted.of(column.copy(), execution) for column in held_out.T)
        if over_all:
            predictions = Predictions(ordered, model, None)
            exact = chooser.useful_splits(np.abs(outcome), exact)
        else:
            effects = held_out[:, 1] - held_out[:, 0]
            predictions = Predictions(ordered, None, chooser.for_target(effects, exact))
        # Residuals average zero everywhere. It is their spread that sets the bounds' width.
        bandwidth = chooser.per_arm(np.abs(outcome), exact)
    return fit.to(
        KernelFit,
        settings=settings,
        outcome=Sorted.of(outcome, execution),
        bandwidth=bandwidth,
        exact=exact,
        predictions=predictions,
    )


class BandwidthChooser:
    """Applies the `bandwidth` setting to any values of the study's rows."""

    def __init__(
        self, fit: Fit, settings: KernelSettings, modifiers: Modifiers, execution: Execution
    ) -> None:
        study = self._study = fit.study
        self._fit, self._settings, self._execution = fit, settings, execution
        self._modifiers, self._pairs = study.modifier_values(), tuple(modifiers.pairs)
        self._x, codes = modifiers.split(self._modifiers)
        if self._pairs:
            self._modifiers[:, modifiers.exact] = codes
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
        rows = self._fit.target.members(self._study.treatment)
        bandwidth = self._choose(values, rows, exact)
        return bandwidth, bandwidth

    def useful_splits(self, values: Floats, exact: tuple[int, ...]) -> tuple[int, ...]:
        """Keep the categorical modifiers that lower the leave-one-out loss materially.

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

        kept = self._pairs
        for column in sorted(set(exact) - set(kept), key=lambda j: loss((j,))):
            if loss((*kept, column)) < _USEFUL_LOSS * loss(kept):
                kept = (*kept, column)
        return kept

    def _choose(self, values: Floats, rows: Bools, exact: tuple[int, ...]) -> Floats:
        study, settings, clusters = self._study, self._settings, self._fit.sampling.clusters
        data = Regression.of(
            self._x[rows],
            values[rows],
            None if study.weight is None else study.weight[rows],
            self._modifiers[:, exact][rows],
            None if clusters is None else clusters[rows],
        )
        if settings.bandwidth == "rule_of_thumb":
            return rule_of_thumb(data, settings.kernel, self._ranges)
        seed = self._fit.learners.seed
        return cross_validate(data, settings.kernel, self._execution, self._ranges, seed)


def cross_fit_outcome(
    study: Study, learners: Learners, execution: Execution
) -> tuple[OutcomeModel, Floats]:
    """Give the model, and each row's prediction in both arms from folds that never saw it."""
    encode = Design.compact if isinstance(learners.outcome_model, str) else Design.of
    design, sampling = encode(study), learners.sampling(study)
    regressor, weight = learners.outcome_model, sampling.weight
    predictions, schema = np.empty((len(weight), 2)), None
    fitted: list[list[Any]] = []
    with execution.stage("Outcome model") as stage:
        if isinstance(regressor, str) or len(design.sources) == 0:
            fitter = CrossFitter(sampling, learners, design, with_arms=True)
            rows = fitter.held_out(stage)
            arms = fitter.fit_arms(study.outcome, weight > 0, stage, binary=False)
            for arm, models in enumerate(arms):
                predictions[:, arm] = models.predict(rows)
                fitted.append([model for folds in models.models for model in folds])
        else:
            user = UserModel(
                regressor, "outcome_model", sampling, execution, raw=learners.raw_outcome
            )
            job = partial(_fit_fold, user, study)
            for arm in (0, 1):
                splits = sampling.folds().splits((study.treatment == arm) & (weight > 0))
                found = run_splits(job, splits, learners.n_jobs, stage.part(arm / 2, 0.5))
                for (_, test), (_, values) in zip(splits, found, strict=True):
                    predictions[test, arm] = values
                fitted.append([model for model, _ in found])
            schema = study.schema if learners.raw_outcome else None
    control, treated = ((0.0, [(1 / len(each), model) for model in each]) for each in fitted)
    return OutcomeModel(design, (control, treated), schema), predictions


def _fit_fold(user: UserModel, study: Study, train: Ints, test: Ints) -> tuple[Any, Floats]:
    model = user.fit(train, study.outcome, study.weight_or_ones)
    return model, user.predict(model, test)
