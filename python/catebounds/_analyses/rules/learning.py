"""Learns a treatment rule on half of the rows, and measures its gain on the other half."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from catebounds._analyses.rules.policies import gain
from catebounds._analyses.rules.search import Node, check_effort, search
from catebounds._analyses.rules.splits import Ranking, Rule, rank_levels, rank_numbers
from catebounds._data.decisions import Choice, as_shares
from catebounds._data.folds import FOLDS
from catebounds._data.schema import Field
from catebounds._inference.estimands import Combination
from catebounds._inference.means import Points
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._outcomes.scores import ScoredFit
from catebounds._outcomes.sensitivity import LOWER, Sensitivity
from catebounds._results.solution import Errors, Solution, across_points
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Floats, Ints

_LEAF_SHARE, _LEAF_ROWS = 0.02, 20  # the default least leaf: smaller ones mostly fit noise

_Scored = tuple[float, Rule]  # a rule, after its total reward

# A larger tree must win a one-sided test at this level, divided by the splits that it adds. Folds
# share their training rows, so such a test errs about twice as often as its level says.
_ALPHA = 0.015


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
    """Test each single arm on all rows, and a tree that one half found on the other half."""
    learning, held = fit.sampling.halves()
    values, count = fit.study.covariates[:, request.features], len(fit.study.arms)
    with execution.stage("Searching trees") as stage:
        rule, restriction = _learn(fit, View.of(fit, rows=learning), values, request, stage)
    dtypes = tuple(fit.study.schema.fields[j].form.dtype for j in request.features)
    default, level, everyone = request.default, request.level, np.empty((1, 0))

    def gain_of(rule: Rule, view: View, over: int) -> Combination:
        change = as_shares(rule.choose(values, dtypes)[view.rows], count) - as_shares(over, count)
        return gain(fit, request.choice, change, view.rows)

    def measure(
        rule: Rule, view: View, over: int, level: float, cells: Floats = everyone
    ) -> Solution:
        estimands, points = [gain_of(rule, view, over)], Points.of_cells(cells)
        return solve(view, estimands, [request.gamma], level, execution, points=points)

    def beats(tree: Rule, single: Rule, view: View) -> bool:
        """Compare their least gains, in a one-sided test at the confidence level."""
        ours, theirs = (gain_of(each, view, default) for each in (tree, single))
        asked = (view, view.sensitivity(request.gamma), LOWER)
        lead = ours.scores(*asked)[0] - theirs.scores(*asked)[0]
        advantage = _Advantage(ours.coefficients - theirs.coefficients, fit.target, lead)
        one_sided = max(2 * level - 1, level / 2)
        return bool(solve(view, [advantage], [1], one_sided, execution).lower[0, 0] > 0)

    # Bonferroni's correction: half of the error for the tree, and half shared by the single arms.
    singles = [Rule(arm) for arm in range(count) if arm != default]
    of_tree, of_single = 1 - (1 - level) / 2, 1 - (1 - level) / 2 / len(singles)
    whole, rows = View.of(fit), np.flatnonzero(fit.sampling.weight > 0)
    gains = [measure(each, whole, default, of_single) for each in singles]
    best = int(np.argmax(np.nan_to_num([each.lower[0, 0] for each in gains], nan=-np.inf)))
    tree, rule, found = rule, singles[best], gains[best]
    is_assured = found.lower[0, 0] > 0
    if tree.split is not None:
        half = View.of(fit, rows=held)
        own = measure(tree, half, default, of_tree)
        if not is_assured or (own.lower[0, 0] > 0 and beats(tree, rule, half)):
            rule, found, whole, rows = tree, own, half, held
    elif not is_assured and tree.arm == default:
        rule, found = tree, measure(tree, whole, default, level)

    places, leaves = rule.place(values, dtypes), len(rule.splits) + 1
    by_leaf = found
    if rule.split is not None:
        view = View.of(fit, (values[:, :0], places[:, None].astype(float)), rows)
        by_leaf = measure(rule, view, default, level, np.arange(leaves * 1.0)[:, None])
    # To beat the best arm is to beat each one, so the least lower bound needs no correction, unless
    # these rows chose the rule. The least upper bound is the luckiest of several.
    shared = level if count == 2 else 1 - 2 * (1 - level) / count
    below = level if rule.split is not None else 1 - (1 - level) / (count - 1)
    lower = upper = [measure(rule, whole, arm, below) for arm in range(count)]
    if count > 2:
        upper = [measure(rule, whole, arm, shared) for arm in range(count)]
    return Finding(
        rule,
        gain=found,
        over_best_arm=_least(lower, upper),
        rival=int(np.argmin([each.lower for each in lower])),
        by_leaf=by_leaf,
        rows=np.bincount(places[fit.sampling.weight > 0], minlength=leaves),
        held_out=np.bincount(places[rows], minlength=leaves),
        restriction=restriction,
    )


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
        estimand = gain(fit, request.choice, change, view.rows)
        return estimand.scores(view, view.sensitivity(request.gamma), LOWER)[0]

    actions = list(dict.fromkeys([request.default, *range(count)]))
    rewards, weight = np.column_stack(list(map(least_gains, actions))), fit.sampling.weight
    grower = Grower(
        [study.schema.fields[j] for j in request.features],
        values[view.rows],
        has_gaps=np.isnan(values).any(axis=0).tolist(),
        actions=actions,
        rewards=rewards * (weight / weight.max())[view.rows, None],
        depth=request.depth,
        min_leaf=min_leaf,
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


@dataclass(frozen=True)
class Grower:
    """The rows that may learn a rule. Each search takes some of them."""

    fields: Sequence[Field]
    values: Floats  # a column per field
    has_gaps: Sequence[bool]  # for each field, in any row of the study
    actions: Sequence[int]  # the first wins ties
    rewards: Floats  # weighted, with a column per action
    depth: int
    min_leaf: int  # among all the rows

    def rankings(self, rows: Ints) -> list[Ranking]:
        """Order these rows by each feature. No other row's reward plays a part."""
        found: list[Ranking] = []
        for k, field in enumerate(self.fields):
            if field.levels:
                codes = self.values[rows, k].astype(np.intp)
                found += rank_levels(k, field, codes, self.rewards[rows])
            else:
                found += (replace(each, ranks=each.ranks[rows]) for each in self._by_number[k])
        return found

    @cached_property
    def _by_number(self) -> dict[int, list[Ranking]]:
        return {
            k: list(rank_numbers(k, field, self.values[:, k]))
            for k, field in enumerate(self.fields)
            if not field.levels
        }

    def grow(self, rows: Ints, execution: Execution) -> tuple[list[Rule], str]:
        """Give the best rule with at most 0, 1, 2, ... splits, and how the search was restricted.

        The candidates are the best tree of each depth, and every pruning of those.
        """
        rankings, rewards = self.rankings(rows), self.rewards[rows]
        ranks = np.column_stack([ranking.ranks for ranking in rankings])
        least = -(-self.min_leaf * len(rows) // len(self.values))

        def prunings(nodes: list[Node], at: int, inside: Ints) -> Iterator[_Scored]:
            node = nodes[at]
            leaf = Rule(self.actions[node.action])
            yield float(rewards[inside, node.action].sum()), leaf
            if node.right == 0:
                return
            is_left = ranks[inside, node.column] <= node.below
            split = rankings[node.column].split_between(node.below, node.above)
            if split.missing_left is None and self.has_gaps[split.column]:
                # Only other rows lack this value. They go with the majority.
                split = replace(split, missing_left=bool(is_left.mean() >= 0.5))
            sides = ((at + 1, inside[is_left]), (node.right, inside[~is_left]))
            for (a, left), (b, right) in product(*(prunings(nodes, *side) for side in sides)):
                if left.split or left != right:
                    yield a + b, replace(leaf, split=split, sides=(left, right))

        candidates, restriction = [], ""
        for depth in range(1, self.depth + 1):
            # The deepest search takes nearly all of the time.
            part = execution if depth == self.depth else execution.part(0, 0)
            nodes, restriction = search(ranks, rewards, depth, least, part)
            candidates += [
                (reward, len(rule.splits), rule)
                for reward, rule in prunings(nodes, 0, np.arange(len(rows)))
            ]
        candidates.sort(key=lambda each: (-each[0], each[1]))
        return [
            next(rule for _, size, rule in candidates if size <= most)
            for most in range(2**self.depth)
        ], restriction


@dataclass(frozen=True, eq=False)
class _Advantage(Combination):
    """One rule's reward less another's. The coefficients mark where their arms differ."""

    def scores(self, view: View, sensitivity: Sensitivity, side: int) -> list[Floats]:
        """Give the differences, which already allow for confounding."""
        return [np.asarray(self.offset)]


def learn_rule(
    grower: Grower, view: View, rewards: Floats, execution: Execution
) -> tuple[Rule, str]:
    """Give the smallest rule that no larger one clearly beats, and how the search was restricted.

    Each row is decided by trees that the other folds grew. `view` and `rewards`, which are not
    weighted, have the grower's rows in its order.
    """
    rows = np.arange(len(rewards))
    fold = view.sampling.shuffled_units(view.rows) % FOLDS
    ranks = np.column_stack([ranking.ranks for ranking in grower.rankings(rows)])
    remedy = "Lower depth, or name fewer features"
    check_effort(ranks, len(grower.actions), grower.depth, execution, remedy=remedy, searches=FOLDS)
    rules, restriction = grower.grow(rows, execution.part(0, 1 / FOLDS))
    if rules[-1].split is None or fold.max() == 0:
        return rules[0], restriction

    # With no split, the rival is the best action on all these rows, which errs in its favour.
    chosen = np.full((len(rules), len(rows)), rules[0].arm)
    for k in range(fold.max() + 1):
        share = (FOLDS - 1) / FOLDS**2
        part, is_test = execution.part(1 / FOLDS + k * share, share), fold == k
        for size, rule in enumerate(grower.grow(rows[~is_test], part)[0][1:], 1):
            chosen[size, is_test] = rule.choose(grower.values[is_test])

    earned = np.select([chosen == action for action in grower.actions], list(rewards.T))
    kept, arms = 0, len(view.arms)
    for size in range(1, len(rules)):
        change = as_shares(chosen[size], arms) - as_shares(chosen[kept], arms)
        advantage = _Advantage(change, offset=earned[size] - earned[kept])
        level = 1 - 2 * _ALPHA / (size - kept)
        if change.any() and solve(view, [advantage], [1], level, execution.quiet()).lower > 0:
            kept = size
    return rules[kept], restriction
