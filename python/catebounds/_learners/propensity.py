"""Estimates P(T=1 | covariates)."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from catebounds._input import propensities
from catebounds._input.study import Study
from catebounds._learners.design import Design
from catebounds._learners.fit import Fit
from catebounds._learners.folds import Folds, fit_clone
from catebounds._learners.logistic import SeparationError, fit_logistic, logits
from catebounds._learners.settings import Learners
from catebounds._runtime.execution import Execution
from catebounds._runtime.pools import single_threaded_blas
from catebounds._types import Floats

_SEPARATION_REMEDY = (
    "no row has a counterpart in the other arm and no propensity exists. Remove covariates that "
    "copy the treatment or follow from it, or use fewer covariates."
)


class PropensityModel:
    """A logistic regression, or a cross-fitted classifier, that can be refitted with new weights.

    `dropped` lists covariates to leave out.
    """

    def __init__(
        self, study: Study, learners: Learners, execution: Execution, dropped: Sequence[int] = ()
    ) -> None:
        self._matrix = Design.of(study).without(dropped).matrix(study.covariates)
        self._treatment = study.treatment == 1
        self._seed, self._execution = learners.seed, execution.quiet()
        self._classifier = learners.propensity_model if self._matrix.shape[1] else None
        self._folds = None if self._classifier is None else Folds(study, learners.seed)
        self._start: Floats | None = None

    def logits(self, weight: Floats, remember: bool = False) -> Floats:
        """Fit, and give each row's log-odds. With `remember`, later fits start from this one."""
        if self._folds is not None:
            return np.asarray(logit(self._cross_fit(self._folds, weight)))
        try:
            with single_threaded_blas():
                coefficients = fit_logistic(self._matrix, self._treatment, weight, self._start)
                result = logits(self._matrix, coefficients)
        except SeparationError:
            raise SeparationError(
                f"Together the covariates predict treatment perfectly, so {_SEPARATION_REMEDY}"
            ) from None
        # A start far out along a separating direction would strand the next fit there.
        if remember and np.abs(result).max() < 15:
            self._start = coefficients
        return result

    def probabilities(self, weight: Floats) -> Floats:
        """Fit, and give each row's probability of each arm."""
        if self._folds is not None:
            return propensities.for_both_arms(self._cross_fit(self._folds, weight))
        return propensities.for_both_arms(expit(self.logits(weight)))

    def prepare_for_refits(self, weight: Floats) -> None:
        """Let the logistic regression start later fits from its solution for these weights."""
        if self._folds is None:
            self.logits(weight, remember=True)

    def _cross_fit(self, folds: Folds, weight: Floats) -> Floats:
        propensity = np.empty(len(weight))
        labels = self._treatment.astype(np.int64)
        for train, test in folds.splits(weight > 0):
            if np.ptp(labels[train]) == 0:
                raise SeparationError("A fold of propensity_model has only one arm. Use more rows.")
            x = self._matrix[train]
            with self._execution.limit_libraries(len(weight)):
                model = fit_clone(self._classifier, x, labels[train], weight[train], self._seed)
                propensity[test] = model.predict_proba(self._matrix[test])[:, 1]
        if not ((propensity >= 0) & (propensity <= 1)).all():
            raise ValueError("propensity_model predicted values that are not probabilities.")
        return propensity


def check_no_perfect_predictor(study: Study) -> None:
    """Refuse a covariate whose values never occur in both arms."""
    counted = study.weight_or_ones > 0
    arms = [np.flatnonzero(counted & (study.treatment == arm)) for arm in (False, True)]
    for field, values in zip(study.schema.fields, study.covariates.T, strict=True):
        control, treated = values[arms[0]], values[arms[1]]
        if field.levels:
            apart = not np.isin(np.unique(control), treated).any()
        else:
            apart = control.max() < treated.min() or treated.max() < control.min()
        if apart:
            raise ValueError(
                f"Column {field.name!r} of X predicts treatment perfectly, so {_SEPARATION_REMEDY}"
            )


def clip(propensity: Floats, limits: tuple[float, float] | None) -> Floats:
    """Apply `clip_propensity`."""
    return (
        propensity
        if limits is None
        else propensities.for_both_arms(np.clip(propensity[:, 1], *limits))
    )


def fit_propensity(study: Study, learners: Learners, target: str, execution: Execution) -> Fit:
    """Take the first step of either estimator's fit."""
    raw = study.propensity
    if raw is None:
        check_no_perfect_predictor(study)
        raw = PropensityModel(study, learners, execution).probabilities(study.weight_or_ones)
    propensity = clip(raw, learners.clip)
    propensities.check_own_probability(
        propensities.own_probability(propensity, study.treatment),
        study.weight,
        "Use a smoother propensity, drop those rows, or set clip_propensity=0.01.",
    )
    clipped = (propensity != raw).any(axis=1) & (study.weight_or_ones > 0)
    return Fit(study, learners, target, propensity, int(clipped.sum()), ())
