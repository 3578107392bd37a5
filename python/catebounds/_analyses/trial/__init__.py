"""Finds the Gammas that reconcile a study with a randomised trial. See docs/trial.md."""

from typing import Any

import numpy as np

from catebounds._analyses.breakdown import BreakdownSearch
from catebounds._analyses.trial import checks
from catebounds._analyses.trial.differences import Differences, FromRows, FromSummary
from catebounds._analyses.trial.pooling import Pooled
from catebounds._data import options
from catebounds._data.target import EVERYONE
from catebounds._inference.estimands import Contrast
from catebounds._learners.fit import retarget
from catebounds._results.flags import Flag, warn_of_flags
from catebounds._results.solution import Solution
from catebounds._results.trial import TrialComparison
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.types import Floats

_PRECISION = 1e-4  # in log Gamma, within which a crossing is interpolated


def compare_with_trial(
    model: Any, trial: Any, *, level: float = 0.95, arm: Any = None
) -> TrialComparison:
    """Find how much hidden confounding it takes to reconcile a study with a randomised trial.

    A fitted trial may have enrolled other kinds of people. The two are compared at equal values of
    the covariates that both have, so the trial's effect must carry over given those.

    Parameters
    ----------
    model : SharpCATE or SurvivalCATE
        Fitted to the observational study. Its `target` and `outcome_share` apply. Two of
        `SurvivalCATE` are compared on survival at their horizon. For anything else, pass what
        their `survival`, `risk` or `restricted_mean` gives.
    trial : SharpCATE, SurvivalCATE or (estimate, standard_error)
        Fitted to a trial with the same arms and outcome, best with its known `propensity`.
        Covariates are matched by name. A published pair is a difference in means or in risks, and
        is taken to be for the model's own target.
    level : float
        The confidence level, which is two-sided as for any bounds.
    arm : optional
        The label of the arm that is compared with the control. It is needed if the model has three
        or more arms, or the trial has one that the model lacks.

    Returns
    -------
    TrialComparison
    """
    level, is_fitted = options.read_level(level), hasattr(trial, "fit")
    fit = checks.read_model(model, "model", with_trial_rows=is_fitted)
    contrast, execution = Contrast.of(fit, arm, "difference", fit.target), model._execution()
    about: dict[str, Any] = {}
    with execution.stage("Comparing with the trial") as stage, single_threaded_blas():
        differences: Differences
        if is_fitted:
            other = retarget(checks.read_model(trial, "trial"), EVERYONE)
            in_trial = Contrast(checks.match_arms(fit.study, other.study, contrast.arm, arm))
            checks.check_same_times(model, trial)
            checks.check_same_outcome(fit, other)
            pooled = Pooled(fit, other, (contrast, in_trial), stage.part(0, 0.3))
            checks.warn_unless_randomised(other)
            differences = FromRows(pooled, level, stage.part(0.3, 0.4))
            about = {"covariates": pooled.names, "overlap": pooled.overlap}
            about["n_shared"] = pooled.n_shared
        else:
            published = checks.read_published(trial, contrast.limits(fit.outcome, True))
            differences = FromSummary(fit, contrast, published, level, stage.quiet())
            about = {"published": published}
        least, matching, sufficient = (
            _first_gamma(differences, outwards, stage.part(0.7 + 0.1 * k, 0.1))
            for k, outwards in enumerate((1, 0, -1))
        )
    if np.isnan(least):
        warn_of_flags(np.array([Flag.ONE_CLUSTER], np.uint16))
    start = differences.at([1.0])
    return TrialComparison(
        least_gamma=least,
        matching_gamma=matching,
        sufficient_gamma=sufficient,
        difference=-float(start.values[0, 0]),
        standard_error=float(start.errors[0, 0]),
        level=level,
        outcome_share=fit.outcome_share,
        label=contrast.label(fit, is_average=True),
        **about,
    )


def _first_gamma(differences: Differences, outwards: int, execution: Execution) -> float:
    """Give the smallest Gamma at which the bounds hold the trial's effect.

    Sampling error moves each bound outwards for 1, inwards for -1, and not at all for 0.
    """

    def bounder(_: None, __: Floats, gammas: list[float], part: Execution) -> Solution:
        part.report(0)
        found = differences.at(gammas)
        lower, upper = {1: found.outer, 0: found.values, -1: found.inner}[outwards]
        return Solution(lower[None], upper[None], np.zeros(1), np.array([differences.local_n]))

    search = BreakdownSearch(bounder, _PRECISION)
    return float(search(None, np.zeros(1), 0.0, execution).gammas[0])
