"""Estimates P(T=1 | covariates)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from catebounds._fit.crossfit import Folds, fit_clone
from catebounds._fit.design import Design
from catebounds._fit.logistic import SeparationError, fit_logistic, logits
from catebounds._fit.pools import openmp_for, single_threaded_blas
from catebounds._input.study import Study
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
        self, study: Study, classifier: Any, seed: int, dropped: Sequence[int] = ()
    ) -> None:
        self._matrix = Design.of(study).without(dropped).matrix(study.covariates)
        self._treatment = study.treatment
        self._seed = seed
        self._classifier = classifier if self._matrix.shape[1] else None
        self._folds = None if self._classifier is None else Folds(study, seed)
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
        """Fit, and give each row's propensity."""
        if self._folds is not None:
            return self._cross_fit(self._folds, weight)
        return np.asarray(expit(self.logits(weight)))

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
            with openmp_for(len(weight)):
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
    return propensity if limits is None else np.clip(propensity, *limits)
