"""Evaluates a ranking on a test set: rows that played no part in making it.

u is the share of the target that is ranked above. Rows that tie fill a block from u0 to u1 in
random order, so each takes the mean of the weight over its block.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from catebounds._analyses.targeting.ranking import Question
from catebounds._inference.bandwidth import choose_bandwidths
from catebounds._inference.effects import SharpFit
from catebounds._inference.estimands import Combination
from catebounds._inference.means import Points
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._inference.weighted import Effect, Weights
from catebounds._results.bounds import Bounds
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_memory
from catebounds._runtime.types import Floats, Ints

# People who tie are a subgroup of their own if they are this share of all, or if the priority has
# no more values than such shares would. Others borrow from their neighbours in the ranking.
_OWN_SHARE = 0.1
# Benefit rises steeply at the ends of a ranking, which would bias a smoother. So it runs along the
# ranks' normal scores, with this share cut from each tail to leave the very first some neighbours.
_TAIL = 0.01


class Ranks:
    """Blocks of equal priority, from the top. `share` and `member` are as in `Effect`."""

    def __init__(self, priority: Floats, share: Floats, member: Floats) -> None:
        self._share, self._member = share, member
        self.values = np.unique(priority[member > 0])[::-1]
        # A row outside the target may fall between two blocks, and then counts with the lower.
        self.block = np.minimum(np.searchsorted(-self.values, -priority), len(self.values) - 1)
        mass = share * member
        self.sizes = np.bincount(self.block, mass, len(self.values))
        self.edges = np.minimum(np.r_[0, np.cumsum(self.sizes[:-1]), 1], 1)
        # Half the stretch of ranks over which the effect at a cut-off is averaged.
        self._reach = float(np.cbrt(mass @ mass)) / 2

    def within(self, budget: float) -> Floats:
        """Give the part of each block that lies in the top share."""
        if budget == 1:
            return np.ones(len(self.sizes))
        # Rounding must not leave a sliver of a block on the wrong side of a cut-off.
        return np.asarray(np.clip((budget - self.edges[:-1]) / self.sizes, 0, 1).round(9))

    def top(self, budget: float) -> Weights:
        """Weight the top share by 1: the gain from treating it."""
        treated = self.within(budget)[self.block]
        reach = min(self._reach, budget, 1 - budget)
        near = (self.within(budget + reach) - self.within(budget - reach))[self.block] * self._share
        near /= near @ self._member or 1
        surplus = self._member * (treated - (self._share * self._member) @ treated)
        # One more row above the cut-off displaces a row at it, and so forgoes the effect there.
        return Weights(treated, lambda s: -(near @ s) * surplus)

    def between(self, low: float, high: float) -> Weights:
        """Weight for the mean effect between two shares."""
        above, below, width = self.top(low), self.top(high), high - low
        return Weights(
            (below.values - above.values) / width,
            lambda s: (below.influence(s) - above.influence(s)) / width,
        )

    def area(self) -> Weights:
        """Weight by J(u) = -log u - 1: the AUTOC of Yadlowsky and others."""
        top, bottom = self.edges[:-1], self.edges[1:]
        drops = np.r_[0, np.log1p(self.sizes[1:] / top[1:])]  # J(u0) - J(u1), below the first
        # The integral of J is -u log u, so a block's mean is J(u1) + lift.
        lift = 1 - top * drops / self.sizes
        means = lift - np.log(bottom) - 1

        def influence(s: Floats) -> Floats:
            # One more row in a block lowers that block's mean weight, and those of all below it.
            effects = np.bincount(self.block, self._share * s, len(means)) / self.sizes
            losses = effects * drops
            change = np.cumsum(losses) - losses.sum() - effects * lift
            return np.asarray(self._member * (change - self.sizes @ change)[self.block])

        return Weights(means[self.block], influence)

    def position(self, priority: Floats) -> Floats:
        """Give the share that is ranked above each priority, counting half of those that tie."""
        return np.asarray(np.interp(-priority, -self.values, self.edges[:-1] + self.sizes / 2))

    def cut_off(self, budget: float) -> tuple[float, float]:
        """Give the priority at the edge of the top share, and the part of its block that is in."""
        parts = self.within(budget)
        if budget == 1 or not parts.any():
            return -np.inf if budget == 1 else np.inf, 0.0
        last = np.flatnonzero(parts)[-1]
        return float(self.values[last]), float(parts[last])


class TestSet:
    """Bounds the benefit along the ranking of some rows."""

    def __init__(self, fit: SharpFit, question: Question, rows: Ints, priority: Floats) -> None:
        self._fit, self._question, self._rows = fit, question, rows
        self._asked = ([question.gamma], question.level)
        self._priority = np.zeros(len(fit.study.outcome))
        self._priority[rows] = priority
        view = View.of(fit, rows=rows)
        effect = self._effect = Effect(view, self._benefit(view))
        self.ranks = Ranks(self._priority[view.rows], effect.share, effect.member)

    def gains(self, budgets: Floats, execution: Execution) -> Solution:
        """Bound the gain from treating each top share, with one band over them all."""
        self._check_size(len(budgets), "budgets")
        weights = [self.ranks.top(budget) for budget in budgets.tolist()]
        return self._bound(weights, execution, simultaneous=True)

    def groups(self, count: int, execution: Execution) -> Solution:
        """Bound the benefit in each of so many equal parts of the ranking."""
        self._check_size(count, "groups")
        edges = (np.arange(count + 1) / count).tolist()
        return self._bound([self.ranks.between(*pair) for pair in pairwise(edges)], execution)

    def area(self, gamma: float, execution: Execution) -> Solution:
        """Bound the area under the targeting curve, at any Gamma."""
        return self._effect.bound([self.ranks.area()], [gamma], self._question.level, execution)

    def alike(self, priority: Floats, execution: Execution) -> Solution:
        """Bound the benefit among people with about these priorities."""
        view, bandwidth = self._along_ranks
        points = Points(*self._place(priority), bandwidth)
        return solve(view, [self._benefit(view)], *self._asked, execution, points=points)

    def _benefit(self, view: View) -> Combination:
        found = self._question.benefit(self._fit, view.rows)
        # Everyone makes the same move, so its cost shifts both ends of what is possible.
        reach, net = np.ptp(self._fit.outcome.possible), found.offset
        return replace(found, possible=(np.min(net) - reach, np.max(net) + reach))

    def _check_size(self, count: int, what: str) -> None:
        numbers = (4 + 2 * len(self._fit.study.arms)) * count * len(self._rows)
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


def describe_heterogeneity(
    area: Bounds, unconfounded: float, ranking: str, is_learnt: bool, is_flat: bool
) -> str:
    """Say whether the ranking finds real differences, and if not what else could explain it.

    `unconfounded` is the area's lower bound at Gamma = 1.
    """
    confidence = f" and {100 * area.level:g}% confidence" if area.level else ", ignoring chance"
    terms = f"at {area._assumed}{confidence}"
    if is_flat:
        return (
            f"No differences shown: the learner found nothing to rank people by at "
            f"{area._assumed}, so everyone ties. That does not show that all benefit alike."
        )
    (lower,), (upper,) = area.lower, area.upper
    span = f"(AUTOC {lower:.3g} to {upper:.3g})"
    if np.isnan(lower):
        return f"No differences shown: there are too few clusters to judge {ranking}."
    if lower > 0:
        return (
            f"Real differences: people who come first in {ranking} benefit more than others "
            f"{span}, {terms}."
        )
    if upper < 0 and not is_learnt:  # a learnt ranking can run backwards only by bad luck
        return (
            f"The wrong way round: people who come first in {ranking} benefit less than others "
            f"{span}, {terms}. Its reverse would do better."
        )
    cause = "They do not seem to benefit more, even without confounding."
    if unconfounded > 0:
        cause = "They would if nothing were hidden, but confounding this strong could explain it."
    elif area.estimate[0] > 0:
        cause = "Chance alone could explain what they seem to gain."
    return (
        f"No differences shown: people who come first in {ranking} may benefit no more than "
        f"others {span}, {terms}. {cause} That does not show that all benefit alike."
    )


def describe_budgets(curve: Bounds) -> str:
    """Name the budget with the largest assured gain. The band allows for that choice."""
    best = int(np.argmax(np.nan_to_num(curve.lower, nan=-np.inf)))
    if not curve.lower[best] > 0:
        return "No budget is assured to gain over treating nobody."
    budget = curve.at["budget"][best]
    whom = "everyone" if budget == 1 else f"the top {100 * budget:g}%"
    return (
        f"The largest assured gain comes from treating {whom}: {curve.lower[best]:.3g} to "
        f"{curve.upper[best]:.3g} per person, over treating nobody."
    )
