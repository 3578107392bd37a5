"""Ranks people by their benefit, and tests the ranking on rows that it never saw."""

from dataclasses import replace
from typing import Any

import numpy as np

from catebounds._analyses.targeting.prices import Prices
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
    price: Any = None,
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
        "all" lets a learnt ranking choose each person's offer, unless an arm has that label.
    price : float, name, or dict from arm to either, optional
        The money that treating one person takes. Every budget is then money per person, treated or
        not, and a learnt ranking goes by the least benefit over the price. A given priority keeps
        its order, and those for whom it is free are treated at any budget.

    Returns
    -------
    Targeting
    """
    fit, gamma = fit_of(model), options.read_one_gamma(gamma, "a ranking is judged at one")
    study, execution = fit.study, model._execution()
    choice = Choice.of(study, higher_is_better, cost, level)
    is_all = isinstance(arm, str) and arm == "all" and arm not in study.arms
    contrast = Contrast.of(fit, study.arms[1] if is_all else arm, "difference", fit.target)
    offers = tuple(range(1, len(study.arms))) if is_all else (contrast.arm,)
    question = Question(offers[0], gamma, vars(choice), offers[1:], Prices.of(study, price, offers))
    clustered, copies = fit.sampling.with_copies_together()
    tested = replace(fit, study=clustered) if copies else fit
    member = fit.target.members(study.treatment)
    ranker: GivenRanker | LearntRanker
    if priority is None:
        columns, (learning, rows) = study.find(features, "features"), tested.sampling.halves()
        with execution.stage("Learning a ranking") as stage:
            ranker = learn_priority(tested, question, columns, learning, stage)
        values = ranker.of(study.covariates[:, columns][rows], execution)
    else:
        if question.others:
            raise ValueError(
                'A priority says who comes first, and not which offer they get, so arm="all" '
                "cannot use it. Name one arm, or leave priority unset."
            )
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
    result = Targeting(tested, question, ranker, rows, values, execution.threads, {}, copies)
    result._evaluate()
    return result
