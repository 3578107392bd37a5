"""The estimator. It validates, and leaves each computation to a module of its own."""

from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from catebounds import _storage
from catebounds._analysis import confidence
from catebounds._analysis.calibration import calibrate
from catebounds._analysis.diagnostics import overlap_problem, summarise
from catebounds._analysis.policy import minimax_policy
from catebounds._analysis.thin import THIN
from catebounds._engine.partitions import is_dask, map_partitions
from catebounds._exceptions import OverlapWarning, warn
from catebounds._fit.fitted import AVERAGE, Fitted
from catebounds._fit.training import train
from catebounds._input import options
from catebounds._input.settings import read_settings
from catebounds._input.study import read_covariate_sets, read_study
from catebounds._input.tables import check_same_index
from catebounds._results.bounds import EFFECT_LABELS, Bounds, labelled
from catebounds._results.calibration import Calibration
from catebounds._results.lazy import LazyBounds
from catebounds._results.summary import Summary
from catebounds._scorer import Scorer
from catebounds._types import Floats


class IntervalCATE(BaseEstimator):  # type: ignore[misc]
    """Bounds on the conditional average treatment effect under hidden confounding.

    Suppose that something unobserved can multiply or divide a person's odds of treatment by up to
    Gamma. This finds the range of effects that the data then allow for each kind of person, by
    the kernel method of Kallus, Mao and Zhou (2019). One fit serves every Gamma.

    Parameters
    ----------
    effect_modifiers : list of names or positions, optional
        The covariates that the effect may vary with. By default all of them. Numeric ones are
        smoothed and categorical ones matched exactly. All covariates enter the propensity.
    bandwidth : {"loo", "rule_of_thumb"}, float, array or dict
        Leave-one-out cross-validation, the normal reference rule, or fixed values in the
        modifiers' own units (days for dates): a number, one per numeric modifier, or
        ``{0: ..., 1: ...}`` for the control and the treated arm.
    kernel : {"gaussian", "uniform", "epanechnikov"}
        A product over the numeric modifiers.
    support : None, "data" or (low, high)
        The numeric modifiers' range, for the boundary correction.
    propensity_model : scikit-learn classifier, optional
        Cross-fitted on the standardised, one-hot covariates. By default an unpenalised logistic
        regression is fitted to all rows.
    outcome_model : scikit-learn regressor or "auto", optional
        Cross-fitted in each arm, so that only its residuals are smoothed. Use one with more than
        about three modifiers that matter.
    balanced : bool
        Whether to narrow the bounds by the balancing constraint, which needs a correct propensity.
    target : {"all", "treated", "control"}
        Whose effect to bound.
    n_threads : int, optional
        By default, all that the process may use. Results do not depend on it.
    random_state : int, Generator or None
        Seeds the folds, the bootstrap, and the rows sampled to choose bandwidths.
    clip_propensity : float or (low, high), optional
        Holds propensities within this range. A number c means (c, 1 - c).

    Attributes
    ----------
    propensity_ : ndarray of shape (n,)
        P(T=1 | covariates) for each training row, after any clipping.
    bandwidth_ : dict
        ``{0: ..., 1: ...}``, each an array with one bandwidth per numeric modifier.
    n_clipped_ : int
        How many propensities were clipped.
    covariates_, effect_modifiers_ : tuple
        Column names, or positions if X was an array.

    Examples
    --------
    >>> from catebounds.datasets import make_main
    >>> data = make_main(2000, gamma=2, random_state=0)
    >>> model = IntervalCATE().fit(data.X, treatment=data.treatment, outcome=data.outcome)
    >>> model.policy([-1.5, 0.5, 1.5], gamma=2, higher_is_better=True)
    array([0, 0, 1])
    """

    def __init__(
        self,
        effect_modifiers: Any = None,
        bandwidth: Any = "loo",
        kernel: str = "gaussian",
        support: Any = None,
        propensity_model: Any = None,
        outcome_model: Any = None,
        balanced: bool = False,
        target: str = "all",
        n_threads: int | None = None,
        random_state: Any = 0,
        *,
        clip_propensity: float | tuple[float, float] | None = None,
    ) -> None:
        self.effect_modifiers = effect_modifiers
        self.bandwidth = bandwidth
        self.kernel = kernel
        self.support = support
        self.propensity_model = propensity_model
        self.outcome_model = outcome_model
        self.balanced = balanced
        self.target = target
        self.n_threads = n_threads
        self.random_state = random_state
        self.clip_propensity = clip_propensity

    def fit(
        self,
        X: Any,
        *,
        treatment: Any,
        outcome: Any,
        propensity: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        treated: Any = None,
    ) -> "IntervalCATE":
        """Estimate the propensity, choose bandwidths and sort the arms.

        Each of `treatment`, `outcome`, `propensity`, `sample_weight` and `groups` is an array or
        the name of a column of `X`. A column named so is not a covariate.

        Parameters
        ----------
        X : data frame, array or dict of columns
            All observed covariates: numbers, text, categories, dates or durations.
        treatment : array or name
            0/1, booleans, yes/no or true/false; or any two labels, with `treated`.
        outcome : array or name
            The observed outcomes.
        propensity : array, name or float, optional
            P(T=1 | covariates), if it is known or was estimated elsewhere.
        sample_weight : array or name, optional
            How many rows each row counts for.
        groups : array or name, optional
            Clusters, which are resampled, cross-fitted and left out whole.
        treated : optional
            The treated label, where the labels do not say.

        Returns
        -------
        IntervalCATE
            This estimator. A fit that fails leaves it as it was.
        """
        study = read_study(
            X,
            self.effect_modifiers,
            treated,
            treatment=treatment,
            outcome=outcome,
            propensity=propensity,
            sample_weight=sample_weight,
            groups=groups,
        )
        fitted = train(study, read_settings(self.get_params(deep=False), study), self._threads())
        if problem := overlap_problem(fitted, fitted.settings.target):
            warn(problem, OverlapWarning)
        self._adopt(fitted)
        return self

    def bounds(self, at: Any = None, *, gamma: ArrayLike) -> Any:
        """Bound the effect at each point. The bounds allow for confounding, not sampling error.

        Parameters
        ----------
        at : data frame, array, dict of columns or Dask collection, optional
            The effect modifiers alone, or all the covariates. Frames are matched by column name.
            By default, the training rows.
        gamma : float or sequence of float
            The strength of hidden confounding, from 1 to 1e6. Gamma itself, never its log.

        Returns
        -------
        Bounds, or LazyBounds for a Dask collection
        """
        scorer, threads = self._scorer(), self._threads()
        gammas, single = options.read_gamma(gamma)
        label = EFFECT_LABELS[scorer.fitted.settings.target]
        if is_dask(at):
            packed = map_partitions(Scorer.bounds_task, scorer, at, gammas, threads or 1)
            return LazyBounds(packed, gammas, single, scorer.schema, label)
        queries = scorer.queries(at)
        solution = scorer.bounds(queries, gammas, threads)
        return labelled(solution, gammas, single, scorer.schema.describe(queries), label)

    def policy(
        self,
        at: Any = None,
        *,
        gamma: ArrayLike,
        higher_is_better: bool,
        default: ArrayLike = 0,
        min_local_n: float = THIN,
    ) -> NDArray[Any]:
        """Choose whom to treat: `minimax_policy` applied to `bounds`.

        Parameters
        ----------
        at, gamma
            As in `bounds`.
        higher_is_better : bool
            Whether a larger outcome is a better one.
        default : float or array of shape (m,)
            What to do where the interval straddles zero: 0, 1 or a probability of treatment.
        min_local_n : float
            Points with fewer rows nearby keep the default.

        Returns
        -------
        ndarray of shape (m,), or (m, g) for several Gammas
            1 to treat and 0 not to. A Dask array for Dask queries.
        """
        rule: dict[str, Any] = {"higher_is_better": higher_is_better, "min_local_n": min_local_n}
        if not is_dask(at):
            check_same_index(at=at, default=default)
            return minimax_policy(self.bounds(at, gamma=gamma), default=default, **rule)
        task = (Scorer.policy_task, self._scorer(), at, *options.read_gamma(gamma), rule)
        defaults, threads = options.read_numbers(default, "default"), self._threads() or 1
        if defaults.ndim == 0:
            return map_partitions(*task, threads, defaults)  # type: ignore[no-any-return]
        return map_partitions(*task, threads, sliced=defaults)  # type: ignore[no-any-return]

    def breakdown_gamma(self, at: Any = None, *, value: float = 0) -> Floats:
        """Find the smallest Gamma at which each point's interval reaches a value.

        Parameters
        ----------
        at
            As in `bounds`.
        value : float
            The effect to rule out. By default, no effect.

        Returns
        -------
        ndarray of shape (m,)
            Infinite where no Gamma up to 1e6 is enough. A Dask array for Dask queries.
        """
        scorer, threads, value = self._scorer(), self._threads(), options.read_value(value)
        if is_dask(at):
            lazy: Floats = map_partitions(Scorer.breakdown_task, scorer, at, value, threads or 1)
            return lazy
        return scorer.breakdown(scorer.queries(at), value, threads)[0]

    def confidence_bounds(
        self,
        at: Any = None,
        *,
        gamma: ArrayLike,
        level: float = 0.95,
        simultaneous: bool = False,
        n_bootstrap: int = 500,
        n_jobs: int | None = None,
    ) -> Bounds:
        """Bound the effect, allowing for sampling error as well as confounding.

        This is a percentile bootstrap of bounds that are corrected for smoothing bias, widened
        where few rows are nearby. It refits the propensity unless that was given, and resamples
        clusters if `groups` was given.

        Parameters
        ----------
        at, gamma
            As in `bounds`, but not a Dask collection.
        level : float
            The probability of covering the whole population interval.
        simultaneous : bool
            Whether to cover all the points at once, rather than each on its own.
        n_bootstrap : int
            The number of replicates.
        n_jobs : int, optional
            Worker processes, as in joblib, whose `parallel_config` also applies. The result does
            not depend on it.

        Returns
        -------
        Bounds
        """
        scorer, threads = self._scorer(), self._threads()
        fitted = scorer.fitted
        if fitted.predicts_at_queries:
            raise ValueError(
                "confidence_bounds cannot be combined with an outcome_model over all covariates: "
                "the bootstrap would miss the regressor's own bias at each point. Name a subset in "
                "effect_modifiers, remove outcome_model, or use average_bounds(level=...)."
            )
        gammas, single = options.read_gamma(gamma)
        request = confidence.Bootstrap.of(level, n_bootstrap, simultaneous, n_jobs)
        queries = scorer.queries(at)
        request.check_size(len(queries), len(gammas))
        point = scorer.bounds(queries, gammas, threads)
        statistic = confidence.conditional_statistic(
            fitted, fitted.points(queries), gammas, threads
        )
        solution = confidence.widen(fitted, statistic, point, request, threads)
        label = EFFECT_LABELS[fitted.settings.target] + " (simultaneous)" * request.simultaneous
        at = scorer.schema.describe(queries)
        return labelled(solution, gammas, single, at, label, request.level)

    def average_bounds(
        self,
        *,
        gamma: ArrayLike,
        level: float | None = None,
        target: str | None = None,
        n_bootstrap: int = 2000,
        n_jobs: int | None = None,
    ) -> Bounds:
        """Bound the average effect, as Zhao, Small and Bhattacharya (2019) do.

        Parameters
        ----------
        gamma
            As in `bounds`.
        level : float, optional
            If given, the result is confidence bounds at this level.
        target : {"all", "treated", "control"}, optional
            The ATE, the ATT or the ATC. By default, the estimator's own target.
        n_bootstrap : int
            The number of replicates.
        n_jobs
            As in `confidence_bounds`.

        Returns
        -------
        Bounds
            With one row.
        """
        fitted, threads = self._scorer().fitted, self._threads()
        gammas, single = options.read_gamma(gamma)
        target = self._average_target(target)
        solution = fitted.average_effect(target, threads).bounds(AVERAGE, gammas, threads)
        if level is not None:
            request = confidence.Bootstrap.of(level, n_bootstrap, False, n_jobs)
            request.check_size(1, len(gammas))
            statistic = confidence.average_statistic(fitted, target, gammas)
            solution = confidence.widen(fitted, statistic, solution, request, threads)
        label = f"Average {EFFECT_LABELS[target].lower()}"
        return labelled(solution, gammas, single, {}, label, level)

    def average_breakdown_gamma(self, *, value: float = 0, target: str | None = None) -> float:
        """Find the smallest Gamma at which the average effect's interval reaches a value.

        Parameters
        ----------
        value : float
            The effect to rule out. By default, no effect.
        target
            As in `average_bounds`.

        Returns
        -------
        float
            Infinite if no Gamma up to 1e6 is enough.
        """
        threads = self._threads()
        effect = self._scorer().fitted.average_effect(self._average_target(target), threads)
        return float(effect.breakdown(AVERAGE, options.read_value(value), threads)[0][0])

    def calibrate_gamma(self, covariates: Any = None) -> Calibration:
        """Find the Gamma that each observed covariate would amount to if it were hidden.

        The propensity is refitted without each covariate in turn, and each row's odds of treatment
        are compared. If the propensity was given, logistic regressions stand in for it.

        Parameters
        ----------
        covariates : list of names, or dict from a label to a list of names, optional
            What to drop. A dict drops each of its lists together. By default, each covariate.

        Returns
        -------
        Calibration
            A table with one row per covariate or set.
        """
        scorer = self._scorer()
        return calibrate(scorer.fitted, read_covariate_sets(covariates, scorer.schema))

    def summary(self) -> Summary:
        """Report arm sizes, bandwidths, overlap and covariate balance.

        Returns
        -------
        Summary
            Prints as text, and shows as tables in a notebook.
        """
        return summarise(self._scorer().fitted)

    def _adopt(self, fitted: Fitted) -> None:
        self._scorer_ = Scorer(fitted, self._threads())
        schema = fitted.study.schema
        self.propensity_: Floats = np.array(fitted.propensity)
        self.bandwidth_: dict[int, Floats] = dict(enumerate(map(np.array, fitted.bandwidth)))
        self.n_clipped_ = fitted.n_clipped
        self.covariates_: tuple[Hashable, ...] = tuple(field.name for field in schema.fields)
        self.effect_modifiers_ = tuple(field.name for field in schema.modifier_fields)

    def _scorer(self) -> Scorer:
        if not hasattr(self, "_scorer_"):
            raise NotFittedError("This IntervalCATE is not fitted yet. Call fit first.")
        return self._scorer_

    def _threads(self) -> int:
        return options.read_threads(self.n_threads)

    def _average_target(self, target: Any) -> str:
        fitted = self._scorer().fitted
        if target is None or target == fitted.settings.target:
            return fitted.settings.target
        if problem := overlap_problem(
            fitted, options.read_choice(target, "target", options.TARGETS)
        ):
            warn(problem, OverlapWarning)
        return str(target)

    def __getstate__(self) -> dict[str, Any]:
        fitted = self._scorer_.fitted if hasattr(self, "_scorer_") else None
        derived = {"_scorer_", "propensity_", "bandwidth_", "n_clipped_"}
        derived |= {"covariates_", "effect_modifiers_"}
        return _storage.save({k: v for k, v in vars(self).items() if k not in derived}, fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes, fitted = _storage.load(state)
        # A parameter that is newer than the stored model takes its default.
        IntervalCATE.__init__(self)
        self.__dict__.update(attributes)
        if fitted is not None:
            self._adopt(fitted)
