"""Chooses among any number of arms, from SharpCATE's bounds on each pair."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._decisions.minimax import minimax_policy
from catebounds._inference.contrast import Contrast, arm_position
from catebounds._input import options
from catebounds._input.checks import check_complete
from catebounds._input.columns import meaning
from catebounds._input.decisions import find_cost, read_cost, read_probabilities
from catebounds._input.memory import check_result_size
from catebounds._input.schema import Schema
from catebounds._input.study import Study
from catebounds._input.tables import read_vector
from catebounds._results.bounds import labelled
from catebounds._results.solution import Solution
from catebounds._results.thin import THIN
from catebounds._runtime.execution import Execution
from catebounds._sharp.fit import SharpFit
from catebounds._types import Floats, Ints


class _Unset(int):
    """The 0 in a signature. It means the control, even where another arm has the label 0."""


UNSET: Any = _Unset(0)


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
            by_arm = {arm_position(study, key, "A key of cost"): cost[key] for key in cost}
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


def read_decisions(study: Study, value: Any, argument: str, size: int) -> Floats:
    """Give each of `size` people's probability of each arm, from one decision or one each.

    Numbers for two arms are always probabilities of treatment, whatever the arms' own labels.
    """
    column = read_vector(value, argument).read_only()
    check_complete([column])
    if len(study.arms) == 2 and not column.as_numbers().is_labelled:
        numbers = column.as_numbers().values
        treated = read_probabilities(numbers if np.ndim(value) else numbers[0], argument, (size,))
        return np.column_stack([1 - treated, treated])
    if np.ndim(value) and len(column.values) != size:
        raise ValueError(
            f"{argument} has {len(column.values):,} values, but needs one, or one for each of "
            f"{size:,} rows."
        )
    column, known = column.as_labels(), [meaning(arm) for arm in study.arms]
    is_unset = np.ndim(value) == 0 and column.levels == (0,) and meaning(0) not in known
    arms = [0] if is_unset else [arm_position(study, label, argument) for label in column.levels]
    chosen = np.broadcast_to(column.recoded(arms).astype(np.intp), size)
    return np.asarray(np.eye(len(study.arms))[chosen])


def as_labels(arms: tuple[Any, ...], positions: Ints) -> NDArray[Any]:
    """Give decisions as users read them: 0 and 1 for two arms, and otherwise the arms' labels."""
    if len(arms) == 2:
        return positions
    are_numbers = all(type(arm) in (int, float) for arm in arms)
    return np.asarray(np.array(arms, None if are_numbers else object)[positions])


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
    defaults = read_decisions(study, default, "default", len(queries))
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
