"""Cross-fits each arm of a binary or continuous outcome: its mean, and the scores' other parts."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit

from catebounds._data.folds import FOLDS
from catebounds._data.sampling import Sampling
from catebounds._data.study import Study
from catebounds._learners.crossfit import CrossFitter, FoldModels, HeldOut, average_held_out
from catebounds._learners.design import Design
from catebounds._learners.fit import Fit
from catebounds._learners.recalibration import Recalibration, calibrated_risks, fit_recalibration
from catebounds._learners.settings import Learners, classifies
from catebounds._learners.users import UserModel
from catebounds._outcomes.binary import BinaryScores
from catebounds._outcomes.continuous import ContinuousScores, Distribution, Shapes
from catebounds._outcomes.residuals import ResidualModel, fit_residuals
from catebounds._outcomes.scores import ArmRows, ArmScores, Outcome, ScoredFit
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Floats, Ints

MIN_ARM_ROWS = 2 * FOLDS


@record("arm model")
@dataclass(frozen=True)
class ArmModel:
    """One arm's held-out predictions, for every row of the study.

    The last two fields are a `Distribution`, which a binary outcome does not need.
    """

    mean: Floats
    observed: Floats | None = None  # P(the outcome is observed), if some in this arm are not
    spread: Floats | None = None
    shapes: Shapes | None = None

    def scores(self, at: ArmRows) -> ArmScores:
        """Lay out the arm's scores."""
        if self.shapes is None or self.spread is None:
            return BinaryScores(at, self.mean, self.observed, self.outcome(at.study).possible)
        distribution = Distribution(self.spread, self.shapes)
        return ContinuousScores(at, self.mean, self.observed, distribution)

    def outcome(self, study: Study) -> Outcome:
        """Describe what the scores are about."""
        seen, values = study.outcome_range, study.binary_values
        if values is None:
            return Outcome(seen, (0 if seen[0] >= 0 else -np.inf, np.inf))
        if values == (0, 1):
            return Outcome(seen, values, "Risk", "Risk ratio")
        return Outcome(seen, values)

    def remarks(self, study: Study) -> list[str]:
        """State what missing outcomes assume."""
        if study.observed.all():
            return []
        return [
            "Missing outcomes are assumed to be missing at random, given the arm and the "
            "covariates. Gamma does not cover that assumption."
        ]


@dataclass(frozen=True, eq=False)
class ArmFoldModels:
    """Predicts an `ArmModel` at any rows. It holds no training row."""

    mean: FoldModels | None  # None for a constant outcome or a user's model, which is not kept
    values: tuple[float, float] | None  # the two of a binary outcome
    observed: tuple[FoldModels, Recalibration] | None = None
    residuals: ResidualModel | None = None

    def predict_mean(self, rows: HeldOut) -> Floats:
        """Give these rows' mean outcome."""
        assert self.mean is not None
        if self.values is None:
            return self.mean.predict(rows)
        low, high = self.values
        return np.asarray(low + (high - low) * expit(self.mean.predict(rows)))

    def predict(self, rows: HeldOut, mean: Floats) -> ArmModel:
        """Give all that these rows' scores need, from their mean outcome."""
        observed = self.observed and self.observed[1](rows.predicted(self.observed[0]))
        if self.residuals is None:
            return ArmModel(mean, observed)
        return ArmModel(mean, observed, *self.residuals.predict(rows, mean))


def check_arm_sizes(study: Study) -> None:
    """Refuse an arm that is too small to cross-fit."""
    usable = study.observed & (study.weight_or_ones > 0)
    counts = np.bincount(study.treatment[usable], minlength=len(study.arms))
    if counts.min() < MIN_ARM_ROWS:
        raise ValueError(
            f"The arm {study.arm_names[counts.argmin()]!r} has only {counts.min()} rows with an "
            f"outcome, and cross-fitting needs at least {MIN_ARM_ROWS}. Merge it with another arm, "
            "drop it, or use more rows."
        )


def fit_outcomes(fit: Fit, sampling: Sampling, execution: Execution) -> ScoredFit:
    """Fit each arm on its own rows, in the folds that the propensity used."""
    count, models, fold_models = len(sampling.study.arms), [], []
    with execution.stage("Outcome models") as stage, single_threaded_blas():
        fitter = _Fitter(sampling, fit.learners, execution)
        for arm, (fitted, mean) in enumerate(fitter.means(stage.part(0, 0.7))):
            part = stage.part(0.7 + 0.3 * arm / count, 0.3 / count)
            fold_models.append(fitter.complete(arm, fitted, mean, part))
            models.append(fold_models[-1].predict(fitter.rows, mean))
            fitter.rows.forget()
    return fit.to(ScoredFit, models=tuple(models), fold_models=tuple(fold_models))


