"""Estimates each row's probability of each arm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy.special import expit, logit, softmax

from catebounds._input import propensities
from catebounds._input.columns import label_order
from catebounds._input.study import Study
from catebounds._learners.automatic import Model, as_counts
from catebounds._learners.crossfit import CrossFitter
from catebounds._learners.design import Design
from catebounds._learners.fit import Fit, FitType
from catebounds._learners.logistic import SeparationError, fit_logistic, logits
from catebounds._learners.recalibration import calibrate_propensity, design_effect
from catebounds._learners.settings import Learners
from catebounds._learners.users import UserModel, average_held_out
from catebounds._runtime.execution import Execution
from catebounds._runtime.pools import single_threaded_blas
from catebounds._sampling.design import Sampling
from catebounds._sampling.order import arm_ranks
from catebounds._types import Flags, Floats, Ints

# With fewer rows of the smaller arm per column, one Newton step is too rough a refit.
_ROWS_PER_COLUMN = 20

# From this design effect on, treatment is clustered, and a user's classifier may memorise it.
_CLUSTERED = 2

_SEPARATION_REMEDY = (
    "no row has a counterpart in the other arm and no propensity exists. Remove covariates that "
    "copy the treatment or follow from it, or use fewer covariates."
)


@dataclass(frozen=True)
class LinearRefit:
    """One Newton step from a fit: new weights move the log-odds by basis @ gains.T @ change."""

    logits: Floats
    basis: Floats
    gains: Floats

    def shifted(self, change: Floats) -> Floats:
        """Give the log-odds after this change in the weights."""
        return np.asarray(self.logits + self.basis @ (change @ self.gains))


class PropensityModel:
    """A logistic regression, "auto" or a user's classifier, ready to be fitted with any weights.

    `dropped` lists covariates to leave out. "auto" is only ever fitted with the study's weights.
    """

    def __init__(
        self,
        sampling: Sampling,
        learners: Learners,
        execution: Execution,
        dropped: Sequence[int] = (),
    ) -> None:
        study, self._sampling = sampling.study, sampling
        self._study, self._learners, self._dropped = study, learners, dropped
        self._execution = execution
        self._is_auto = isinstance(learners.propensity_model, str)
        self._user = None
        if learners.propensity_model is not None and not self._is_auto:
            setting = (learners.raw_propensity, learners.seed, execution, dropped)
            relative = learners.symmetric
            user = UserModel(
                learners.propensity_model, "propensity_model", study, *setting, relative
            )
            self._user = None if user.sees_nothing else user
        self._start: Floats | None = None

    @cached_property
    def design(self) -> Design:
        """The columns that the package's own models see."""
        return Design.of(self._study).without(self._dropped)

    @cached_property
    def _matrix(self) -> Floats:
        return self.design.matrix(self._study.covariates)

    @cached_property
    def _automatic(self) -> CrossFitter:
        return CrossFitter(self._sampling, self._learners, self.design)

    @cached_property
    def is_calibrated(self) -> bool:
        """Whether `probabilities` recalibrates what the model predicts."""
        study, learners, weight = self._study, self._learners, self._sampling.weight
        if learners.has_frozen_propensity:
            return False
        if self._user is None or study.groups is None:
            return self._is_auto
        marks = (study.treatment == arm for arm in range(len(study.arms)))
        errors = (flags - np.average(flags, weights=weight) for flags in marks)
        return any(design_effect(each, weight, study.groups) > _CLUSTERED for each in errors)

    def uncalibrated(self, weight: Floats) -> Floats:
        """Fit, and give each row's probability of each arm as the model predicts it."""
        if self._user is not None:
            return self._classify(self._user, weight)
        return self._by_pairs(self._ensemble if self._is_auto else self._logistic, weight)

    def calibrate(self, predicted: Floats, weight: Floats, target: str) -> Floats:
        """Give the probabilities to weight by, from those that the model predicts."""
        if not self.is_calibrated:
            return predicted
        study = self._study
        return calibrate_propensity(predicted, study.treatment, weight, study.groups, target)

    def probabilities(self, weight: Floats, target: str) -> Floats:
        """Fit, and give each row's probability of each arm."""
        return self.calibrate(self.uncalibrated(weight), weight, target)

    def log_odds(self, weight: Floats) -> Floats:
        """Fit, and give each arm's log-odds against the rest: only the treated's, of two arms."""
        if self._user is None and not self._is_auto and len(self._study.arms) == 2:
            return self._logistic(self._study.treatment == 1, weight)[:, None]
        return self._against_rest(self.uncalibrated(weight))

    def smooth_refits(self, weight: Floats) -> Callable[[Sequence[int]], Floats]:
        """Fit the smooth part of "auto" to all rows, and give its `log_odds` less any covariates.

        The refits keep its terms and use no folds, so nothing but the covariates moves them.
        """
        models: dict[bytes, Model] = {}

        def without(covariates: Sequence[int]) -> Floats:
            columns = np.flatnonzero(np.isin(self.design.sources, covariates)).tolist()

            def pair(flags: Flags, weight: Floats) -> Floats:
                if (key := np.packbits(flags).tobytes()) not in models:
                    models[key] = self._automatic.smooth(flags, weight > 0, self._execution)
                model = self._automatic.refit_without(models[key], columns, flags, weight > 0)
                return model.predict(self._matrix, self._execution)

            with single_threaded_blas():
                return self._against_rest(self._by_pairs(pair, weight))

        return without

    def linearise(self, weight: Floats, fitted: Floats) -> LinearRefit | None:
        """Prepare quick refits from these P(treated), or give None if refits must be whole."""
        flags = self._study.treatment == 1
        if self._user is not None:
            return None
        with single_threaded_blas():
            if self._is_auto:
                model = self._automatic.smooth(flags, weight > 0, self._execution)
                basis, coefficients, penalties = model.basis(self._matrix, self._execution)
                start, mean = logit(fitted), expit(basis @ coefficients)
            else:
                start = self._logistic(flags, weight, remember=True)
                smaller = min(np.count_nonzero(weight[arm]) for arm in (flags, ~flags))
                if smaller < _ROWS_PER_COLUMN * (self._matrix.shape[1] + 1) or self._start is None:
                    return None
                basis = np.column_stack([np.ones(len(flags)), self._matrix])
                mean, penalties = expit(start), np.zeros(basis.shape[1])
            counts = as_counts(weight)
            hessian = basis.T @ (basis * (counts * mean * (1 - mean))[:, None]) + np.diag(penalties)
            gains = basis @ np.linalg.pinv(hessian, 1e-12, hermitian=True)
        gains *= ((flags - mean) * counts.max() / weight.max())[:, None]
        return LinearRefit(start, basis, gains)

    def _against_rest(self, probabilities: Floats) -> Floats:
        return np.asarray(
            logit(probabilities[:, 1:] if len(self._study.arms) == 2 else probabilities)
        )

    def _by_pairs(self, fit: Callable[[Flags, Floats], Floats], weight: Floats) -> Floats:
        """Fit a multinomial model one arm at a time, each against the largest (Begg and Gray)."""
        treatment, count = self._study.treatment, len(self._study.arms)
        if count == 2:
            return propensities.for_both_arms(expit(fit(treatment == 1, weight)))
        largest = int(arm_ranks(self._study).argmin())
        scores = np.zeros((len(weight), count), order="F")
        for arm in set(range(count)) - {largest}:
            scores[:, arm] = fit(treatment == arm, weight * np.isin(treatment, [arm, largest]))
        return np.asarray(softmax(scores, axis=1))

    def _logistic(self, flags: Flags, weight: Floats, remember: bool = False) -> Floats:
        try:
            with single_threaded_blas():
                coefficients = fit_logistic(self._matrix, flags, weight, self._start)
                result = logits(self._matrix, coefficients)
        except SeparationError:
            raise SeparationError(
                f"Together the covariates predict treatment perfectly, so {_SEPARATION_REMEDY}"
            ) from None
        # A start far out along a separating direction would strand the next fit there.
        if remember and np.abs(result).max() < 15:
            self._start = coefficients
        return result

    def _ensemble(self, flags: Flags, weight: Floats) -> Floats:
        return self._automatic.held_out(flags.astype(float), weight > 0, True, self._execution)

    def _classify(self, user: UserModel, weight: Floats) -> Floats:
        arms = self._study.arms
        # Classes come in the labels' sorted order, as they would on the user's own data.
        classes = np.argsort(sorted(range(len(arms)), key=lambda arm: label_order(arms[arm])))
        if len(arms) == 2 and not self._learners.has_frozen_propensity:
            classes = np.arange(2)
        job = partial(_classify_fold, user, classes[self._study.treatment], weight, len(arms))
        plan = (self._learners.count_repeats(self._study, is_users=True), self._learners.n_jobs)
        result = average_held_out(job, self._sampling, weight > 0, *plan, self._execution)[
            :, classes
        ]
        return propensities.for_both_arms(result[:, 1]) if len(arms) == 2 else result


