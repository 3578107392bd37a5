"""The estimator for censored times. It validates, and hands its scores to `SharpCATE`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catebounds._analyses.curves import CurveQuestion, default_times, label_curves
from catebounds._data import options
from catebounds._data.per_row import read_subgroups
from catebounds._data.study import Study, as_list
from catebounds._data.target import read_target
from catebounds._estimators.base import Estimator
from catebounds._estimators.sharp import SharpCATE, read_scored_study
from catebounds._inference.effects import read_bandwidth, with_modifiers
from catebounds._inference.estimands import Contrast
from catebounds._inference.regression import EffectLearner
from catebounds._learners.fit import fit_propensity
from catebounds._learners.settings import read_learners
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.sensitivity import Sensitivity
from catebounds._outcomes.survival.fitted import SurvivalFit
from catebounds._outcomes.survival.follow_up import FollowUp, read_follow_up
from catebounds._outcomes.survival.grid import Grid
from catebounds._outcomes.survival.hazards import fit_hazards
from catebounds._outcomes.survival.users import model_name, read_hazard_model
from catebounds._results.bounds import Curves
from catebounds._results.flags import MERGE_SUBGROUPS, checked
from catebounds._results.solution import across_points
from catebounds._runtime.messages import recorded

_MODELS = ("event_model", "censoring_model")


class SurvivalCATE(Estimator[SurvivalFit]):
    """Sharp bounds on survival, risk and restricted mean time, from censored times.

    One cross-fit of the propensity, the hazards and the censoring serves every time up to the
    horizon, and every Gamma. `survival`, `risk` and `restricted_mean` each give a fitted
    `SharpCATE`, and `curves` gives a band over time. Censoring must be independent of the event's
    time, given the arm and the covariates: Gamma does not cover that.

    Parameters
    ----------
    effect_modifiers : list of names or positions
        As in `SharpCATE`.
    horizon : number or duration
        The latest time that will be asked about. Every arm must be followed that long.
    event_model, censoring_model : "auto" or survival model
        Cross-fitted in each arm, and `event_model` for each cause. A model needs `fit` and
        `predict_survival_function`, as in scikit-survival.
    propensity_model, bandwidth, target, clip_propensity, missing, model_input
        As in `SharpCATE`. Times and events may never be missing.
    n_threads, random_state, n_repeats, n_jobs, effect_model
        As in `SharpCATE`.
    outcome_share : float
        As in `SharpCATE`, for the outcome that is asked about: being free of events at a time,
        having had one, or the restricted time. For a curve, it must hold at each time.

    Attributes
    ----------
    causes_ : tuple
        The values of `event` that are not censoring.
    horizon_ : float or numpy.timedelta64
        The horizon of the fit.
    arms_, propensity_, n_clipped_, covariates_, effect_modifiers_
        As in `SharpCATE`.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> x, treated = random.normal(size=(2000, 1)), random.random(2000) < 0.5
    >>> death, loss = random.exponential(2 + 4 * treated), random.exponential(10, 2000)
    >>> study = SurvivalCATE(horizon=3).fit(
    ...     x, treatment=treated, time=np.minimum(death, loss), event=death <= loss
    ... )
    >>> bool(study.survival(3).average_bounds(gamma=1.5, level=0.95).lower[0] > 0)
    True
    """

    def __init__(
        self,
        effect_modifiers: Any = (),
        *,
        horizon: Any,
        propensity_model: Any = "auto",
        event_model: Any = "auto",
        censoring_model: Any = "auto",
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
        self.horizon = horizon
        self.propensity_model = propensity_model
        self.event_model = event_model
        self.censoring_model = censoring_model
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
        time: Any,
        event: Any,
        censored: Any = None,
        propensity: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        treated: Any = None,
        control: Any = None,
    ) -> "SurvivalCATE":
        """Cross-fit the propensity, and each arm's hazards of the events and of censoring.

        Parameters
        ----------
        X, treatment, propensity, sample_weight, groups, treated, control
            As in `SharpCATE.fit`.
        time : array or name
            How long each row was followed from the choice of treatment: numbers or durations.
        event : array or name
            How follow-up ended: true or 1 for the event, and false or 0 for censoring.
        censored : value or list of values, optional
            Which value of `event` means censoring, for any other coding. The remaining values are
            events, and several are competing causes.

        Returns
        -------
        SurvivalCATE
            This estimator. A fit that fails leaves it as it was.
        """
        given = {"treatment": treatment, "time": time, "event": event, "propensity": propensity}
        given |= {"sample_weight": sample_weight, "groups": groups}
        target = read_target(self.target)
        models = {name: read_hazard_model(getattr(self, name), name) for name in _MODELS}
        execution = self._execution()
        assumption = Sensitivity.of(self.outcome_share)
        study = read_scored_study(self.get_params(deep=False), X, given, (treated, control))
        with recorded() as said:
            follow_up = read_follow_up(
                X, study, time=time, event=event, censored=censored, horizon=self.horizon
            )
        parameters = self.get_params(deep=False) | {"outcome_model": "auto"}
        learners = read_learners(parameters, study, for_scores=True)

        sampling = learners.sampling(_ranked(study, follow_up))
        weighted = fit_propensity(sampling, learners, target, execution)
        grid = Grid.of(follow_up, sampling.weight > 0)
        hazards = fit_hazards(
            sampling,
            follow_up,
            grid,
            learners,
            models=models,
            model_input=self.model_input,
            execution=execution,
        )
        names = [model_name(models[name]) for name in _MODELS]
        fit = weighted.to(
            SurvivalFit,
            study=replace(follow_up.added_to(study), order=sampling.order),
            learners=replace(learners, outcome_model=names[0]),
            follow_up=follow_up,
            grid=grid,
            hazards=hazards,
            censoring_model=names[1],
            threads=execution.threads,
            assumption=assumption,
        )
        self._conclude(fit, said)
        return self

    def with_modifiers(self, names: Any) -> "SurvivalCATE":
        """Give a new fitted model with other effect modifiers, and the same hazards.

        Parameters
        ----------
        names : list of names or positions
            As `effect_modifiers`. A fixed `bandwidth` now applies to these.

        Returns
        -------
        SurvivalCATE
        """
        old = self._fit()
        model: SurvivalCATE = self._sibling(effect_modifiers=names)
        learner = EffectLearner.of(self.effect_model, self.model_input)
        study = with_modifiers(old.study, names, learner)
        read_bandwidth(study, self.bandwidth, learner)
        model._adopt(replace(old, study=study))
        return model

    def assuming(self, *, outcome_share: float) -> "SurvivalCATE":
        """Give a new fitted model that also limits the confounder's link with the outcome.

        Nothing is refitted, and this estimator does not change.

        Parameters
        ----------
        outcome_share : float
            As in the constructor. The models of one time inherit it.

        Returns
        -------
        SurvivalCATE
        """
        model: SurvivalCATE = self._sibling(outcome_share=outcome_share)
        model._adopt(replace(self._fit(), assumption=Sensitivity.of(outcome_share)))
        return model

    def survival(self, time: Any) -> SharpCATE:
        """Give the model of being free of any event after a time.

        Parameters
        ----------
        time : number or duration
            Any time up to the horizon. An event at that very time counts as having come.

        Returns
        -------
        SharpCATE
            Fitted, with no propensity or hazard refitted. Its outcome is 1 for survival.
        """
        fit = self._fit()
        return self._sharp(fit.at_time(fit.follow_up.read_time(time), None, self._execution()))

    def risk(self, time: Any, cause: Any = None) -> SharpCATE:
        """Give the model of having had an event by a time: its cumulative incidence.

        Parameters
        ----------
        time : number or duration
            As in `survival`.
        cause : optional
            One of `causes_`, with which the others compete. By default, any event.

        Returns
        -------
        SharpCATE
            Fitted. Its outcome is 1 for the event.
        """
        fit = self._fit()
        asked = (fit.follow_up.read_time(time), fit.follow_up.read_cause(cause))
        return self._sharp(fit.at_time(*asked, self._execution()))

    def restricted_mean(self, time: Any) -> SharpCATE:
        """Give the model of the time lived free of any event, up to a time.

        Parameters
        ----------
        time : number or duration
            As in `survival`.

        Returns
        -------
        SharpCATE
            Fitted. Its outcome is in the units of the times, or in days for durations.
        """
        fit = self._fit()
        return self._sharp(fit.up_to(fit.follow_up.read_time(time), self._execution()))

    def curves(
        self,
        times: Any = None,
        *,
        gamma: ArrayLike,
        level: float | None = 0.95,
        arm: Any = None,
        scale: str = "difference",
        by: Any = None,
        cause: Any = None,
    ) -> Curves:
        """Bound survival, or the risk of a cause, at many times.

        Parameters
        ----------
        times : sequence of numbers or durations, optional
            By default about 100, up to the horizon.
        gamma, by
            As in `SharpCATE.average_bounds`.
        level : float or None
            The probability that a curve's band holds at all the times at once. None allows for
            confounding only.
        arm : label or list of labels, optional
            As in `SharpCATE.average_bounds`. A list, such as `arms_`, gives a curve for each.
        scale : {"difference", "ratio", "odds_ratio", "mean"}
            "mean" is the arm's own curve, which is made monotone.
        cause : optional
            One of `causes_`, for the curve of its risk. By default, the curve of survival.

        Returns
        -------
        Bounds
            With a row for each time, within each arm and subgroup. Its `at_risk` has the numbers
            at risk, and its `plot` draws them under the curves.
        """
        fit, gammas = self._fit(), options.read_gamma(gamma)
        if not (arms := as_list(arm)):
            raise ValueError("arm is an empty list. Name at least one arm, or leave it out.")
        contrasts = [Contrast.of(fit.at_horizon, each, scale, fit.target) for each in arms]
        code = None if cause is None else fit.follow_up.read_cause(cause)
        subgroups, level = read_subgroups(fit.study, by), options.read_optional_level(level)
        if times is None:
            asked = default_times(fit, contrasts[0], code)
        else:
            asked = fit.follow_up.read_times(times, "times")
        distinct, back = np.unique(asked, return_inverse=True)
        with self._execution().stage("Curves") as stage:
            parts = [
                CurveQuestion(
                    fit, contrast, cause=code, times=distinct, gammas=gammas[0], level=level
                ).solve(subgroups, stage.part(k / len(arms), 1 / len(arms)))
                for k, contrast in enumerate(contrasts)
            ]
        starts = len(distinct) * np.arange(len(arms) * len(subgroups.cells))
        solution = across_points(parts).at_rows(np.add.outer(starts, back).ravel())
        solution = checked(solution, MERGE_SUBGROUPS)
        return label_curves(
            fit,
            solution,
            contrasts,
            cause=code,
            subgroups=subgroups,
            times=asked,
            is_stepped=times is None,
            gamma=gammas,
            level=level,
        )

    @property
    def arms_(self) -> tuple[Hashable, ...]:
        """The arms' labels, with the control first."""
        return self._fit().study.arms

    @property
    def causes_(self) -> tuple[Hashable, ...]:
        """The values of `event` that are not censoring."""
        return self._fit().follow_up.causes

    @property
    def horizon_(self) -> Any:
        """The horizon of the fit."""
        follow_up = self._fit().follow_up
        return follow_up.as_given(np.array([follow_up.horizon]))[0]

    def _sharp(self, scored: ScoredFit) -> SharpCATE:
        parameters = self.get_params(deep=False)
        model = SharpCATE(**{k: v for k, v in parameters.items() if k not in {"horizon", *_MODELS}})
        model._adopt(model._completed(scored))
        return model

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fit_")


def _ranked(study: Study, follow_up: FollowUp) -> Study:
    """Put the cause in the outcome too, so that folds ignore the order of rows with tied times."""
    ranks = np.unique(follow_up.time, return_inverse=True)[1]
    return replace(study, outcome=2.0 * ranks + follow_up.cause / (len(follow_up.causes) + 1))
