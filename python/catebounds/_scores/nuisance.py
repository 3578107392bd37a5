"""Cross-fits what the scores need of each arm: its outcome's mean, spread and shape."""

from functools import partial

import numpy as np
from scipy.special import expit

from catebounds._input.study import Study
from catebounds._learners.crossfit import CrossFitter
from catebounds._learners.design import Design
from catebounds._learners.recalibration import calibrate_chances
from catebounds._learners.settings import Learners, classifies
from catebounds._learners.users import UserModel, average_held_out
from catebounds._runtime.execution import Execution
from catebounds._runtime.pools import single_threaded_blas
from catebounds._sampling.design import Sampling
from catebounds._sampling.folds import FOLDS
from catebounds._scores.model import ArmModel
from catebounds._scores.spread import fit_distribution
from catebounds._types import Flags, Floats, Ints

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
    with execution.stage("Outcome models") as stage, single_threaded_blas():
        means = fitter.means(stage.part(0, 0.7))
        parts = (stage.part(0.7 + 0.3 * arm / count, 0.3 / count) for arm in range(count))
        return tuple(map(fitter.arm, range(count), means, parts))


class _Fitter:
    def __init__(self, sampling: Sampling, learners: Learners) -> None:
        study, self._sampling = sampling.study, sampling
        self._study, self._learners, self._design = study, learners, Design.of(study)
        self._usable = study.observed & (sampling.weight > 0)
        self._y = np.where(study.observed, study.outcome, study.outcome_range[0])
        for arm, name in enumerate(study.arm_names):
            if np.ptp(sampling.folds().fold[self._own(arm)]) == 0:
                raise ValueError(
                    f"Cross-fitting needs outcomes of {name!r} in at least two folds, "
                    "and they fall in one. Use more clusters."
                )
        self._automatic = CrossFitter(sampling, learners, self._design, with_arms=True)

    def means(self, execution: Execution) -> list[Floats]:
        """Give every row's held-out mean outcome in each arm."""
        study, learners, y = self._study, self._learners, self._y
        (low, high), is_binary = study.outcome_range, study.binary_values is not None
        count = len(study.arms)
        if low == high:
            return [np.full(len(y), low) for _ in range(count)]
        if isinstance(learners.outcome_model, str) or len(self._design.sources) == 0:
            target = 1.0 * (y == high) if is_binary else y
            arms = self._automatic.fit_arms(target, self._usable, is_binary, execution)
            means = (self._automatic.predict(models, is_binary, execution) for models in arms)
            return [low + (high - low) * expit(each) if is_binary else each for each in means]

        model, setting = learners.outcome_model, (learners.raw_outcome, learners.seed, execution)
        user = UserModel(model, "outcome_model", study, *setting, relative=True)
        job = partial(_risks if classifies(model) else _regress, user, study)
        plan = (learners.count_repeats(study, is_users=True), learners.n_jobs)
        means = (
            average_held_out(
                job, self._sampling, self._own(a), *plan, execution.part(a / count, 1 / count)
            )
            for a in range(count)
        )
        return [np.clip(mean, low, high) if is_binary else mean for mean in means]

    def arm(self, arm: int, mean: Floats, execution: Execution) -> ArmModel:
        """Add the chance of being observed, and how the outcomes lie about their mean."""
        study, sampling = self._study, self._sampling
        members = (study.treatment == arm) & (sampling.weight > 0)
        own, observed = self._own(arm), None
        cross_fit = partial(self._automatic.held_out, execution=execution, arm=arm, rough=True)
        if (members != own).any():
            log_odds = cross_fit(study.observed.astype(float), members, True, rough=False)
            weight = sampling.weight * members
            observed = calibrate_chances(log_odds, study.observed, weight, sampling.clusters)
        if study.binary_values is not None:
            return ArmModel(mean, observed)
        return ArmModel(mean, observed, *fit_distribution(sampling, self._y, mean, own, cross_fit))

    def _own(self, arm: int) -> Flags:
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
