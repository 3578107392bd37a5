"""The doubly robust estimator. It validates, and leaves the computing to `_inference`."""

from dataclasses import replace
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from catebounds._analyses.breakdown import BreakdownSearch
from catebounds._analyses.rules.policies import BestArm
from catebounds._analyses.scorer import EffectScorer, Scorer
from catebounds._data import options
from catebounds._data.decisions import UNSET, Choice
from catebounds._data.per_row import read_subgroups
from catebounds._data.reading import read_study
from catebounds._data.study import Study, means_all
from catebounds._data.target import read_target
from catebounds._estimators import questions
from catebounds._estimators.base import Estimator
from catebounds._inference.effects import (
    SharpFit,
    for_all_covariates,
    may_be_learnt,
    read_bandwidth,
    refuse_level,
    with_modifiers,
)
from catebounds._inference.estimands import Contrast
from catebounds._inference.means import Points
from catebounds._inference.regression import EffectLearner
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._learners.fit import fit_propensity
from catebounds._learners.settings import read_learners
from catebounds._outcomes.means import check_arm_sizes, fit_outcomes
from catebounds._outcomes.scores import ScoredFit, Scores
from catebounds._outcomes.sensitivity import SIDES, Sensitivity
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import MERGE_SUBGROUPS, checked
from catebounds._results.lazy import LazyBounds
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_memory
from catebounds._runtime.partitions import DaskCollection
from catebounds._runtime.types import Floats

# The bracket in log Gamma within which a breakdown Gamma is interpolated. Along a curve every
# bracket that some point needs costs a pass over the rows.
_AVERAGE_PRECISION, _CURVE_PRECISION = 1e-7, 2e-3


