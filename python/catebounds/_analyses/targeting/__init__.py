"""Ranks people by their benefit, and tests the ranking on rows that it never saw."""

from typing import Any

import numpy as np

from catebounds._analyses.targeting.ranking import (
    GivenRanker,
    LearntRanker,
    Question,
    learn_priority,
    read_priority,
)
from catebounds._analyses.targeting.result import Targeting
from catebounds._data import options
from catebounds._data.decisions import Choice
from catebounds._inference.effects import fit_of
from catebounds._inference.estimands import Contrast


def targeting(
    model: Any,
    *,
    gamma: float,
    higher_is_better: bool,
    priority: Any = None,
    features: Any = None,
    cost: Any = 0,
    level: float | None = 0.95,
    arm: Any = None,
) -> Targeting:
    """Find whom to treat first, and bound what each budget gains.

    Unless a priority is given, half of the rows learn a ranking by the least benefit that
    confounding of strength Gamma allows. The other half, which the learner never sees, judge it.
    Clusters stay whole, and the model's `random_state` sets the halves. The learner is the model's
    `effect_model` if that is a regressor, and otherwise the automatic one.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator. Its effect modifiers play no part.
    gamma : float
        The strength of hidden confounding.
    higher_is_better : bool
        Whether a larger outcome is a better one.
    priority : name, or array of shape (n,), optional
        A covariate, or a number for each training row, with the highest first in line. Values may
        tie. All rows judge it, so it must follow from the covariates and be fixed in advance. One
        that was learnt from these outcomes, as `model.bounds()` is, will look better than it is.
    features : list of names or positions, optional
        The covariates that a learnt ranking may use. By default, all.
    cost : float, name, or dict from arm to either
        Of treating one person, in the outcome's units. A name is that of a numeric covariate.
    level : float or None
        The confidence level. None allows for confounding only.
    arm : optional
        The label of the arm that is compared with the control. Three or more arms need it.

    Returns
    -------
    Targeting
    """
    fit, gamma = fit_of(model), options.read_one_gamma(gamma, "a ranking is judged at one")
    study, execution = fit.study, model._execution()
    choice = Choice.of(study, higher_is_better, cost, level)
    contrast = Contrast.of(fit, arm, "difference", fit.target)
    question = Question(contrast.arm, gamma, vars(choice))
    member = fit.target.members(study.treatment)
    ranker: GivenRanker | LearntRanker
    if priority is None:
        columns, (learning, rows) = study.find(features, "features"), fit.sampling.halves()
        with execution.stage("Learning a ranking") as stage:
            ranker = learn_priority(fit, question, columns, learning, stage)
        values = ranker.of(study.covariates[:, columns][rows], execution)
    else:
        if features is not None:
            raise ValueError(
                "Both priority and features were given, but features only say what a learnt "
                "ranking may use. Remove one of them."
            )
        ranker, values = read_priority(study, priority, fit.answers(gamma))
        rows = np.flatnonzero(fit.sampling.weight > 0)
        if np.ptp((values := values[rows])[member[rows]]) == 0:
            raise ValueError(
                "priority is constant in the target, so it ranks nobody. Pass one that varies, or "
                "leave it unset to learn one."
            )
    result = Targeting(fit, question, ranker, rows, values, _threads=execution.threads, _found={})
    result._evaluate()
    return result
