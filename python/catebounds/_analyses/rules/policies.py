"""A SharpCATE's policies: the best arm at each point, and what a fixed policy gains.

The gain is that of Kallus and Zhou's confounding-robust policies.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from catebounds._analyses.rules.minimax import minimax_policy
from catebounds._data import options
from catebounds._data.decisions import (
    UNSET,
    Choice,
    as_labels,
    check_policy_hindsight,
    check_training_index,
    read_decisions,
)
from catebounds._data.tables import check_same_index
from catebounds._data.target import Target
from catebounds._inference.effects import SharpFit, fit_of
from catebounds._inference.estimands import Combination, Contrast
from catebounds._inference.solve import solve
from catebounds._learners.fit import Fit
from catebounds._outcomes.scores import ArmScores, ScoredFit
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import THIN, warn_of_flags
from catebounds._results.solution import Solution, flags_of
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_result_size
from catebounds._runtime.messages import DataWarning, warn
from catebounds._runtime.types import Floats, Ints

# Agreement with the treatment beyond the propensity's: in standard errors, and as a share of rows.
_CLEAR, _MATERIAL = 5, 0.03
_REMEDIES = {
    "policy": 'To leave some people as they are, give them NaN and pass baseline="observed".',
    "default": 'To compare with what people had, pass baseline="observed" instead.',
}

GAIN_LABELS = {"default": "Gain over the default", "observed": "Gain over observed practice"}


def gain(fit: ScoredFit, choice: Choice, change: Floats, rows: Ints) -> Combination:
    """Give the mean gain, net of cost, from a change in these rows' probability of each arm.

    A row that is left as is has no arm. So where a row's changes sum to 1, it gives up the outcome
    Y and the cost of the arm T that it had, neither of which confounding can touch:

        gain = sum_a change_a (score_a - cost_a) - (sum_a change_a) (Y - cost_T)
    """
    costs, moved = choice.row_costs(fit.study, rows), np.rint(change.sum(axis=1))
    forgone = np.zeros(len(moved))
    if any(is_own := [fit.target.is_arm(a) for a in range(change.shape[1])]):
        change = change - np.outer(moved, is_own)  # all of the target had that arm
    elif moved.any():
        for a, cost in enumerate(costs.T):
            forgone += moved * _practice(fit.arm_scores(a, rows), fit.target, choice.sign, cost)
    offset = -(change * costs).sum(axis=1)
    most = np.ptp(fit.outcome.possible) + np.ptp(costs, axis=1).max()
    return Combination(choice.sign * change, fit.target, offset, (-most, most), forgone=forgone)


def _practice(arm: ArmScores, target: Target, sign: float, cost: Floats) -> Floats:
    """Score what an arm's own rows had, net of its cost."""
    had = sign * arm.direct - arm.member * cost
    return target.restrict(had, arm, lambda: arm.propensity * (sign * arm.predicted() - cost))


