"""Learns a treatment rule on half of the rows, and measures its gain on the other half."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from catebounds._decisions.arms import Choice
from catebounds._decisions.features import Split, rankings
from catebounds._decisions.gain import gain
from catebounds._decisions.search import search
from catebounds._inference.evidence import Points
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._sharp.fit import SharpFit
from catebounds._storage.records import record
from catebounds._types import Floats, Ints

# A split stays only if it gains this many standard errors. The search finds lesser ones in noise.
_KEPT = 2
_LEAF_SHARE, _LEAF_ROWS = 0.02, 20

Path = tuple[tuple[Split, bool], ...]  # the splits above a leaf, and whether it lies to their left


@record("rule")
@dataclass(frozen=True)
class Rule:
    """A leaf that gives an arm, or a split with a rule on each side."""

    arm: int
    split: Split | None = None
    sides: tuple["Rule", ...] = ()

    def leaves(self, path: Path = ()) -> Iterator[tuple["Rule", Path]]:
        """Give the leaves from left to right."""
        if self.split is None:
            yield self, path
            return
        for side, left in zip(self.sides, (True, False), strict=True):
            yield from side.leaves((*path, (self.split, left)))

    def place(self, values: Floats) -> Ints:
        """Give each row's leaf."""
        places = np.zeros(len(values), np.int64)
        for k, (_, path) in enumerate(self.leaves()):
            rows = np.ones(len(values), bool)
            for split, left in path:
                rows &= split.goes_left(values) == left
            places[rows] = k
        return places

    def choose(self, values: Floats) -> Ints:
        """Give each row's arm."""
        return np.array([leaf.arm for leaf, _ in self.leaves()], np.int64)[self.place(values)]


@dataclass(frozen=True)
class Finding:
    """A rule, and what the held-out rows say of it."""

    rule: Rule
    gain: Solution
    by_leaf: Solution
    rows: Ints  # of the whole study, in each leaf
    held_out: Ints
    restriction: str


def find_rule(
    fit: SharpFit,
    choice: Choice,
    gamma: float,
    default: int,
    depth: int,
    features: tuple[int, ...],
    min_leaf: int | None,
    execution: Execution,
) -> Finding:
    """Search one half for the rule with the largest least gain, and vouch for it on the other."""
    study, count = fit.study, len(fit.study.arms)
    counted, (learning, held) = fit.sampling.weight > 0, fit.sampling.halves()
    if min_leaf is None:
        min_leaf = min(max(_LEAF_ROWS, int(_LEAF_SHARE * len(learning))), len(learning))
    elif min_leaf > len(learning):
        raise ValueError(f"min_leaf is {min_leaf}, but the search has only {len(learning):,} rows.")

    # The default comes first, so that it wins ties.
    arms, moves = (
        [default, *sorted(set(range(count)) - {default})],
        np.eye(count) - np.eye(count)[default],
    )
    view, values = View.of(fit, rows=learning), study.covariates[:, features]
    changes = (np.broadcast_to(moves[arm], (len(learning), count)) for arm in arms)
    rewards = np.column_stack(
        [gain(fit, choice, c, view.rows).scores(view, 1 / gamma)[0] for c in changes]
    )
    rewards *= (study.weight_or_ones / study.weight_or_ones.max())[learning, None]
    columns = [
        ranking
        for k, j in enumerate(features)
        for ranking in rankings(k, study.schema.fields[j], values[learning, k], rewards)
    ]
    ranks = np.column_stack([ranking.ranks for ranking in columns])
    nodes, restriction = search(ranks, rewards, depth, min_leaf, execution)
    by_arm = rewards[:, np.argsort(arms)]
    units = fit.sampling.units(learning)

    def build(at: int, rows: Ints) -> Rule:
        node = nodes[at]
        leaf = Rule(arms[node.action])
        if node.right == 0:
            return leaf
        left = ranks[rows, node.column] <= node.below
        split = columns[node.column].split_between(node.below, node.above)
        rule = replace(
            leaf, split=split, sides=(build(at + 1, rows[left]), build(node.right, rows[~left]))
        )
        gains = by_arm[rows, rule.choose(values[learning[rows]])] - by_arm[rows, leaf.arm]
        error = np.linalg.norm(np.bincount(units[rows], gains - gains.mean()))
        return rule if gains.sum() > _KEPT * error else leaf

    rule = build(0, np.arange(len(learning)))
    places, leaves = rule.place(values), len(list(rule.leaves()))

    def measure(codes: Floats, cells: Floats) -> Solution:
        view = View.of(fit, (codes[:, :0], codes), held)
        estimand = gain(fit, choice, moves[rule.choose(values[view.rows])], view.rows)
        return solve(view, [estimand], [gamma], choice.level, execution, Points.of_cells(cells))

    return Finding(
        rule,
        measure(values[:, :0], np.empty((1, 0))),
        measure(places[:, None].astype(float), np.arange(leaves, dtype=float)[:, None]),
        np.bincount(places[counted], minlength=leaves),
        np.bincount(places[held], minlength=leaves),
        restriction,
    )
