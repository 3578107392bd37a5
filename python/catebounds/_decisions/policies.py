"""Policies that are judged or learnt from a SharpCATE's scores."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from catebounds._decisions.arms import Choice, read_decisions
from catebounds._decisions.gain import gain
from catebounds._decisions.rules import find_rule
from catebounds._decisions.search import read_depth
from catebounds._decisions.tree import PolicyTree
from catebounds._inference.solve import solve
from catebounds._input import options
from catebounds._input.tables import check_same_index
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.solution import Solution
from catebounds._sharp.fit import fit_of


def policy_gain(
    model: Any,
    policy: Any,
    *,
    gamma: ArrayLike,
    higher_is_better: bool,
    default: Any = 0,
    cost: Any = 0,
    level: float | None = 0.95,
) -> Bounds:
    """Bound what a fixed policy gains over the default, per person of the model's target.

    The policy and the default must depend on the covariates alone. One that was chosen by looking
    at these rows' outcomes will look better than it is: `policy_tree` allows for that.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator.
    policy : arm, or array of shape (n,)
        A decision for each training row: 0, 1 or a probability of treatment, or an arm's label.
    gamma : float or sequence of float
        The strength of hidden confounding.
    higher_is_better, default, cost
        As in `SharpCATE.policy`.
    level : float or None
        The confidence level. None allows for confounding only.

    Returns
    -------
    Bounds
        With one row, in the outcome's units. A positive gain is an improvement, whichever
        direction of the outcome is better.
    """
    fit, (gammas, single) = fit_of(model), options.read_gamma(gamma)
    study, choice = fit.study, Choice.of(fit.study, higher_is_better, cost, level)
    check_same_index(policy=policy, default=default)
    chosen, usual = (
        read_decisions(study, value, argument, len(study.outcome))
        for argument, value in (("policy", policy), ("default", default))
    )
    for argument, shares in (("policy", chosen), ("default", usual)):
        if (shares[np.arange(len(shares)), study.treatment] == 1).all():
            raise ValueError(
                f"{argument} is the treatment that each row actually had, which hidden confounders "
                "helped to choose. Pass a rule that depends on the covariates alone."
            )
    estimand = gain(fit, choice, (chosen - usual)[fit.whole.rows], fit.whole.rows)
    found = solve(fit.whole, [estimand], gammas, choice.level, model._execution())
    return _as_gain(found, gammas, single, choice)


def policy_tree(
    model: Any,
    *,
    gamma: float,
    higher_is_better: bool,
    default: Any = 0,
    cost: Any = 0,
    depth: int = 2,
    features: Any = None,
    min_leaf: int | None = None,
    level: float = 0.95,
) -> PolicyTree:
    """Learn a short treatment rule, and test what it gains over the default.

    Half of the rows choose the tree whose least gain under confounding of strength Gamma is
    largest. The other half, which the search never sees, bound that gain. Clusters stay whole, and
    the model's `random_state` sets the halves.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator. Its effect modifiers play no part.
    gamma : float
        The strength of hidden confounding.
    higher_is_better, cost
        As in `SharpCATE.policy`.
    default : arm
        What everyone gets today.
    depth : {1, 2, 3}
        The most conditions in a rule. Splits that the data do not bear out are dropped.
    features : list of names or positions, optional
        The covariates that the rule may use. By default, all.
    min_leaf : int, optional
        The fewest of the searched rows in a leaf. By default 2% of them, and at least 20.
    level : float
        The confidence level of the gain.

    Returns
    -------
    PolicyTree
    """
    fit, (gammas, _) = fit_of(model), options.read_gamma(gamma)
    if len(gammas) > 1:
        raise ValueError("gamma has several values, but a tree is learnt for one. Pass a number.")
    study = fit.study
    choice = Choice.of(study, higher_is_better, cost, options.read_level(level))
    if np.ndim(default) or (usual := read_decisions(study, default, "default", 1)[0]).max() < 1:
        raise ValueError(
            "default must be one arm here, as the tree falls back on it for new people. To compare "
            "with another policy, pass the tree's predictions for new rows to policy_gain."
        )
    columns, arm = study.find(features, "features"), int(usual.argmax())
    least = None if min_leaf is None else options.read_integer(min_leaf, "min_leaf", 1)
    search = (gammas[0], arm, read_depth(depth), columns, least)
    found = find_rule(fit, choice, *search, model._execution())
    lower, upper, estimate = found.by_leaf[:3]
    leaves = {"rows": found.rows, "held_out": found.held_out}
    gains = {"lower": lower[:, 0], "estimate": estimate, "upper": upper[:, 0]}
    whole, schema = (
        _as_gain(found.gain, gammas, True, choice),
        replace(study.schema, modifiers=columns),
    )
    return PolicyTree(whole, found.rule, schema, study.arms, arm, leaves | gains, found.restriction)


def _as_gain(solution: Solution, gammas: list[float], single: bool, choice: Choice) -> Bounds:
    return labelled(solution, gammas, single, {}, "Gain over the default", choice.level)
