"""Chooses among any number of arms, from SharpCATE's bounds on each pair."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._decisions.minimax import minimax_policy
from catebounds._decisions.naming import AS_IS, UNSET, find_cost_arm, read_decisions
from catebounds._inference.contrast import Contrast
from catebounds._input import options
from catebounds._input.decisions import find_cost, read_cost
from catebounds._input.memory import check_result_size
from catebounds._input.schema import Schema
from catebounds._input.study import Study
from catebounds._results.bounds import labelled
from catebounds._results.solution import Solution
from catebounds._results.thin import THIN
from catebounds._runtime.execution import Execution
from catebounds._sharp.fit import SharpFit
from catebounds._types import Floats, Ints

__all__ = ["UNSET", "Choice", "as_labels", "as_shares", "choose_arms"]


@dataclass(frozen=True)
class Choice:
    """What makes one arm better than another."""

    sign: int  # 1 if higher outcomes are better, and -1 if lower
    costs: Floats  # each arm's fixed cost. `row_costs` and `query_costs` give the whole.
    level: float | None
    cost_covariates: tuple[tuple[int, int], ...] = ()  # an arm, and the covariate that is its cost

    @classmethod
    def of(cls, study: Study, higher_is_better: Any, cost: Any, level: Any) -> "Choice":
        """Check the user's arguments."""
        if isinstance(cost, Mapping):
            by_arm = {find_cost_arm(study, key): cost[key] for key in cost}
        else:
            by_arm = dict.fromkeys(range(1, len(study.arms)), cost)
        costs, covariates = np.zeros(len(study.arms)), []
        for arm, amount in by_arm.items():
            if isinstance(amount, str):
                covariates.append((arm, find_cost(study, amount)))
            else:
                costs[arm] = read_cost(amount)
        sign = 1 if options.read_flag(higher_is_better, "higher_is_better") else -1
        return cls(sign, costs, options.read_optional_level(level), tuple(covariates))

    def row_costs(self, study: Study, rows: Any = slice(None)) -> Floats:
        """Give these training rows' costs, with a column per arm."""
        costs = np.tile(self.costs, (len(study.treatment[rows]), 1))
        for arm, j in self.cost_covariates:
            costs[:, arm] = study.covariates[rows, j]
        return costs

    def query_costs(self, schema: Schema, queries: Floats) -> Floats:
        """Give the costs of queries that `schema` has read, with a column per arm."""
        costs = np.tile(self.costs, (len(queries), 1))
        for arm, j in self.cost_covariates:
            if j not in schema.modifiers:
                raise ValueError(
                    f"cost names {schema.label(schema.fields[j])!r}, which is not an effect "
                    "modifier, so the points have no value of it. Add it with with_modifiers, or "
                    "use policy_tree."
                )
            costs[:, arm] = queries[:, schema.modifiers.index(j)]
        return costs


def as_shares(actions: Ints | int, count: int) -> Floats:
    """Give each action's probability of each arm. To leave as is gives none of them."""
    return np.asarray(np.asarray(actions)[..., None] == np.arange(count), float)


def as_labels(arms: tuple[Any, ...], actions: Ints, may_leave: bool = False) -> NDArray[Any]:
    """Give decisions as users read them: 0, 1 and NaN for two arms, or else labels and None."""
    if len(arms) == 2:
        return np.where(actions == AS_IS, np.nan, actions) if may_leave else actions
    if may_leave:
        return np.asarray(np.array([*arms, None], object)[actions])
    are_numbers = all(type(arm) in (int, float) for arm in arms)
    return np.asarray(np.array(arms, None if are_numbers else object)[actions])


def choose_arms(
    choice: Choice,
    gammas: list[float],
    single: bool,
    fit: SharpFit,
    queries: Floats,
    default: Any,
    execution: Execution,
) -> tuple[NDArray[Any], Solution]:
    """Give each point's decisions, and the bounds of its thinnest comparison."""
    study, count = fit.study, len(fit.study.arms)
    check_result_size(len(queries), len(gammas))
    defaults = read_decisions(study, default, "default", len(queries), quiet=True)
    costs = choice.query_costs(study.schema, queries)
    # A point gets a chance to err with each arm other than its default.
    level = choice.level and 1 - (1 - choice.level) / (count - 1)

    def net_effect(arm: int, reference: int, points: Any) -> Solution:
        contrast = Contrast(arm, reference, target=fit.target)
        found = fit.bounds(queries[points], gammas, execution, contrast=contrast, level=level)
        cost = choice.sign * (costs[points, arm] - costs[points, reference])[:, None]
        return found._replace(lower=found.lower - cost, upper=found.upper - cost)

    if count == 2:
        solution = net_effect(1, 0, slice(None))
        bounds, is_higher = labelled(solution, gammas, single, {}, ""), choice.sign > 0
        return minimax_policy(bounds, higher_is_better=is_higher, default=defaults[:, 1]), solution

    usual = defaults.argmax(axis=1)
    chosen = np.repeat(usual[:, None], len(gammas), axis=1)
    best, local_n = np.zeros(chosen.shape), np.full(len(queries), np.inf)
    for reference in np.unique(usual).tolist():
        points = np.flatnonzero(usual == reference)
        for arm in sorted(set(range(count)) - {reference}):
            found = net_effect(arm, reference, points)
            least = found.lower if choice.sign > 0 else -found.upper
            wins = (least > best[points]) & (found.local_n[:, None] >= THIN)
            chosen[points], best[points] = (
                np.where(wins, arm, chosen[points]),
                np.where(wins, least, best[points]),
            )
            local_n[points] = np.minimum(local_n[points], found.local_n)
    policy = as_labels(study.arms, chosen[:, 0] if single else chosen)
    return policy, Solution(best, best, best[:, 0], local_n)