class _Fitter:
    def __init__(self, sampling: Sampling, learners: Learners, execution: Execution) -> None:
        study, self._sampling = sampling.study, sampling
        self._study, self._learners, self._design = study, learners, Design.compact(study)
        self._usable = study.observed & (sampling.weight > 0)
        self._y = np.where(study.observed, study.outcome, study.outcome_range[0])
        for arm, name in enumerate(study.arm_names):
            if np.ptp(sampling.folds().fold[self._own(arm)]) == 0:
                raise ValueError(
                    f"Cross-fitting needs outcomes of {name!r} in at least two folds, "
                    "and they fall in one. Use more clusters."
                )
        self._automatic = CrossFitter(sampling, learners, self._design, with_arms=True)
        self.rows = self._automatic.held_out(execution)

    def means(self, execution: Execution) -> list[tuple[ArmFoldModels, Floats]]:
        """Give each arm's models of the mean, and every row's held-out mean outcome in it."""
        study, learners, y = self._study, self._learners, self._y
        (low, high), values = study.outcome_range, study.binary_values
        count, not_kept = len(study.arms), ArmFoldModels(None, values)
        if low == high:
            return [(not_kept, np.full(len(y), low)) for _ in range(count)]
        if isinstance(model := learners.outcome_model, str) or len(self._design.sources) == 0:
            response = y if values is None else 1.0 * (y == high)
            arms = self._automatic.fit_arms(response, self._usable, execution, binary=bool(values))
            fitted = [ArmFoldModels(models, values) for models in arms]
            return [(each, each.predict_mean(self.rows)) for each in fitted]
        user = UserModel(
            model,
            "outcome_model",
            self._sampling,
            execution,
            raw=learners.raw_outcome,
            relative=True,
        )
        job = partial(_risks if classifies(model) else _regress, user, study)
        means = (
            average_held_out(
                job, self._sampling, self._own(a), learners, execution.part(a / count, 1 / count)
            )
            for a in range(count)
        )
        if classifies(model):
            means = (self._calibrated(arm, mean) for arm, mean in enumerate(means))
        return [(not_kept, np.clip(mean, low, high) if values else mean) for mean in means]

    def _calibrated(self, arm: int, mean: Floats) -> Floats:
        (low, high), sampling = self._study.outcome_range, self._sampling
        risks, weight = np.clip((mean - low) / (high - low), 0, 1), sampling.weight * self._own(arm)
        risks = calibrated_risks(risks, self._y == high, weight, sampling.clusters)
        return low + (high - low) * risks

    def complete(
        self, arm: int, fitted: ArmFoldModels, mean: Floats, execution: Execution
    ) -> ArmFoldModels:
        """Add the probability of being observed, and how the outcomes lie about their mean."""
        study, sampling, own = self._study, self._sampling, self._own(arm)
        members = (study.treatment == arm) & (sampling.weight > 0)
        cross_fit = partial(self._automatic.fit, execution=execution, arm=arm, rough=True)
        if (members != own).any():
            models = cross_fit(study.observed.astype(float), members, binary=True, rough=False)
            log_odds, weight = self.rows.predicted(models), sampling.weight * members
            calibrated = fit_recalibration(log_odds, study.observed, weight, sampling.clusters)
            fitted = replace(fitted, observed=(models, calibrated))
        if study.binary_values is not None:
            return fitted
        residuals = fit_residuals(sampling, self._y, mean, own, self.rows, cross_fit=cross_fit)
        return replace(fitted, residuals=residuals)

    def _own(self, arm: int) -> Bools:
        return np.asarray(self._usable & (self._study.treatment == arm))


def _regress(user: UserModel, study: Study, train: Ints, test: Ints) -> Floats:
    return user.predict(user.fit(train, study.outcome, study.weight_or_ones), test)


def _risks(user: UserModel, study: Study, train: Ints, test: Ints) -> Floats:
    low, high = study.outcome_range
    events = (study.outcome == high).astype(np.int64)
    if np.ptp(events[train]) == 0:  # classifiers refuse a single class
        return np.full(len(test), study.outcome[train[0]])
    fitted = user.fit(train, events, study.weight_or_ones)
    return np.asarray(low + (high - low) * user.probabilities(fitted, test, 2)[:, 1])
