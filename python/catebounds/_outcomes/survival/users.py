"""Cross-fits a user's survival model, which follows scikit-survival's interface."""

from copy import copy
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import has_fit_parameter

from catebounds._data import options
from catebounds._data.sampling import Sampling
from catebounds._learners.crossfit import average_held_out
from catebounds._learners.settings import Learners
from catebounds._learners.users import UserModel
from catebounds._outcomes.survival.grid import Periods
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Bools, Floats, Ints

USERS_PERIODS = 8
_ROWS_AT_ONCE = 500  # each comes back with a value for every time in the training rows
# As a share of the usual hazard. Forests predict none at all where they saw no event.
_LEAST_HAZARD = 0.01
_COLLINEAR = 1e-9  # what rounding leaves of a standardised column's variance


def read_hazard_model(model: Any, argument: str) -> Any:
    """Check a model, and give "auto" or an unfitted copy that scikit-learn can clone."""
    if isinstance(model, str):
        return options.read_choice(model, argument, ["auto"])
    final = _innermost(model)
    if any(kind.__module__.startswith("lifelines.") for kind in type(final).__mro__):
        raise TypeError(
            f"{argument} is lifelines' {type(final).__name__}, which is fitted to a frame and not "
            "to X and y. Pass 'auto', or a model of scikit-survival, such as CoxPHSurvivalAnalysis."
        )
    if isinstance(model, type) or not all(
        hasattr(final, method) for method in ("fit", "predict_survival_function")
    ):
        raise TypeError(
            f"{argument} must be 'auto' or a model with fit and predict_survival_function, as in "
            f"scikit-survival, not {model!r}."
        )
    if hasattr(model, "get_params"):
        return clone(model)
    return (_WeightedModel if has_fit_parameter(model, "sample_weight") else _PlainModel)(model)


def _innermost(model: Any) -> Any:
    """Give the model inside any pipelines and searches."""
    if hasattr(model, "steps"):
        return _innermost(model.steps[-1][1])
    is_search = hasattr(model, "estimator") and hasattr(model, "refit")
    return _innermost(model.estimator) if is_search else model


def _predict_curves(fitted: Any, x: Any) -> Any:
    """Reach through fitted pipelines and searches, which pass on only scikit-learn's methods."""
    if hasattr(fitted, "predict_survival_function"):
        return fitted.predict_survival_function(x)
    if hasattr(fitted, "steps"):
        return _predict_curves(fitted[-1], fitted[:-1].transform(x) if len(fitted) > 1 else x)
    return _predict_curves(fitted.best_estimator_, x)


def model_name(model: Any) -> str:
    """Name a result of `read_hazard_model`."""
    inner = model.model if isinstance(model, _PlainModel) else model
    return inner if isinstance(inner, str) else type(inner).__name__


def survival_target(time: Floats, happened: Bools) -> Any:
    """Give outcomes as scikit-survival takes them."""
    target = np.empty(len(time), [("event", bool), ("time", np.float64)])
    target["event"], target["time"] = happened, time
    return target


class _PlainModel(BaseEstimator):  # type: ignore[misc]
    """Lets a model without `get_params` be cloned."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, x: Any, y: Any, **weights: Any) -> "_PlainModel":
        self.model.fit(x, y, **weights)
        return self

    def predict_survival_function(self, x: Any) -> Any:
        return self.model.predict_survival_function(x)


class _WeightedModel(_PlainModel):
    def fit(self, x: Any, y: Any, sample_weight: Any = None, **_: Any) -> _PlainModel:
        return super().fit(x, y, sample_weight=sample_weight)


class UserHazards(UserModel):
    """A user's model of one process, fitted in each arm."""

    @property
    def _name(self) -> str:
        return model_name(self._model)

    def relative_odds(
        self,
        target: Any,
        ends: Floats,
        periods: Periods,
        *,
        sampling: Sampling,
        learners: Learners,
        execution: Execution,
    ) -> list[Floats]:
        """Give, for each arm, every row's held-out odds in each period over the arm's usual.

        `ends` are the times at which the periods end.
        """
        study = sampling.study
        job, found = partial(self._hazards, target, sampling.weight, ends), []
        for arm in range(len(study.arms)):
            own = (study.treatment == arm) & (sampling.weight > 0)
            part = execution.part(arm / len(study.arms), 1 / len(study.arms))
            hazards = average_held_out(job, sampling, own, learners, part)
            hazards += _LEAST_HAZARD * np.diff(periods.clock[periods.edges])
            found.append(periods.step_odds(hazards) / periods.step_odds(hazards[own].mean(axis=0)))
        return found

    def _with_full_rank(self, train: Ints) -> "UserHazards":
        """Leave out encoded columns that the others and a constant determine in these rows.

        Cox's model has no penalty, and its baseline hazard takes the place of an intercept.
        """
        if self._raw:
            return self
        centred = self._values[train] - self._values[train].mean(axis=0)
        gram, kept = centred.T @ centred / len(train), []
        for j in range(len(gram)):
            if gram[j, j] > _COLLINEAR:
                kept.append(j)
                gram[j:, j:] -= np.outer(gram[j:, j], gram[j, j:] / gram[j, j])
        if len(kept) in (0, len(gram)):
            return self
        reduced = copy(self)
        reduced._values = self._values[:, kept]
        return reduced

    def _hazards(
        self, target: Any, weight: Floats, ends: Floats, train: Ints, test: Ints
    ) -> Floats:
        """Give the test rows' cumulative hazard within each period."""
        if not target["event"][train].any():  # survival models refuse that
            return np.zeros((len(test), len(ends)))
        user = self._with_full_rank(train)
        fitted, parts = user.fit(train, target, weight), []
        for rows in np.array_split(test, len(test) // _ROWS_AT_ONCE + 1):
            with user._blame("predict", rows):
                curves = _predict_curves(fitted, user._table(rows))
                parts += [_survival_at(curve, ends) for curve in curves]
        survival = np.array(parts, np.float64)
        if survival.shape != (len(test), len(ends)) or not (
            (survival >= 0).all() and (np.diff(survival, prepend=1) <= 1e-6).all()
        ):
            raise ValueError(
                f"{self._argument} must predict a function of time for each row, which falls from "
                "1 and stays at 0 or above. Check its predict_survival_function."
            )
        return np.maximum(np.diff(-np.log(np.maximum(survival, 1e-12)), prepend=0), 0)


def _survival_at(curve: Any, times: Floats) -> Any:
    """Evaluate a function of time. A step function refuses times outside its own, `x`."""
    if not hasattr(curve, "x"):
        return curve(times)
    return np.where(times < curve.x[0], 1.0, curve(np.clip(times, curve.x[0], curve.x[-1])))
