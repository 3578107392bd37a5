"""Evaluates a ranking on a test set: rows that played no part in making it.

A budget buys steps in order, and u is the share of all possible spending that comes before one.
With a head count a step is a person. Steps that tie fill a block from u0 to u1 in random order, so
each takes the mean of the weight over its block.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import ndtri

from catebounds._analyses.targeting.ranking import Question
from catebounds._analyses.targeting.scorer import CutOff
from catebounds._analyses.targeting.steps import find_steps
from catebounds._data.decisions import Choice
from catebounds._inference.bandwidth import choose_bandwidths
from catebounds._inference.effects import SharpFit
from catebounds._inference.estimands import Combination
from catebounds._inference.means import Points
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._inference.weighted import Weights
from catebounds._outcomes.sensitivity import Sensitivity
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
# A regressor's rounding can depend on the batch, so learnt priorities this close still tie.
_ROUNDING = 1e-12


class Ranks:
    """Blocks of equal priority, from the top. `share * member` is each step's part of all."""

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

    def at_cut_off(self, budget: float) -> Floats:
        """Give weights whose sum with the scores is the effect per unit spent at a cut-off."""
        reach = min(self._reach, budget, 1 - budget)
        near = (self.within(budget + reach) - self.within(budget - reach))[self.block] * self._share
        return np.asarray(near / (near @ self._member or 1))

    def top(self, budget: float) -> Weights:
        """Weight the top share by 1: the gain from treating it."""
        treated, near = self.within(budget)[self.block], self.at_cut_off(budget)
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

    def cut_off(self, budget: float, tolerance: float) -> CutOff:
        """Give the priorities at the edge of the top share, to within a relative tolerance."""
        parts = self.within(budget)
        if budget == 1 or not parts.any():
            return CutOff(*[-np.inf if budget == 1 else np.inf] * 2)
        cut = self.values[np.flatnonzero(parts)[-1]]
        margin = tolerance * (abs(cut) + np.median(np.abs(self.values)))
        tied = np.abs(self.values - cut) <= margin
        size = self.sizes[tied].sum()
        part = float(parts[tied] @ self.sizes[tied] / size)
        return CutOff(cut - margin, cut + margin, round(part, 9), float(size / budget))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Allocation(Combination):
    """Shares of arms for each row, which were chosen by a cut-off that these rows set."""

    net: Callable[[Sensitivity, int], Floats]  # each arm's benefit, with a column per arm
    influence: Callable[[Floats], Floats]  # of the cut-off, from those

    def scores(self, view: View, sensitivity: Sensitivity, side: int) -> list[Floats]:
        """Take this side's score for an arm that a row gains, and the other for one it leaves."""
        net = self.net(sensitivity, side)
        if sensitivity.gamma > 1:
            is_left = self.coefficients < 0
            is_left[:, 0] |= self.coefficients[:, 0] == 0
            net = np.where(is_left, self.net(sensitivity, -side), net)
        return [np.einsum("ij,ij->i", self.coefficients, net) + self.influence(net)]