def _classify_fold(
    user: UserModel, labels: Ints, weight: Floats, count: int, train: Ints, test: Ints
) -> Floats:
    if len(np.unique(labels[train])) < count:
        raise SeparationError("A fold of propensity_model lacks an arm. Use more rows.")
    return user.probabilities(user.fit(train, labels, weight), test, count)


def check_no_perfect_predictor(study: Study) -> None:
    """Refuse a covariate whose values never occur in both arms."""
    counted = study.weight_or_ones > 0
    own = [study.treatment[counted] == arm for arm in range(len(study.arms))]
    for field, values in zip(study.schema.fields, study.covariates.T, strict=True):
        values = values[counted]
        for rows in own[len(own) == 2 :]:
            inside, outside = values[rows], values[~rows]
            if field.levels:
                apart = not np.isin(np.unique(outside), inside).any()
            else:
                apart = outside.max() < inside.min() or inside.max() < outside.min()
            if apart:
                raise ValueError(
                    f"Column {field.name!r} of X predicts treatment perfectly, so "
                    f"{_SEPARATION_REMEDY}"
                )


def clip(propensity: Floats, limits: tuple[float, float] | None) -> Floats:
    """Apply `clip_propensity`. Each of several arms' probabilities is clipped on its own."""
    if limits is None:
        return propensity
    if propensity.shape[1] > 2:
        return np.asarray(np.clip(propensity, *limits))
    return propensities.for_both_arms(np.clip(propensity[:, 1], *limits))


