"""Grows the best rule of each size that the search can find."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from catebounds._decisions.features import Ranking, rank_levels, rank_numbers
from catebounds._decisions.rules import Rule
from catebounds._decisions.search import Node, search
from catebounds._input.schema import Field
from catebounds._runtime.execution import Execution
from catebounds._types import Floats, Ints

_Scored = tuple[float, Rule]  # a rule, after its total reward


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
