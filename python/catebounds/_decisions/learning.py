"""Learns a treatment rule on half of the rows, and measures its gain on the other half."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from catebounds._decisions.arms import Choice, as_shares
from catebounds._decisions.gain import gain
from catebounds._decisions.growing import Grower
from catebounds._decisions.rules import Rule
from catebounds._decisions.sizing import learn_rule
from catebounds._exceptions import ThinDataWarning
from catebounds._inference.evidence import Points
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._results.solution import Errors, Solution, across_points
from catebounds._runtime.execution import Execution
from catebounds._scores.fit import ScoredFit
from catebounds._types import Floats, Ints

_LEAF_SHARE, _LEAF_ROWS = 0.02, 20


@dataclass(frozen=True)
class Request:
    """What a rule is for, and what it may look like."""

    choice: Choice
    gamma: float
    level: float
    default: int  # an arm, or AS_IS
    depth: int
    features: tuple[int, ...]
    min_leaf: int | None


@dataclass(frozen=True)
class Finding:
    """A rule, and what the held-out rows say of it."""

    rule: Rule
    gain: Solution
    over_best_arm: Solution
    rival: int  # the single arm that the rule is least sure to beat
    by_leaf: Solution
    rows: Ints  # of the whole study, in each leaf
    held_out: Ints
    restriction: str


def find_rule(fit: ScoredFit, request: Request, execution: Execution) -> Finding:
    """Search one half for the rule with the largest least gain, and vouch for it on the other."""
    learning, held = fit.sampling.halves()
    values, count = fit.study.covariates[:, request.features], len(fit.study.arms)
    with execution.stage("Searching trees") as stage, _thin_data_allowed():
        rule, restriction = _learn(fit, View.of(fit, rows=learning), values, request, stage)
    dtypes = tuple(fit.study.schema.fields[j].form.dtype for j in request.features)
    places, chosen = rule.place(values, dtypes), rule.choose(values, dtypes)
    leaves = len(rule.splits) + 1

    def measure(view: View, over: int, level: float, cells: Floats) -> Solution:
        change = as_shares(chosen[view.rows], count) - as_shares(over, count)
        estimand, points = gain(fit, request.choice, change, view.rows), Points.of_cells(cells)
        return solve(view, [estimand], [request.gamma], level, execution, points)

    whole, everyone, level = View.of(fit, rows=held), np.empty((1, 0)), request.level
    by_leaf = View.of(fit, (values[:, :0], places[:, None].astype(float)), held)
    with _thin_data_allowed():
        leaf_gains = measure(by_leaf, request.default, level, np.arange(leaves * 1.0)[:, None])
        # To beat the best arm is to beat each one, so the least lower bound needs no correction.
        # The least upper bound is the luckiest of several, and they share the chance of error.
        lower = upper = [measure(whole, arm, level, everyone) for arm in range(count)]
        if count > 2:
            shared = 1 - 2 * (1 - level) / count
            upper = [measure(whole, arm, shared, everyone) for arm in range(count)]
    return Finding(
        rule,
        measure(whole, request.default, level, everyone),
        _least(lower, upper),
        int(np.argmin([each.lower for each in lower])),
        leaf_gains,
        np.bincount(places[fit.sampling.weight > 0], minlength=leaves),
        np.bincount(places[held], minlength=leaves),
        restriction,
    )


@contextmanager
def _thin_data_allowed() -> Iterator[None]:
    """Let bounds on too few clusters be NaN in silence. The tree has its own words for that."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ThinDataWarning)
        yield


def _learn(
    fit: ScoredFit, view: View, values: Floats, request: Request, execution: Execution
) -> tuple[Rule, str]:
    study, count, size = fit.study, len(fit.study.arms), len(view.rows)
    if (min_leaf := request.min_leaf) is None:
        min_leaf = min(max(_LEAF_ROWS, int(_LEAF_SHARE * size)), size)
    elif min_leaf > size:
        raise ValueError(f"min_leaf is {min_leaf}, but the search has only {size:,} rows.")

    def least_gains(action: int) -> Floats:
        change = as_shares(np.full(size, action), count) - as_shares(request.default, count)
        return gain(fit, request.choice, change, view.rows).scores(view, 1 / request.gamma)[0]

    actions = list(dict.fromkeys([request.default, *range(count)]))
    rewards, weight = np.column_stack(list(map(least_gains, actions))), fit.sampling.weight
    grower = Grower(
        [study.schema.fields[j] for j in request.features],
        values[view.rows],
        np.isnan(values).any(axis=0).tolist(),
        actions,
        rewards * (weight / weight.max())[view.rows, None],
        request.depth,
        min_leaf,
    )
    return learn_rule(grower, view, rewards, execution)


def _least(lower: list[Solution], upper: list[Solution]) -> Solution:
    """Bound the least of several gains. Each end has the standard error of the gain that set it."""
    below, above = across_points(lower), across_points(upper)
    low, middle, high = (
        [int(values.argmin())] for values in (below.lower, below.estimate, above.upper)
    )
    errors = below.errors and Errors(
        below.errors.of_lower[low],
        below.errors.of_estimate[middle],
        below.errors.of_upper[high],
        below.errors.point_lower.min(axis=0, keepdims=True),
        below.errors.point_upper.min(axis=0, keepdims=True),
    )
    ends = (below.lower[low], above.upper[high])
    return Solution(*ends, below.estimate[middle], below.local_n[middle], errors)