def fit_propensity(
    sampling: Sampling, learners: Learners, target: str, execution: Execution
) -> Fit:
    """Take the first step of either estimator's fit."""
    study, raw = sampling.study, sampling.study.propensity
    uncalibrated = None
    if raw is None:
        check_no_perfect_predictor(study)
        with execution.stage("Propensity model") as stage:
            model = PropensityModel(sampling, learners, stage)
            predicted = model.uncalibrated(sampling.weight)
        raw = model.calibrate(predicted, sampling.weight, target)
        uncalibrated = predicted if model.is_calibrated else None
    propensity = clip(raw, learners.clip)
    propensities.check_own_probability(
        propensities.own_probability(propensity, study.treatment),
        study.weight,
        "Use a smoother propensity, drop those rows, or set clip_propensity=0.01.",
    )
    clipped = (propensity != raw).any(axis=1) & (study.weight_or_ones > 0)
    return Fit(
        study, learners, target, propensity, int(clipped.sum()), (), uncalibrated=uncalibrated
    )


def retarget(fit: FitType, target: str) -> FitType:
    """Give the fit with its propensities calibrated as they would be for this target."""
    if fit.uncalibrated is None or target == fit.target:
        return fit
    rows = (fit.study.treatment, fit.sampling.weight, fit.study.groups)
    propensity = clip(calibrate_propensity(fit.uncalibrated, *rows, target), fit.learners.clip)
    return replace(fit, target=target, propensity=propensity)
