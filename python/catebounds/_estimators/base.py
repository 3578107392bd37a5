"""What the estimators do alike."""

import inspect
from collections.abc import Hashable
from typing import Any, Generic

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from catebounds._analyses.calibration import calibrate
from catebounds._analyses.diagnostics import warn_of_problems
from catebounds._analyses.overlap import overlap_problem
from catebounds._analyses.summary import summarise
from catebounds._data import options
from catebounds._data.study import read_covariate_sets
from catebounds._data.target import Target, read_target
from catebounds._learners.fit import FitType, retarget
from catebounds._results.calibration import Calibration
from catebounds._results.summary import Summary
from catebounds._runtime import storage
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import OverlapWarning, recorded, warn
from catebounds._runtime.types import Floats

# These follow from the fit, and are not stored beside it.
_DERIVED = {
    "_fit_",
    "arms_",
    "propensity_",
    "bandwidth_",
    "n_clipped_",
    "covariates_",
    "effect_modifiers_",
}


class Estimator(BaseEstimator, Generic[FitType]):  # type: ignore[misc]
    """Holds a fit, stores it, and gives the diagnostics that need only its propensities."""

    n_threads: int | None

    def calibrate_gamma(self, covariates: Any = None) -> Calibration:
        """Find the Gamma that each observed covariate would amount to if it were hidden.

        The propensity is refitted without each covariate in turn, and each row's odds of treatment
        are compared. If the propensity was given, the package's own model stands in for it. The
        table also shows what pure noise could score. `benchmark` adds the link with the outcome.

        Parameters
        ----------
        covariates : list of names, or dict from a label to a list of names, optional
            What to drop. A dict drops each of its lists together. By default, each covariate.

        Returns
        -------
        Calibration
            A table with one row per covariate or set.
        """
        fit = self._fit()
        return calibrate(fit, read_covariate_sets(covariates, fit.study.schema), self._execution())

    def summary(self) -> Summary:
        """Report arm sizes, bandwidths, overlap and covariate balance.

        Returns
        -------
        Summary
            Prints as text, and shows as tables in a notebook.
        """
        return summarise(self._fit())

    def _conclude(self, fit: FitType, said: list[str]) -> None:
        """Warn of a new fit's problems, and keep it with all that was said on the way."""
        with recorded() as problems:
            warn_of_problems(fit)
        # Nobody else has the fit yet, and a copy would lay all of its scores out again.
        vars(fit)["warnings"] = tuple(dict.fromkeys([*fit.study.warnings, *said, *problems]))
        self._adopt(fit)

    def _sibling(self, **changes: Any) -> Any:
        """Give an unfitted estimator like this one, with some other parameters."""
        return type(self)(**self.get_params(deep=False) | changes)

    def _adopt(self, fit: FitType) -> None:
        self._fit_ = fit
        schema = fit.study.schema
        is_binary = len(fit.study.arms) == 2
        self.propensity_: Floats = np.array(fit.propensity[:, 1] if is_binary else fit.propensity)
        self.n_clipped_ = fit.n_clipped
        self.covariates_: tuple[Hashable, ...] = tuple(field.name for field in schema.fields)
        self.effect_modifiers_ = tuple(field.name for field in schema.modifier_fields)

    def _fit(self) -> FitType:
        if not hasattr(self, "_fit_"):
            raise NotFittedError(f"This {type(self).__name__} is not fitted yet. Call fit first.")
        return self._fit_

    def _execution(self) -> Execution:
        return Execution(options.read_threads(self.n_threads))

    def _for_target(self, name: Any) -> tuple[FitType, Target]:
        """Read an average's target, and give the fit that answers for it."""
        fit = self._fit()
        if name is None or (target := read_target(name)) == fit.target:
            return fit, fit.target
        if len(fit.study.arms) == 2:
            fit = retarget(fit, target)
            if problem := overlap_problem(fit, target):
                warn(problem, OverlapWarning)
        return fit, target

    def __getstate__(self) -> dict[str, Any]:
        parameters = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return storage.save(parameters, getattr(self, "_fit_", None))

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, fit = storage.load(state)
        # A parameter that is newer than the stored model takes its default.
        ours = next(
            kind for kind in type(self).__mro__ if kind.__module__.startswith("catebounds.")
        )
        defaults = {name: p.default for name, p in inspect.signature(ours).parameters.items()}
        self.__dict__.update(defaults | attributes)
        if fit is not None:
            self._adopt(fit)