class SharpCATE(Estimator[SharpFit]):
    """The narrowest valid bounds under hidden confounding, with confidence intervals.

    One cross-fit gives each row the doubly robust scores of Dorn, Guo and Kallus. Every question
    is then a mean of them, or a local linear fit along the modifiers, for any Gamma. The bounds
    are valid if the propensity is right. If it is wrong they need a right outcome model: the mean
    at Gamma = 1, and above it the spread and shape too. With both right they are sharp.

    Parameters
    ----------
    effect_modifiers : list of names or positions, or "all"
        What the effect may vary with. A kernel smooths up to three numeric covariates, and matches
        categorical or two-valued ones exactly. With more, `effect_model` learns the effect. "all"
        is every covariate, unless a column has that name. Averages, subgroups and trees need none.
    propensity_model : "auto", scikit-learn classifier or None
        Cross-fitted. None is an unpenalised logistic regression on all rows.
    outcome_model : "auto" or scikit-learn model
        Cross-fitted in each arm. A binary outcome takes a classifier or a regressor.
    bandwidth : "auto", float or array
        Of a Gaussian kernel, in the smoothed modifiers' own units (days for dates).
        "auto", or "loo", chooses by leaving rows or whole clusters out.
    target : {"all", "treated", "control", "overlap"}
        Whose effect to bound. "overlap" is people who could have had either treatment: it weights
        each by e (1 - e), where e is the propensity. Several arms allow only "all".
    clip_propensity : float or (low, high), optional
        Holds propensities within this range. A number c means (c, 1 - c).
    missing : {"raise", "model"}
        With "model", a missing covariate counts as information, and a missing outcome is assumed
        to be missing at random given the arm and the covariates.
    model_input, n_threads, random_state
        As in `IntervalCATE`.
    n_repeats : "auto" or int
        Each row's held-out predictions are averaged over this many cross-fits, so that the seed
        matters less. "auto" repeats on small studies.
    n_jobs : int, optional
        Sends the cross-fits to this many joblib workers, and so to Dask under joblib's
        `parallel_config`. The result does not depend on it.
    effect_model : "auto", "kernel" or scikit-learn regressor
        What learns the scores along the modifiers. "auto" is the kernel for up to three numeric
        ones, and the automatic learner beyond. A learnt effect gives `bounds`, `breakdown_gamma`
        and `policy` without a level, and `targeting` gives confidence. It is learnt when a query
        first needs it, and kept. For "all" of a few covariates, held-out error chooses.
    outcome_share : float
        The most that hidden factors explain of the variance that the arm and the covariates leave
        in the outcome, from 0 to 1. Below 1 it is a second assumption beside Gamma, and narrows
        every bound. `assuming` changes it with no refit, and `benchmark` helps to choose it.

    Attributes
    ----------
    arms_ : tuple
        The arms' labels: the control, and then the others in sorted order.
    propensity_ : ndarray of shape (n,), or (n, arms) for three or more
        For each training row, after any clipping.
    bandwidth_ : ndarray
        One per smoothed modifier, for differences. `summary` also has those of the other scales.
    n_clipped_, covariates_, effect_modifiers_
        As in `IntervalCATE`.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(2000, 3))
    >>> treated = x[:, 0] + 2 * x[:, 1] > 0
    >>> model = SharpCATE().fit(x[:, :1], treatment=treated, outcome=x[:, 0] + treated + x[:, 2])
    >>> bool(model.average_bounds(gamma=1.5, level=0.95).lower[0] > 0)
    True
    """

    _has_scores = True

    def __init__(
        self,
        effect_modifiers: Any = (),
        *,
        propensity_model: Any = "auto",
        outcome_model: Any = "auto",
        bandwidth: Any = "auto",
        target: str = "all",
        clip_propensity: float | tuple[float, float] | None = None,
        missing: str = "raise",
        model_input: str = "auto",
        n_threads: int | None = None,
        random_state: Any = 0,
        n_repeats: int | str = "auto",
        n_jobs: int | None = None,
        effect_model: Any = "auto",
        outcome_share: float = 1,
    ) -> None:
        self.effect_modifiers = effect_modifiers
        self.propensity_model = propensity_model
        self.outcome_model = outcome_model
        self.bandwidth = bandwidth
        self.target = target
        self.clip_propensity = clip_propensity
        self.missing = missing
        self.model_input = model_input
        self.n_threads = n_threads
        self.random_state = random_state
        self.n_repeats = n_repeats
        self.n_jobs = n_jobs
        self.effect_model = effect_model
        self.outcome_share = outcome_share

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
    ) -> "SharpCATE":
        """Cross-fit the propensity and each arm's outcome, and choose bandwidths.

        Parameters
        ----------
        X, outcome, groups, treated
            As in `IntervalCATE.fit`.
        sample_weight : array or name, optional
            Sampling weights. Only their ratios matter, and each row is still one observation.
        treatment : array or name
            Two arms as in `IntervalCATE.fit`, or up to 20 with `control`.
        propensity : array, name, float, frame, dict or list, optional
            P(treated | covariates). For several arms it has a column for each: under their
            labels, or unnamed and in the labels' sorted order. A trial's known chances may be a
            dict from label to chance, or a list in that order.
        control : optional
            The label of the reference arm.

        Returns
        -------
        SharpCATE
            This estimator. A fit that fails leaves it as it was.
        """
        given = {"treatment": treatment, "outcome": outcome, "propensity": propensity}
        given |= {"sample_weight": sample_weight, "groups": groups}
        target, execution = read_target(self.target), self._execution()
        assumption = Sensitivity.of(self.outcome_share)
        study = read_scored_study(self.get_params(deep=False), X, given, (treated, control))
        learners = read_learners(self.get_params(deep=False), study, for_scores=True)
        sampling = learners.sampling(study)
        fit = fit_propensity(sampling, learners, target, execution)
        scored = replace(fit_outcomes(fit, sampling, execution), assumption=assumption)
        del sampling  # its folds would add to the peak of memory
        self._conclude(self._completed(scored), [])
        return self

    def with_modifiers(self, names: Any) -> "SharpCATE":
        """Give a new fitted model with other effect modifiers, and the same scores.

        Parameters
        ----------
        names : list of names or positions
            As `effect_modifiers`. A fixed `bandwidth` now applies to these.

        Returns
        -------
        SharpCATE
        """
        old = self._fit()
        model: SharpCATE = self._sibling(effect_modifiers=names)
        study = with_modifiers(old.study, names, model._effect_learner())
        model._adopt(model._completed(old.to(ScoredFit, study=study)))
        return model

    def assuming(self, *, outcome_share: float) -> "SharpCATE":
        """Give a new fitted model that also limits the confounder's link with the outcome.

        Nothing is refitted, and this estimator does not change.

        Parameters
        ----------
        outcome_share : float
            As in the constructor. 1 gives the bounds of Gamma alone.

        Returns
        -------
        SharpCATE
        """
        model: SharpCATE = self._sibling(outcome_share=outcome_share)
        model._adopt(replace(self._fit(), assumption=Sensitivity.of(outcome_share)))
        return model

    def average_bounds(
        self,
        *,
        gamma: ArrayLike,
        level: float | None = None,
        target: str | None = None,
        by: Any = None,
        arm: Any = None,
        scale: str = "difference",
    ) -> Bounds:
        """Bound the average effect, overall or in subgroups.

        Parameters
        ----------
        gamma : float or sequence of float
            The strength of hidden confounding, from 1 to 1e6. With several arms it bounds each
            arm's odds against all the others.
        level : float, optional
            If given, the result is confidence bounds at this level, for each row on its own.
        target : {"all", "treated", "control", "overlap"}, optional
            By default, the estimator's own.
        by : name, labels or a list of them, optional
            Covariates with few values, or a label for each training row, such as
            ``pandas.qcut(frame.income, 4)``. Labels must follow from the covariates, and never
            from the treatment or the outcome. The result has a row for each subgroup.
        arm : optional
            The label of the arm that is compared with the control. Three or more arms need it.
        scale : {"difference", "ratio", "odds_ratio", "mean"}
            "mean" is the mean outcome under `arm` itself, which may then be the control.

        Returns
        -------
        Bounds
        """
        (fit, whom), (gammas, single) = self._for_target(target), options.read_gamma(gamma)
        contrast = Contrast.of(fit, arm, scale, whom)
        subgroups = read_subgroups(fit.study, by, self._fit().answers(gammas[0]))
        level = options.read_optional_level(level)
        view, points = fit.divided(subgroups), Points.of_cells(subgroups.cells)
        with self._execution().stage("Bounds") as stage:
            solution = solve(view, [contrast], gammas, level, stage, points=points)
        solution = checked(solution, MERGE_SUBGROUPS)
        about: dict[str, Any] = {
            "level": level,
            "scale": contrast.scale,
            "orders": subgroups.orders,
        }
        label, about["outcome_share"] = contrast.label(fit, is_average=True), fit.outcome_share
        return labelled(solution, gammas, single, subgroups.at, label, **about)

    @overload
    def bounds(  # type: ignore[overload-overlap]
        self, at: DaskCollection, *, gamma: ArrayLike, arm: Any = ..., scale: str = ...
    ) -> LazyBounds: ...

    @overload
    def bounds(
        self, at: object = ..., *, gamma: ArrayLike, arm: Any = ..., scale: str = ...
    ) -> Bounds: ...

    def bounds(
        self, at: object = None, *, gamma: ArrayLike, arm: Any = None, scale: str = "difference"
    ) -> Bounds | LazyBounds:
        """Bound the effect at each point. The bounds allow for confounding, not sampling error.

        Parameters
        ----------
        at : data frame, array, dict of columns or Dask collection, optional
            As in `IntervalCATE.bounds`. By default, the training rows.
        gamma, arm, scale
            As in `average_bounds`.

        Returns
        -------
        Bounds, or LazyBounds for a Dask collection
        """
        return self._ask(at, gamma, self._contrast(arm, scale), None, False)

    @overload
    def confidence_bounds(  # type: ignore[overload-overlap]
        self,
        at: DaskCollection,
        *,
        gamma: ArrayLike,
        level: float = ...,
        simultaneous: bool = ...,
        arm: Any = ...,
        scale: str = ...,
    ) -> LazyBounds: ...

    @overload
    def confidence_bounds(
        self,
        at: object = ...,
        *,
        gamma: ArrayLike,
        level: float = ...,
        simultaneous: bool = ...,
        arm: Any = ...,
        scale: str = ...,
    ) -> Bounds: ...

    def confidence_bounds(
        self,
        at: object = None,
        *,
        gamma: ArrayLike,
        level: float = 0.95,
        simultaneous: bool = False,
        arm: Any = None,
        scale: str = "difference",
    ) -> Bounds | LazyBounds:
        """Bound the effect, allowing for sampling error as well as confounding.

        Parameters
        ----------
        at, gamma, arm, scale
            As in `bounds`.
        level : float
            The probability of covering the whole population interval.
        simultaneous : bool
            Whether to cover all the points at once. Not for a Dask collection.

        Returns
        -------
        Bounds, or LazyBounds for a Dask collection
        """
        simultaneous = options.read_flag(simultaneous, "simultaneous")
        if simultaneous:
            questions.require_in_memory(at)
        return self._ask(
            at, gamma, self._contrast(arm, scale), options.read_level(level), simultaneous
        )

    def breakdown_gamma(
        self,
        at: Any = None,
        *,
        value: float | None = None,
        level: float | None = None,
        arm: Any = None,
        scale: str = "difference",
    ) -> Floats:
        """Find the smallest Gamma at which each point's interval reaches a value.

        Parameters
        ----------
        at, arm, scale
            As in `bounds`.
        value : float, optional
            The effect to rule out. By default, no effect on that scale.
        level : float, optional
            Use confidence bounds at this level. Without it, chance is ignored.

        Returns
        -------
        ndarray of shape (m,)
            Infinite where no Gamma up to 1e6 is enough. A Dask array for Dask queries.

        Notes
        -----
        Noise can make an estimated bound cross the value, come back, and cross again. This is the
        first crossing: the search can miss only one that lasts for under 1% of Gamma, or 5%
        beyond Gamma = 20.
        """
        contrast, level = self._contrast(arm, scale), options.read_optional_level(level)
        bounder = partial(SharpFit.bounds, contrast=contrast, level=level, nests=False)
        one = None if level is None else partial(SharpFit.one_side, contrast=contrast, level=level)
        question: questions.Breaker = BreakdownSearch(bounder, _CURVE_PRECISION, one)
        if self._fit().predicts_at_queries:
            refuse_level(level)
            question = partial(SharpFit.learnt_breakdown, contrast=contrast)
        value = contrast.read_value(value)
        gammas: Floats = questions.ask_breakdown(
            question, self._fit(), at, value, level=level, execution=self._execution()
        )
        return gammas

    def average_breakdown_gamma(
        self,
        *,
        value: float | None = None,
        level: float | None = None,
        target: str | None = None,
        arm: Any = None,
        scale: str = "difference",
        by: Any = None,
    ) -> Any:
        """Find the smallest Gamma at which the average effect's interval reaches a value.

        Parameters
        ----------
        value, level
            As in `breakdown_gamma`.
        target, arm, scale, by
            As in `average_bounds`.

        Returns
        -------
        float, or with `by` a dict from subgroup to float
            Infinite if no Gamma up to 1e6 is enough.
        """
        (fit, whom), level = self._for_target(target), options.read_optional_level(level)
        contrast = Contrast.of(fit, arm, scale, whom)
        subgroups = read_subgroups(fit.study, by, self._fit().answers(1))
        value = contrast.read_value(value)

        def bounder(view: View, cells: Floats, gammas: list[float], part: Execution) -> Solution:
            points = Points.of_cells(cells)
            return solve(view, [contrast], gammas, level, part, points=points, nests=False)

        search = BreakdownSearch(bounder, _AVERAGE_PRECISION)
        found = search(fit.divided(subgroups), subgroups.cells, value, self._execution())
        return questions.name_breakdowns(subgroups, found, level)

    def policy(
        self,
        at: Any = None,
        *,
        gamma: ArrayLike,
        higher_is_better: bool,
        default: Any = UNSET,
        level: float | None = 0.95,
        cost: Any = 0,
    ) -> NDArray[Any]:
        """Choose an arm at each point: the one with the largest assured gain, or the default.

        Each point is judged on its own. For a rule with one guarantee, see `policy_tree`.

        Parameters
        ----------
        at, gamma
            As in `bounds`.
        higher_is_better : bool
            Whether a larger outcome is a better one.
        default : arm, or array of shape (m,)
            An arm's label, or with two arms 0, 1 or a probability of treatment. Left unset, it
            is the control.
        level : float or None
            The confidence that a departure needs, shared among the arms. None ignores chance.
        cost : float, name, or dict from arm to either
            In the outcome's units, for every arm but the control unless it is a dict. A name is
            that of a numeric covariate, which here must be an effect modifier.

        Returns
        -------
        ndarray of shape (m,), or (m, g) for several Gammas
            1 to treat and 0 not to, or arm labels. A Dask array for Dask queries.
        """
        fit = self._with_modifiers()
        choice = Choice.of(fit.study, higher_is_better, cost, level)
        question = BestArm(choice, *options.read_gamma(gamma))
        policy: NDArray[Any] = questions.ask_policy(question, fit, at, default, self._execution())
        return policy

    def scorer(self, *, gamma: ArrayLike, arm: Any = None, scale: str = "difference") -> Scorer:
        """Give a small object whose `predict` is `bounds`, and that holds no training row.

        The effect must be learnt by `effect_model`, since a kernel needs the rows.

        Parameters
        ----------
        gamma, arm, scale
            As in `average_bounds`.

        Returns
        -------
        Scorer
        """
        contrast, (gammas, single) = self._contrast(arm, scale), options.read_gamma(gamma)
        asked = gammas[0] if single else gammas
        return EffectScorer.of(self._fit(), contrast, asked, self._execution())

    def scores(self, *, gamma: ArrayLike) -> Scores:
        """Give each training row's lower and upper score for each arm.

        Their mean over any set that the covariates define bounds that arm's mean outcome there.

        Parameters
        ----------
        gamma
            As in `average_bounds`.

        Returns
        -------
        lower, upper : ndarray of shape (n, arms), or (n, arms, g) for several Gammas
            A named tuple. The columns follow `arms_`.
        """
        fit, (gammas, single) = self._fit(), options.read_gamma(gamma)
        shape = (2, len(fit.study.outcome), len(fit.models), len(gammas))
        check_memory(np.prod(shape, dtype=float), "The scores", "Ask for fewer values of gamma")
        values = np.empty(shape)
        for a in range(len(fit.models)):
            arm = fit.arm_scores(a, slice(None))
            for g, each in enumerate(gammas):
                values[:, :, a, g] = [arm(fit.assumption.at(each), side) for side in SIDES]
        return Scores(*(values[..., 0] if single else values))

    def _completed(self, scored: ScoredFit) -> SharpFit:
        """Prepare any scores for questions along this model's modifiers."""
        learner, names = self._effect_learner(), self.effect_modifiers
        is_all = names is not None and means_all(names, scored.study.schema.columns)
        if is_all and isinstance(self.bandwidth, str):
            learner = for_all_covariates(scored.study, learner)
        return SharpFit.of(scored, self.bandwidth, learner, self._execution())

    def _effect_learner(self) -> EffectLearner:
        return EffectLearner.of(self.effect_model, self.model_input)

    def _with_modifiers(self) -> SharpFit:
        if not (fit := self._fit()).study.schema.modifiers:
            raise ValueError(
                "This model has no effect_modifiers, so it has no points to ask about. Use "
                "average_bounds or policy_tree, or call with_modifiers first."
            )
        return fit

    def _contrast(self, arm: Any, scale: Any) -> Contrast:
        fit = self._with_modifiers()
        return Contrast.of(fit, arm, scale, fit.target)

    def _ask(
        self, at: Any, gamma: Any, contrast: Contrast, level: float | None, simultaneous: bool
    ) -> Bounds | LazyBounds:
        fit = self._fit()
        question = partial(
            SharpFit.bounds, contrast=contrast, level=level, simultaneous=simultaneous
        )
        label = contrast.label(fit) + (" (simultaneous)" if simultaneous else "")
        about = {"label": label, "level": level, "scale": contrast.scale}
        return questions.ask_bounds(question, fit, at, gamma, self._execution(), **about)

    def _adopt(self, fit: SharpFit) -> None:
        _ = fit.view  # laid out now, so that the first query does not wait
        super()._adopt(fit)
        self.arms_, self.bandwidth_ = fit.study.arms, fit.bandwidth.copy()


def read_scored_study(
    parameters: dict[str, Any], X: Any, given: dict[str, Any], labels: tuple[Any, Any]
) -> Study:
    """Read the arguments of `fit`, and refuse what would fail only after the slow work.

    `labels` are the treated's and the control's.
    """
    missing = options.read_choice(parameters["missing"], "missing", ["raise", "model"])
    learner = EffectLearner.of(parameters["effect_model"], parameters["model_input"])
    modifiers = () if parameters["effect_modifiers"] is None else parameters["effect_modifiers"]
    read = partial(
        read_study, X, given=given, treated=labels[0], control=labels[1], missing=missing
    )
    if missing == "model" and may_be_learnt(modifiers, learner):  # and so may have gaps
        study = with_modifiers(read(()), modifiers, learner)
    else:
        study = read(modifiers)
    read_target(parameters["target"]).check(study)
    check_arm_sizes(study)
    read_bandwidth(study, parameters["bandwidth"], learner)
    return study
