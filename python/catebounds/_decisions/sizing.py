"""Chooses how many splits a rule has, on rows that did not choose those splits."""

from dataclasses import dataclass

import numpy as np

from catebounds._decisions.arms import as_shares
from catebounds._decisions.effort import check_effort
from catebounds._decisions.growing import Grower
from catebounds._decisions.rules import Rule
from catebounds._inference.estimand import Combination
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._runtime.execution import Execution
from catebounds._sampling.folds import FOLDS
from catebounds._types import Floats

# A larger tree must win a one-sided test at this level, divided by the splits that it adds. Folds
# share their training rows, so such a test errs about twice as often as its level says.
_ALPHA = 0.015


@dataclass(frozen=True, eq=False)
class _Advantage(Combination):
    """One rule's reward less another's. The coefficients mark where their arms differ."""

    def scores(self, view: View, tilt: float) -> list[Floats]:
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
    check_effort(ranks, len(grower.actions), grower.depth, execution, remedy, searches=FOLDS)
    rules, restriction = grower.grow(rows, execution.part(0, 1 / FOLDS))
    if rules[-1].split is None or fold.max() == 0:
        return rules[0], restriction

    # With no split, the rival is the best action on all these rows, which errs in its favour.
    chosen = np.full((len(rules), len(rows)), rules[0].arm)
    for k in range(fold.max() + 1):
        share = (FOLDS - 1) / FOLDS**2
        part, judged = execution.part(1 / FOLDS + k * share, share), fold == k
        for size, rule in enumerate(grower.grow(rows[~judged], part)[0][1:], 1):
            chosen[size, judged] = rule.choose(grower.values[judged])

    earned = np.select([chosen == action for action in grower.actions], list(rewards.T))
    kept, arms = 0, len(view.arms)
    for size in range(1, len(rules)):
        change = as_shares(chosen[size], arms) - as_shares(chosen[kept], arms)
        advantage = _Advantage(change, offset=earned[size] - earned[kept])
        level = 1 - 2 * _ALPHA / (size - kept)
        if change.any() and solve(view, [advantage], [1], level, execution.quiet()).lower > 0:
            kept = size
    return rules[kept], restriction
