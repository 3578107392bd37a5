"""Bounds on E[w(X) effect], for weights of either sign that were estimated from the same rows.

The bounds on the effect are attained at every x at once. So the upper bound is the mean of w s,
where s is the upper score if w > 0 and the lower score elsewhere, and the lower bound swaps them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from catebounds._inference.estimands import Combination
from catebounds._inference.intervals import lacks_clusters
from catebounds._inference.solve import solve
from catebounds._inference.view import View
from catebounds._outcomes.sensitivity import Sensitivity
from catebounds._results.flags import is_past_follow_up
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Floats

_SCORES_CACHED = 4  # both sides of the last two Gammas


class Weights(NamedTuple):
    """A weight for each row of a view, and the influence of having estimated them."""

    values: Floats
    influence: Callable[[Floats], Floats]  # of the scores s. Its weighted mean is zero.


class Effect:
    """One arm's effect on a view's rows, scored once for all the ways to weight it."""

    def __init__(self, view: View, estimand: Combination) -> None:
        self.view, self.estimand = view, estimand
        self.scores = lru_cache(_SCORES_CACHED)(lambda *asked: estimand.scores(view, *asked)[0])
        member, weight = view.member(estimand.target), view.sampling.weight[view.rows]
        self.member = np.ones(len(weight)) if member is None else member
        # The sum of share * scores is a mean over the target.
        self.share = weight / (weight @ self.member)

    def bound(
        self,
        weights: Sequence[Weights],
        gammas: list[float],
        level: float | None,
        execution: Execution,
        simultaneous: bool = False,
    ) -> Solution:
        """Give a row of bounds for each set of weights."""
        estimands = [self._weighted(each) for each in weights]
        return solve(self.view, estimands, gammas, level, execution, simultaneous=simultaneous)

    def count(self, rows: Any) -> float:
        """Count, among these rows, the outcomes of the thinner of the two arms."""
        weight = self.view.sampling.relative_weight[self.view.rows][rows]
        arms = np.flatnonzero(self.estimand.coefficients[0])
        return min(float(weight @ self.view.arms[arm].seen[rows]) for arm in arms)

    def is_past_follow_up(self, rows: Any) -> bool:
        """Tell whether, among these rows, censoring has left an arm almost nobody at risk."""
        weight = self.view.sampling.relative_weight[self.view.rows][rows]
        for arm in np.flatnonzero(self.estimand.coefficients[0]):
            counts = [weight @ column[rows] for column in self.view.arms[arm].follow_up()]
            if counts and is_past_follow_up(*counts):
                return True
        return False

    def lacks_clusters(self, rows: Any) -> bool:
        """Tell whether, among these rows, either arm's outcomes come from a single cluster."""
        view, sampling = self.view, self.view.sampling
        if sampling.clusters is None:
            return False
        clusters, weight = (
            sampling.units(view.rows)[rows],
            sampling.relative_weight[view.rows][rows],
        )
        arms = np.flatnonzero(self.estimand.coefficients[0])
        sums = [np.bincount(clusters, weight * view.arms[arm].seen[rows]) for arm in arms]
        shares = np.array([[(s**3).sum() / (s.sum() * (s @ s) or 1) for s in sums]])
        return bool(lacks_clusters(np.zeros(1), shares)[0])

    def _weighted(self, weights: Weights) -> "_Weighted":
        base, mass, w = self.estimand, self.share * self.member, weights.values
        plus, minus = float(mass @ np.maximum(w, 0)), float(mass @ np.minimum(w, 0))

        def end(own: float, other: float) -> float:
            return (plus and plus * own) + (minus and minus * other)  # 0 times infinity is 0 here

        coefficients, (low, high) = base.coefficients * w[:, None], base.possible
        possible = end(low, high), end(high, low)
        return _Weighted(coefficients, base.target, possible=possible, effect=self, weights=weights)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Weighted(Combination):
    """A combination whose correction also needs the scores of rows that have no weight."""

    effect: Effect
    weights: Weights

    def scores(self, view: View, sensitivity: Sensitivity, side: int) -> list[Floats]:
        w, influence = self.weights
        s = self.effect.scores(sensitivity, side)
        if sensitivity.gamma > 1:
            s = np.where(w >= 0, s, self.effect.scores(sensitivity, -side))
        return [w * s + influence(s)]