def check_not_observed(fit: Fit, shares: Floats, argument: str) -> None:
    """Refuse the observed treatment itself, and warn of a rule that follows it in part.

    A function of the covariates is uncorrelated with the treatment less its propensity.
    """
    rows, treatment = np.arange(len(shares)), fit.study.treatment
    remedy = f"Pass a rule that depends on the covariates alone. {_REMEDIES[argument]}"
    if (shares[rows, treatment] == 1).all():
        raise ValueError(
            f"{argument} is the treatment that each row actually had, which hidden confounders "
            f"helped to choose. {remedy}"
        )
    weight = fit.sampling.weight / fit.sampling.weight.sum()
    centred = shares - weight @ shares
    excess = weight * (centred[rows, treatment] - (centred * fit.propensity).sum(axis=1))
    total = excess.sum()
    error = np.linalg.norm(np.bincount(fit.sampling.units(rows), excess - weight * total))
    if total > max(_CLEAR * error, _MATERIAL):
        warn(
            f"{argument} agrees with the treatment that rows actually had far more often than the "
            "covariates explain. If it was made from that treatment, or from a column that the "
            f"model was not given, its gain is wrong. {remedy}",
            DataWarning,
        )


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
    is_observed, size = is_over_observed(baseline, default), len(study.treatment)
    check_same_index(policy=policy, default=default)
    change = read_decisions(study, policy, "policy", size, may_leave=is_observed)
    check_training_index(study, policy, "policy")
    check_not_observed(fit, change, "policy")
    check_policy_hindsight(study, change, "policy", fit.answers(gammas[0], choice.level))
    if not is_observed:
        usual = read_decisions(study, default, "default", size)
        check_training_index(study, default, "default")
        check_not_observed(fit, usual, "default")
        check_policy_hindsight(study, usual, "default", fit.answers(gammas[0], choice.level))
        change = change - usual
    estimand = gain(fit, choice, change[fit.whole.rows], fit.whole.rows)
    found = solve(fit.whole, [estimand], gammas, choice.level, model._execution())
    warn_of_flags(found.flags)
    label = GAIN_LABELS[baseline] + fit.target.among
    return labelled(
        found,
        gammas,
        single,
        at={},
        label=label,
        level=choice.level,
        outcome_share=fit.outcome_share,
    )


def is_over_observed(baseline: Any, default: Any) -> bool:
    """Tell whether a gain is over observed practice, which leaves no room for a default."""
    is_observed = options.read_choice(baseline, "baseline", GAIN_LABELS) == "observed"
    if is_observed and default is not UNSET:
        raise ValueError(
            'default is set, but baseline="observed" compares with the treatment that each person '
            "really had. Leave one of them out."
        )
    return is_observed


@dataclass(frozen=True)
class BestArm:
    """The arm with the largest assured gain, or the default."""

    choice: Choice
    gammas: list[float]
    single: bool

    def __call__(
        self, fit: SharpFit, queries: Floats, default: Any, execution: Execution
    ) -> tuple[NDArray[Any], Solution]:
        """Give each point's decisions, and the bounds of its thinnest comparison."""
        choice, gammas, single = self.choice, self.gammas, self.single
        study, count = fit.study, len(fit.study.arms)
        check_result_size(len(queries), len(gammas))
        defaults = read_decisions(study, default, "default", len(queries), quiet=True)
        costs = choice.query_costs(study.schema, queries)
        # Bonferroni's correction, over the arms other than a point's default.
        level = choice.level and 1 - (1 - choice.level) / (count - 1)

        def net_effect(arm: int, reference: int, points: Any) -> Solution:
            contrast = Contrast(arm, reference, target=fit.target)
            found = fit.bounds(queries[points], gammas, execution, contrast=contrast, level=level)
            cost = choice.sign * (costs[points, arm] - costs[points, reference])[:, None]
            return found._replace(lower=found.lower - cost, upper=found.upper - cost)

        if count == 2:
            solution = net_effect(1, 0, slice(None))
            bounds, is_higher = labelled(solution, gammas, single, {}, ""), choice.sign > 0
            policy = minimax_policy(bounds, higher_is_better=is_higher, default=defaults[:, 1])
            return policy, solution

        usual = defaults.argmax(axis=1)
        chosen = np.repeat(usual[:, None], len(gammas), axis=1)
        best, local_n = np.zeros(chosen.shape), np.full(len(queries), np.inf)
        flags = np.zeros(len(queries), np.uint16)
        for reference in np.unique(usual).tolist():
            points = np.flatnonzero(usual == reference)
            for arm in sorted(set(range(count)) - {reference}):
                found = net_effect(arm, reference, points)
                least = found.lower if choice.sign > 0 else -found.upper
                wins = (least > best[points]) & (found.local_n[:, None] >= THIN)
                chosen[points] = np.where(wins, arm, chosen[points])
                best[points] = np.where(wins, least, best[points])
                local_n[points] = np.minimum(local_n[points], found.local_n)
                flags[points] |= flags_of(found)
        policy = as_labels(study.arms, chosen[:, 0] if single else chosen)
        return policy, Solution(best, best, best[:, 0], local_n, flags=flags)
