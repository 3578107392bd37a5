"""The estimator. It validates, and leaves each computation to a module of its own."""

from functools import partial
from typing import Any, overload

from numpy.typing import ArrayLike, NDArray

from catebounds._analyses.breakdown import BreakdownSearch
from catebounds._analyses.overlap import flag_poor_overlap
from catebounds._analyses.rules.minimax import MinimaxPolicy
from catebounds._data import options
from catebounds._data.decisions import UNSET
from catebounds._data.per_row import read_subgroups
from catebounds._data.reading import read_study
from catebounds._data.target import read_target
from catebounds._estimators import questions
from catebounds._estimators.base import Estimator
from catebounds._kernel import confidence
from catebounds._kernel.confidence import Bootstrap
from catebounds._kernel.effect import Points
from catebounds._kernel.fitted import NO_BANDWIDTH, KernelFit, read_settings
from catebounds._kernel.training import train, warn_of_too_many
from catebounds._learners.fit import Fit, fit_propensity
from catebounds._learners.settings import read_learners
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import MERGE_SUBGROUPS, THIN, checked
from catebounds._results.lazy import LazyBounds
from catebounds._results.solution import Bounder, Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import recorded
from catebounds._runtime.partitions import DaskCollection
from catebounds._runtime.types import Floats

# The bracket in log Gamma within which a breakdown Gamma with a level is interpolated. That errs
# far less than the bootstrap does.
_PRECISION = 0.06