class TestSet:
    """Bounds the benefit along the ranking of some rows. `values` has a column per offer."""

    def __init__(
        self, fit: SharpFit, question: Question, rows: Ints, values: Floats, is_learnt: bool
    ) -> None:
        self._fit, self._question, self._rows, self._is_learnt = fit, question, rows, is_learnt
        self._asked = ([question.gamma], question.level)
        view = self._view = View.of(fit, rows=rows)
        every = np.zeros((len(fit.study.outcome), len(question.offers)))
        every[rows] = values.reshape(len(rows), -1)
        prices = question.prices.each(fit.study.covariates)[view.rows]
        steps = self.steps = find_steps(every[view.rows], prices, question.offers, is_learnt)
        member, weight = view.member(fit.target), fit.sampling.weight[view.rows]
        member = self._member = np.ones(len(weight)) if member is None else member
        share = self._share = weight / (weight @ member)
        self._dearest = prices.max(axis=1)
        # What it costs, per person, to take every step.
        varies = np.ptp(self._dearest) > 0
        self.most = float(share @ (member * self._dearest) if varies else self._dearest[0])
        if not self.most > 0:
            raise ValueError("Every price is zero, so no budget limits anything. Leave it unset.")
        price = member[steps.person] * steps.price
        self.ranks = Ranks(steps.priority, share[steps.person] / self.most, price)
        choice = Choice(**question.choice)
        costs = self._costs = choice.row_costs(fit.study, view.rows)

        @lru_cache(4)  # both sides of the last two Gammas
        def net(sensitivity: Sensitivity, side: int) -> Floats:
            scores = [arm(sensitivity, side * choice.sign, fit.target) for arm in view.arms]
            return np.asarray(choice.sign * np.column_stack(scores) - costs * member[:, None])

        self._net = net

    def gains(self, budgets: Floats, execution: Execution) -> Solution:
        """Bound the gain from each budget per person, with one band over them all."""
        self._check_size(len(budgets), "budgets")
        gains = [self._gain(min(budget / self.most, 1)) for budget in budgets.tolist()]
        return self._bound(gains, self._question.gamma, execution, simultaneous=True)

    def groups(self, count: int, execution: Execution) -> Solution:
        """Bound the benefit for each unit spent, in each of so many equal parts of the spending."""
        self._check_size(count, "groups")
        edges = (np.arange(count + 1) / count).tolist()
        parts = [self._per_unit(self.ranks.between(*pair)) for pair in pairwise(edges)]
        return self._bound(parts, self._question.gamma, execution)

    def area(self, gamma: float, execution: Execution) -> Solution:
        """Bound the area under the targeting curve, at any Gamma."""
        return self._bound([self._per_unit(self.ranks.area())], gamma, execution)

    def cut_off(self, budget: float) -> CutOff:
        """Give the priority at which a budget per person runs out."""
        return self.ranks.cut_off(min(budget / self.most, 1), _ROUNDING * self._is_learnt)

    def tied(self, cut: CutOff) -> Ints:
        """Give the study's rows that draw lots at a cut-off."""
        is_tied = (cut.low <= self.steps.priority) & (self.steps.priority <= cut.high)
        return self._view.rows[np.unique(self.steps.person[is_tied & (0 < cut.part < 1)])]

    def alike(self, priority: Floats, execution: Execution) -> Solution:
        """Bound the benefit among people with about these priorities. Each must have one step."""
        view, bandwidth = self._along_ranks
        points = Points(*self._place(priority), bandwidth)
        benefit = self._question.benefit(self._fit, view.rows)
        benefit = replace(benefit, possible=self._possible)
        return solve(view, [benefit], *self._asked, execution, points=points)

    def _by_person(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.steps.person, values, len(self._share)), float)

    def _of_steps(self, net: Floats) -> Floats:
        steps = self.steps
        return np.asarray(net[steps.person, steps.arm] - net[steps.person, steps.source])

    def _gain(self, share: float) -> _Allocation:
        ranks = self.ranks
        taken, near = ranks.within(share)[ranks.block], ranks.at_cut_off(share)
        spent = self._by_person(taken * self.steps.price)
        surplus = self._member * (spent - (self._share * self._member) @ spent)
        # What a row spends beyond the budget displaces steps at the cut-off, and their benefit.
        return self._allocation(taken, lambda net: -(near @ self._of_steps(net)) * surplus, True)

    def _per_unit(self, weights: Weights) -> _Allocation:
        """Divide by the most that can be spent, which is itself estimated where prices vary."""
        values, excess = weights.values / self.most, self._member * (self._dearest / self.most - 1)

        def influence(net: Floats) -> Floats:
            s = self._of_steps(net)
            mean = self._share @ self._by_person(values * s)
            return np.asarray(self._by_person(weights.influence(s)) / self.most - mean * excess)

        return self._allocation(values, influence, False)

    def _allocation(
        self, weights: Floats, influence: Callable[[Floats], Floats], with_free: bool
    ) -> _Allocation:
        steps, (size, arms) = self.steps, self._costs.shape
        cells = (steps.person * arms + arm for arm in (steps.arm, steps.source))
        entered, left = (np.bincount(each, weights, size * arms) for each in cells)
        change = (entered - left).reshape(size, arms)
        if with_free and len(free := np.flatnonzero(steps.start)):
            change[free, steps.start[free]] += 1
            change[free, 0] -= 1
        mass, (low, high) = self._share * self._member, self._possible
        plus, minus = (float(mass @ f(change[:, 1:], 0).sum(1)) for f in (np.maximum, np.minimum))

        def end(own: float, other: float) -> float:
            return (plus and plus * own) + (minus and minus * other)  # 0 times infinity is 0 here

        possible = end(low, high), end(high, low)
        return _Allocation(
            change, self._fit.target, possible=possible, net=self._net, influence=influence
        )

    @cached_property
    def _possible(self) -> tuple[float, float]:
        """The range of one person's benefit from an offer. Its cost shifts both ends."""
        net = self._costs[:, :1] - self._costs[:, list(self._question.offers)]
        reach = np.ptp(self._fit.outcome.possible)
        return net.min() - reach, net.max() + reach

    def _check_size(self, count: int, what: str) -> None:
        numbers = (4 + 2 * len(self._fit.study.arms)) * count * len(self._rows)
        check_memory(numbers, f"{count:,} {what}", "Ask for fewer")

    def _bound(
        self,
        allocations: list[_Allocation],
        gamma: float,
        execution: Execution,
        simultaneous: bool = False,
    ) -> Solution:
        view, level = self._view, self._question.level
        found = solve(view, allocations, [gamma], level, execution, simultaneous=simultaneous)
        return found._replace(local_n=np.array([self._count(each) for each in allocations]))

    def _count(self, allocation: _Allocation) -> float:
        """Count the outcomes of the thinnest arm that takes part, among the rows that move."""
        view, is_moved = self._view, allocation.coefficients != 0
        if not is_moved.any():  # then the answer is zero, which needs no rows
            is_moved[:, [0, *self._question.offers]] = True
        weight = view.sampling.relative_weight[view.rows] * is_moved.any(axis=1)
        return min(float(weight @ view.arms[a].seen) for a in np.flatnonzero(is_moved.any(axis=0)))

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
        fit, rows = self._fit, self._view.rows[self.steps.person]
        priority, weight = np.zeros((2, len(fit.study.outcome)))
        priority[rows], weight[rows] = self.steps.priority, fit.sampling.weight[rows]
        columns = self._place(priority)
        alone = replace(fit, study=replace(fit.study, weight=weight))
        bandwidth = choose_bandwidths(alone, *columns, Execution(1))[0]
        return View.of(fit, columns, self._rows[weight[self._rows] > 0]), bandwidth
