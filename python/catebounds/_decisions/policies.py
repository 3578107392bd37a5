"""Policies that are judged or learnt from a SharpCATE's scores."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from catebounds._decisions.arms import Choice
from catebounds._decisions.copies import with_copies_together
from catebounds._decisions.gain import gain
from catebounds._decisions.learning import Request, find_rule
from catebounds._decisions.naming import (
    AS_IS,
    UNSET,
    check_training_index,
    read_decisions,
    read_one_arm,
)
from catebounds._decisions.observed import check_not_observed
from catebounds._decisions.search import read_depth
from catebounds._decisions.tree import PolicyTree
from catebounds._inference.solve import solve
from catebounds._input import options
from catebounds._input.tables import check_same_index
from catebounds._results.bounds import AMONG, Bounds, labelled
from catebounds._sharp.fit import fit_of

_LABELS = {"default": "Gain over the default", "observed": "Gain over observed practice"}


def policy_gain(
    model: Any,
    policy: Any,
    *,
    gamma: ArrayLike,
    higher_is_better: bool,
    default: Any = UNSET,
    cost: Any = 0,
    level: float | None = 0.95,
    baseline: str = "default",
) -> Bounds:
    """Bound what a fixed policy gains, per person of the model's target.

    The policy and the default must depend on the covariates alone. One that was chosen by looking
    at these rows' outcomes will look better than it is: `policy_tree` allows for that.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator.
    policy : arm, or array of shape (n,)
        A decision for each training row: 0, 1 or a probability of treatment, or an arm's label.
        With ``baseline="observed"``, NaN, None or "leave as is" keeps the row's own treatment.
    gamma : float or sequence of float
        The strength of hidden confounding.
    higher_is_better, default, cost
        As in `SharpCATE.policy`. A cost may name any numeric covariate.
    level : float or None
        The confidence level. None allows for confounding only.
    baseline : {"default", "observed"}
        What the gain is over: `default`, or the treatment that each person really had.

    Returns
    -------
    Bounds
        With one row, in the outcome's units. A positive gain is an improvement, whichever
        direction of the outcome is better.
    """
    fit, (gammas, single) = fit_of(model), options.read_gamma(gamma)
    study, choice = fit.study, Choice.of(fit.study, higher_is_better, cost, level)
    is_observed, size = _is_observed(baseline, default), len(study.treatment)
    check_same_index(policy=policy, default=default)
    change = read_decisions(study, policy, "policy", size, may_leave=is_observed)
    check_training_index(study, policy, "policy")
    check_not_observed(fit, change, "policy")
    if not is_observed:
        usual = read_decisions(study, default, "default", size)
        check_training_index(study, default, "default")
        check_not_observed(fit, usual, "default")
        change = change - usual
    estimand = gain(fit, choice, change[fit.whole.rows], fit.whole.rows)
    found = solve(fit.whole, [estimand], gammas, choice.level, model._execution())
    return labelled(found, gammas, single, {}, _LABELS[baseline] + AMONG[fit.target], choice.level)


def policy_tree(
    model: Any,
    *,
    gamma: float,
    higher_is_better: bool,
    default: Any = UNSET,
    cost: Any = 0,
    depth: int = 2,
    features: Any = None,
    min_leaf: int | None = None,
    level: float = 0.95,
    baseline: str = "default",
) -> PolicyTree:
    """Learn a short treatment rule, and test what it gains.

    Half of the rows choose the tree whose least gain under confounding of strength Gamma is
    largest, and cross-validate its size. The other half, which the search never sees, bound that
    gain. Clusters stay whole, and the model's `random_state` sets the halves.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator. Its effect modifiers play no part.
    gamma : float
        The strength of hidden confounding.
    higher_is_better, cost
        As in `SharpCATE.policy`. A cost may name any numeric covariate.
    default : arm
        What everyone gets today. Left unset, it is the control.
    depth : {1, 2, 3}
        The most conditions in a rule. A split stays only if it helps on rows that did not
        choose it.
    features : list of names or positions, optional
        The covariates that the rule may use. By default, all.
    min_leaf : int, optional
        The fewest of the searched rows in a leaf. By default 2% of them, and at least 20.
    level : float
        The confidence level of the gain.
    baseline : {"default", "observed"}
        What the gain is over: `default`, or the treatment that each person really had. With
        "observed", a leaf may say "leave as is".

    Returns
    -------
    PolicyTree
    """
    fit, (gammas, _) = fit_of(model), options.read_gamma(gamma)
    if len(gammas) > 1:
        raise ValueError("gamma has several values, but a tree is learnt for one. Pass a number.")
    study, level = fit.study, options.read_level(level)
    request = Request(
        Choice.of(study, higher_is_better, cost, level),
        gammas[0],
        level,
        AS_IS if _is_observed(baseline, default) else read_one_arm(study, default),
        read_depth(depth),
        study.find(features, "features"),
        None if min_leaf is None else options.read_integer(min_leaf, "min_leaf", 1),
    )
    clustered, copies = with_copies_together(fit)
    found = find_rule(clustered, request, model._execution())
    lower, upper, estimate = found.by_leaf[:3]
    leaves: dict[str, Any] = {"rows": found.rows, "held_out": found.held_out}
    leaves |= {"lower": lower[:, 0], "estimate": estimate, "upper": upper[:, 0]}
    among = AMONG[fit.target]
    return PolicyTree(
        labelled(found.gain, gammas, True, {}, _LABELS[baseline] + among, level),
        found.rule,
        replace(study.schema, modifiers=request.features),
        study.arms,
        request.default,
        leaves,
        " ".join(filter(None, [among and f"Gains are means{among}.", copies, found.restriction])),
        labelled(
            found.over_best_arm, gammas, True, {}, f"Gain over the best single arm{among}", level
        ),
        found.rival,
    )


def _is_observed(baseline: Any, default: Any) -> bool:
    if options.read_choice(baseline, "baseline", _LABELS) == "observed" and default is not UNSET:
        raise ValueError(
            'default is set, but baseline="observed" compares with the treatment that each person '
            "really had. Leave one of them out."
        )
    return bool(baseline == "observed")
