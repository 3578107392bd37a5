"""What the rows that never shaped a ranking say of it."""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from catebounds._decisions.arms import Choice
from catebounds._decisions.gain import gain
from catebounds._heterogeneity.ranks import Ranks
from catebounds._heterogeneity.weighted import Effect, Weights
from catebounds._inference.estimand import Combination
from catebounds._inference.evidence import Points
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._input.memory import check_memory
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._scores.fit import ScoredFit
from catebounds._sharp.bandwidth import choose_bandwidths
from catebounds._types import Floats, Ints

# People who tie are a subgroup of their own if they are this share of all, or if the priority has
# no more values than such shares would. Others borrow from their neighbours in the ranking.
_OWN_SHARE = 0.1
# Benefit rises steeply at the ends of a ranking, which would bias a smoother. So it runs along the
# ranks' normal scores, with this share cut from each tail to leave the very first some neighbours.
_TAIL = 0.01


class Judging:
    """Bounds the benefit of `change`, a move between arms, along the ranking of some rows."""

    def __init__(
        self,
        fit: ScoredFit,
        choice: Choice,
        change: Floats,
        gamma: float,
        rows: Ints,
        priority: Floats,
    ) -> None:
        self._fit, self._choice, self._change, self._rows = fit, choice, change, rows
        self._asked = ([gamma], choice.level)
        self._priority = np.zeros(len(fit.study.outcome))
        self._priority[rows] = priority
        view = View.of(fit, rows=rows)
        effect = self._effect = Effect(view, self._benefit(view))
        self.ranks = Ranks(self._priority[view.rows], effect.share, effect.member)

    def gains(self, budgets: Floats, execution: Execution) -> Solution:
        """Bound the gain from treating each top share, with one band over them all."""
        self._check_size(len(budgets), "budgets")
        return self._bound([self.ranks.top(q) for q in budgets.tolist()], execution, True)

    def groups(self, count: int, execution: Execution) -> Solution:
        """Bound the benefit in each of so many equal parts of the ranking."""
        self._check_size(count, "groups")
        edges = (np.arange(count + 1) / count).tolist()
        return self._bound([self.ranks.between(*pair) for pair in pairwise(edges)], execution)

    def area(self, gamma: float, execution: Execution) -> Solution:
        """Bound the area under the targeting curve, at any Gamma."""
        return self._effect.bound([self.ranks.area()], [gamma], self._choice.level, execution)

    def alike(self, priority: Floats, execution: Execution) -> Solution:
        """Bound the benefit among people with about these priorities."""
        view, bandwidth = self._along_ranks
        points = Points(*self._place(priority), bandwidth)
        return solve(view, [self._benefit(view)], *self._asked, execution, points)

    def _benefit(self, view: View) -> Combination:
        found = gain(self._fit, self._choice, np.tile(self._change, (len(view.rows), 1)), view.rows)
        # Everyone makes the same move, so its cost shifts both ends of what is possible.
        reach, net = np.ptp(self._fit.outcome.possible), found.offset
        return replace(found, possible=(np.min(net) - reach, np.max(net) + reach))

    def _check_size(self, count: int, what: str) -> None:
        numbers = (4 + 2 * len(self._change)) * count * len(self._rows)
        check_memory(numbers, f"{count:,} {what}", "Ask for fewer")

    def _bound(
        self, weights: list[Weights], execution: Execution, simultaneous: bool = False
    ) -> Solution:
        found = self._effect.bound(weights, *self._asked, execution, simultaneous)
        # With no weight at all the answer is zero, which needs no rows.
        counted = (each.values != 0 if each.values.any() else slice(None) for each in weights)
        return found._replace(local_n=np.array([self._effect.count(rows) for rows in counted]))

    def _place(self, priority: Floats) -> tuple[Floats, Floats]:
        """Give each priority's place along the smoother, and a code that sets large ties apart."""
        ranks = self.ranks
        position = ndtri(_TAIL + (1 - 2 * _TAIL) * ranks.position(priority))
        # The nearest block, which for a priority that was seen is its own.
        block = np.searchsorted(-(ranks.values[:-1] + ranks.values[1:]) / 2, -priority)
        if len(ranks.values) * _OWN_SHARE <= 1:
            return np.empty((len(priority), 0)), block[:, None].astype(float)
        is_large = ranks.sizes >= _OWN_SHARE
        is_own = is_large[block] & (priority == ranks.values[block])
        return position[:, None], (np.cumsum(is_large)[block] * is_own)[:, None].astype(float)

    @cached_property
    def _along_ranks(self) -> tuple[View, Floats]:
        fit, columns = self._fit, self._place(self._priority)
        weight = np.zeros(len(self._priority))
        weight[self._rows] = fit.sampling.weight[self._rows]
        alone = replace(fit, study=replace(fit.study, weight=weight))
        bandwidth = choose_bandwidths(alone, *columns, Execution(1))[0]
        return View.of(fit, columns, self._rows), bandwidth