class IntervalCATE(Estimator[KernelFit]):
    """Bounds on the conditional average treatment effect under hidden confounding.

    Suppose that something unobserved can multiply or divide a person's odds of treatment by up to
    Gamma. This finds the range of effects that the data then allow for each kind of person, by
    the kernel method of Kallus, Mao and Zhou (2019). One fit serves every Gamma.

    Parameters
    ----------
    effect_modifiers : list of names or positions, or "all", optional
        The covariates that the effect may vary with. By default, or with "all", every one. Numeric
        ones are smoothed and categorical ones matched exactly, as are two-valued ones that you
        name, unless the bandwidth is fixed. All covariates enter the propensity.
    bandwidth : {"loo", "auto", "rule_of_thumb"}, float, array or dict
        Leave-one-out cross-validation (the first two), the normal reference rule, or fixed values
        in the modifiers' own units (days for dates): a number, one per numeric modifier, or
        ``{0: ..., 1: ...}`` for the control and the treated arm.
    kernel : {"gaussian", "uniform", "epanechnikov"}
        A product over the numeric modifiers.
    support : None, "data" or (low, high)
        The numeric modifiers' range, for the boundary correction.
    propensity_model : scikit-learn classifier or "auto", optional
        Cross-fitted. "auto" adds curves, steps and interactions where the data call for them. By
        default an unpenalised logistic regression is fitted to all rows.
    outcome_model : scikit-learn regressor or "auto", optional
        Cross-fitted in each arm, so that only its residuals are smoothed. Use one with more than
        about three modifiers that matter.
    balanced : bool
        Whether to narrow the bounds by the balancing constraint, which needs a correct propensity.
    target : {"all", "treated", "control", "overlap"}
        Whose effect to bound. "overlap" is as in `SharpCATE`.
    n_threads : int, optional
        By default, all that the process may use. Results do not depend on it.
    random_state : int, Generator or None
        Seeds the folds, the bootstrap, and the rows sampled to choose bandwidths.
    clip_propensity : float or (low, high), optional
        Holds propensities within this range. A number c means (c, 1 - c).
    model_input : {"auto", "encoded", "raw"}
        What your own models are given: the standardised, one-hot matrix, or the covariates as
        they came. "auto" is raw for a model that selects or encodes columns itself or is already
        fitted, and encoded otherwise.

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

    def __init__(  # noqa: PLR0917, as it was released so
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
        model_input: str = "auto",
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
        self.model_input = model_input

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
        control: Any = None,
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
        propensity : array, name, float or dict, optional
            P(T=1 | covariates), if it is known or was estimated elsewhere. A dict gives each
            label's known chance in a trial.
        sample_weight : array or name, optional
            Whole numbers count a row that many times. Of other weights, such as a survey's, only
            the ratios matter.
        groups : array or name, optional
            Clusters, which are resampled, cross-fitted and left out whole.
        treated, control : optional
            The treated label or the control's, where the labels do not say.

        Returns
        -------
        IntervalCATE
            This estimator. A fit that fails leaves it as it was.
        """
        given = {"treatment": treatment, "outcome": outcome, "propensity": propensity}
        given |= {"sample_weight": sample_weight, "groups": groups}
        parameters, execution = self.get_params(deep=False), self._execution()
        study = read_study(X, self.effect_modifiers, given, treated=treated, control=control)
        settings, learners = read_settings(parameters, study), read_learners(parameters, study)
        target = read_target(self.target)
        with recorded() as said:
            warn_of_too_many(study, settings, learners)
        fit = train(
            fit_propensity(learners.sampling(study), learners, target, execution),
            settings,
            execution,
        )
        self._conclude(fit, said)
        return self

    def with_modifiers(self, names: Any) -> "IntervalCATE":
        """Give a new fitted model with other effect modifiers, and the same propensities.

        An outcome model's predictions are reused too. This estimator does not change.

        Parameters
        ----------
        names : list of names or positions
            As `effect_modifiers`. A fixed `bandwidth` or `support` now applies to these.

        Returns
        -------
        IntervalCATE
        """
        old = self._fit()
        model: IntervalCATE = self._sibling(effect_modifiers=names)
        study = old.study.with_modifiers(names)
        settings = read_settings(model.get_params(deep=False), study)
        with recorded() as said:
            warn_of_too_many(study, settings, old.learners)
        shared = old.to(Fit, study=study)
        fit = train(shared, settings, self._execution(), old.predictions)
        model._conclude(fit, said)
        return model

    @overload
    def bounds(self, at: DaskCollection, *, gamma: ArrayLike) -> LazyBounds: ...  # type: ignore[overload-overlap]

    @overload
    def bounds(self, at: object = ..., *, gamma: ArrayLike) -> Bounds: ...

    def bounds(self, at: object = None, *, gamma: ArrayLike) -> Bounds | LazyBounds:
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
        fit, execution = self._fit(), self._execution()
        label = fit.target.effect
        return questions.ask_bounds(KernelFit.bounds, fit, at, gamma, execution, label=label)

    def policy(
        self,
        at: Any = None,
        *,
        gamma: ArrayLike,
        higher_is_better: bool,
        default: Any = UNSET,
        min_local_n: float = THIN,
        level: float | None = None,
    ) -> NDArray[Any]:
        """Choose whom to treat: `minimax_policy` applied to `bounds`.

        Parameters
        ----------
        at, gamma
            As in `bounds`.
        higher_is_better : bool
            Whether a larger outcome is a better one.
        default : arm, or array of shape (m,)
            What to do where the interval straddles zero: 0, 1, a probability of treatment or an
            arm's label. Left unset, it is the control.
        min_local_n : float
            Points with fewer rows nearby keep the default.
        level : float, optional
            Decide from confidence bounds at this level. Without it the policy follows the noise.

        Returns
        -------
        ndarray of shape (m,), or (m, g) for several Gammas
            1 to treat and 0 not to. A Dask array for Dask queries.
        """
        bounder = KernelFit.bounds if level is None else self._confident(level)
        question = MinimaxPolicy(bounder, *options.read_gamma(gamma), higher_is_better, min_local_n)
        policy: NDArray[Any] = questions.ask_policy(
            question, self._fit(), at, default, self._execution()
        )
        return policy

    def breakdown_gamma(
        self, at: Any = None, *, value: float = 0, level: float | None = None
    ) -> Floats:
        """Find the smallest Gamma at which each point's interval reaches a value.

        Parameters
        ----------
        at
            As in `bounds`.
        value : float
            The effect to rule out. By default, no effect.
        level : float, optional
            Use confidence bounds at this level. Without it, chance is ignored.

        Returns
        -------
        ndarray of shape (m,)
            Infinite where no Gamma up to 1e6 is enough. A Dask array for Dask queries.
        """
        fit, value = self._fit(), options.read_value(value)
        question: questions.Breaker = KernelFit.breakdown
        if level is not None:
            question = BreakdownSearch(self._confident(level), _PRECISION)
        gammas: Floats = questions.ask_breakdown(
            question, fit, at, value, level=level, execution=self._execution()
        )
        return gammas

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
        fit, bounder = self._fit(), self._confident(level, n_bootstrap, simultaneous, n_jobs)
        questions.require_in_memory(at)
        label = fit.target.effect + (" (simultaneous)" if simultaneous else "")
        about: dict[str, Any] = {"label": label, "level": float(level)}
        bounds = questions.ask_bounds(bounder, fit, at, gamma, self._execution(), **about)
        assert isinstance(bounds, Bounds)
        return bounds

    def average_bounds(
        self,
        *,
        gamma: ArrayLike,
        level: float | None = None,
        target: str | None = None,
        n_bootstrap: int = 2000,
        n_jobs: int | None = None,
        by: Any = None,
    ) -> Bounds:
        """Bound the average effect, as Zhao, Small and Bhattacharya (2019) do.

        Parameters
        ----------
        gamma
            As in `bounds`.
        level : float, optional
            If given, the result is confidence bounds at this level.
        target : {"all", "treated", "control", "overlap"}, optional
            The ATE, ATT, ATC or ATO. By default, the estimator's own target.
        n_bootstrap : int
            The number of replicates.
        n_jobs
            As in `confidence_bounds`.
        by : name, labels or a list of them, optional
            Subgroups, as in `SharpCATE.average_bounds`.

        Returns
        -------
        Bounds
            With one row, or one for each subgroup.
        """
        (fit, whom), execution = self._for_target(target), self._execution()
        gammas, single = options.read_gamma(gamma)
        request = None if level is None else Bootstrap.of(level, n_bootstrap, False, n_jobs)
        codes, cells, at, orders = read_subgroups(fit.study, by, self._fit().own_estimates)
        solution = confidence.average_bounds(
            request, fit, whom, codes=codes, cells=cells, gammas=gammas, execution=execution
        )
        solution = flag_poor_overlap(solution, fit, whom, codes, cells)
        solution = checked(solution, MERGE_SUBGROUPS, THIN if at else 0)
        label = f"Average {whom.effect.lower()}"
        return labelled(solution, gammas, single, at, label, level=level, orders=orders)

    def average_breakdown_gamma(
        self,
        *,
        value: float = 0,
        target: str | None = None,
        level: float | None = None,
        by: Any = None,
    ) -> Any:
        """Find the smallest Gamma at which the average effect's interval reaches a value.

        Parameters
        ----------
        value : float
            The effect to rule out. By default, no effect.
        target, level, by
            As in `average_bounds`.

        Returns
        -------
        float, or with `by` a dict from subgroup to float
            Infinite if no Gamma up to 1e6 is enough.
        """
        (fit, whom), execution = self._for_target(target), self._execution()
        value = options.read_value(value)
        subgroups = read_subgroups(fit.study, by, self._fit().own_estimates)
        codes, cells = subgroups[:2]
        if level is None:
            rows = (fit.propensity, fit.study.weight, NO_BANDWIDTH, execution)
            effect = fit.average_arms(whom, codes).weigh(*rows)
            found = effect.breakdown(Points(cells[:, :0], cells), value, execution)
        else:
            request = Bootstrap.of(level, 2000, False, None)

            def bounder(_: Any, cells: Floats, gammas: list[float], part: Execution) -> Solution:
                return confidence.average_bounds(
                    request, fit, whom, codes=codes, cells=cells, gammas=gammas, execution=part
                )

            found = BreakdownSearch(bounder, _PRECISION)(fit, cells, value, execution)
        return questions.name_breakdowns(subgroups, found, level)

    def _confident(
        self, level: Any, n_bootstrap: Any = 500, simultaneous: Any = False, n_jobs: Any = None
    ) -> Bounder:
        if self._fit().predicts_at_queries:
            raise ValueError(
                "confidence_bounds cannot be combined with an outcome_model over all covariates: "
                "the bootstrap would miss the regressor's own bias at each point. Name a subset in "
                "effect_modifiers, remove outcome_model, or use average_bounds(level=...)."
            )
        request = Bootstrap.of(level, n_bootstrap, simultaneous, n_jobs)
        return partial(confidence.conditional_bounds, request)

    def _adopt(self, fit: KernelFit) -> None:
        fit.effect(self._execution())  # laid out now, so that the first query does not wait
        super()._adopt(fit)
        self.bandwidth_: dict[int, Floats] = dict(enumerate(fit.numeric_bandwidths()))
