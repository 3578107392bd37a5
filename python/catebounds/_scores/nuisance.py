"""Cross-fits what the scores need of each arm: its outcome's mean, spread and shape."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import expit

from catebounds._input.study import Study
from catebounds._learners import automatic
from catebounds._learners.design import Design
from catebounds._learners.settings import Learners, classifies
from catebounds._learners.smooth import Smooth, fit_smooth
from catebounds._learners.users import UserModel
from catebounds._runtime.execution import Execution
from catebounds._sampling.design import Sampling
from catebounds._sampling.folds import FOLDS, arm_ranks
from catebounds._scores.model import ArmModel
from catebounds._scores.spread import fit_distribution
from catebounds._types import Flags, Floats

MIN_ARM_ROWS = 2 * FOLDS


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


def fit_arm_models(
    sampling: Sampling, learners: Learners, execution: Execution
) -> tuple[ArmModel, ...]:
    """Fit each arm on its own rows, in the folds that the propensity used."""
    study = sampling.study
    fitter, count = _Fitter(sampling, learners), len(study.arms)
    with execution.stage("Outcome models") as stage, execution.limit_libraries(len(study.outcome)):
        return tuple(fitter.arm(arm, stage.part(arm / count, 1 / count)) for arm in range(count))


class _Fitter:
    def __init__(self, sampling: Sampling, learners: Learners) -> None:
        study, self._sampling, self._folds = sampling.study, sampling, sampling.folds()
        self._study, self._learners, self._weight = study, learners, sampling.weight
        self._usable = study.observed & (self._weight > 0)
        self._x = Design.of(study).matrix(study.covariates)

    def arm(self, arm: int, execution: Execution) -> ArmModel:
        study = self._study
        members = (study.treatment == arm) & (self._weight > 0)
        own, observed = members & study.observed, None
        if len(np.unique(self._folds.fold[own])) < 2:
            raise ValueError(
                f"Cross-fitting needs outcomes of {study.arm_names[arm]!r} in at least two folds, "
                "and they fall in one. Use more clusters."
            )
        if (members != own).any():
            seen = study.observed.astype(float)
            observed = expit(self._smooth(seen, members, True, execution))
        least = study.outcome_range[0]
        y = np.where(study.observed, study.outcome, least)
        mean = self._mean(arm, y, own, execution)
        if study.binary_values is not None:
            return ArmModel(mean, observed)

        cross_fit = partial(self._smooth, execution=execution)
        return ArmModel(mean, observed, *fit_distribution(self._sampling, y, mean, own, cross_fit))

    def _mean(self, arm: int, y: Floats, own: Flags, execution: Execution) -> Floats:
        study, learners = self._study, self._learners
        (low, high), is_binary = study.outcome_range, study.binary_values is not None
        if low == high:
            return np.full(len(y), low)
        if isinstance(learners.outcome_model, str) or self._x.shape[1] == 0:
            data = (self._x, self._standard, self._weight, self._folds.splits(own), is_binary)
            fitted = automatic.cross_fit(
                *data, learners.seed, execution, leads=partial(self._lead, arm)
            )
            if is_binary:
                return np.asarray(low + (high - low) * expit(fitted))
            return np.asarray(y[self._usable].mean() + y[self._usable].std() * fitted)

        model, mean = learners.outcome_model, np.empty(len(y))
        user = UserModel(
            model, "outcome_model", study, learners.raw_outcome, learners.seed, execution
        )
        events = (y == high).astype(np.int64)
        for k, (train, test) in enumerate(self._folds.splits(own)):
            execution.report(k / FOLDS)
            if not classifies(model):
                mean[test] = user.predict(user.fit(train, y, self._weight), test)
            elif np.ptp(events[train]) == 0:  # classifiers refuse a single class
                mean[test] = y[train[0]]
            else:
                risks = user.probabilities(user.fit(train, events, self._weight), test, 2)[:, 1]
                mean[test] = low + (high - low) * risks
        return np.clip(mean, low, high) if is_binary else mean

    @cached_property
    def _standard(self) -> Floats:
        """The outcome as the automatic learner takes it."""
        y = np.nan_to_num(self._study.outcome)
        if self._study.binary_values is not None:
            return np.asarray(y == self._study.outcome_range[1], float)
        return np.asarray((y - y[self._usable].mean()) / y[self._usable].std())

    @cached_property
    def _pooled(self) -> list[Smooth]:
        """Each fold's model of all arms together. It lets a small arm borrow from the others."""
        is_binary, models = self._study.binary_values is not None, []
        for train, _ in self._folds.splits(self._usable):
            rows = train[: automatic.MAX_ROWS]
            x = self._with_arm(self._x[rows], self._study.treatment[rows])
            models.append(fit_smooth(x, self._standard[rows], self._weight[rows], is_binary))
        return models

    def _with_arm(self, x: Floats, arms: Any) -> Floats:
        marks = arm_ranks(self._study)[arms, None] == np.arange(1, len(self._study.arms))
        return np.column_stack([x, 2.0 * np.broadcast_to(marks, (len(x), marks.shape[-1])) - 1])

    def _lead(self, arm: int, fold: int) -> Floats:
        values = self._pooled[fold].predict(self._with_arm(self._x, arm))
        return np.asarray(values - values[self._usable].mean())

    def _smooth(self, y: Floats, rows: Flags, binary: bool, execution: Execution) -> Floats:
        data = (self._x, y, self._weight, self._folds.splits(rows), binary)
        return automatic.cross_fit(*data, self._learners.seed, execution.quiet(), trees=False)
