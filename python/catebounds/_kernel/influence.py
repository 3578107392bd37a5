"""How much each row moves the bounds, to first order.

An arm's bound is t = sum k w (c y + r h) / sum k w (c + r), with h = q + u (y - q) and u = Gamma
or 1 / Gamma on each side of q. For balanced bounds q is a quantile, and for the paper's it is t
itself. Either way q is an optimum, so its own change does not count, and a row's influence is

    k w (c (y - t) + r (h - t)) / D

D is sum k w (c + r) for balanced bounds, and sum k w (c + r u) for the paper's.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from catebounds._input.levels import Level, split_by_level
from catebounds._kernel.arms import confounded_weights
from catebounds._kernel.effect import UNLIMITED
from catebounds._kernel.statistic import Statistic
from catebounds._learners.propensity import LinearRefit
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._types import Flags, Floats, Ints

# A bound is near enough to linear if its weights count for this many rows, and if this many units
# share its variance.
_MIN_ROWS = 50
_MIN_UNITS = 15


class Influence:
    """Each resampled unit's influence on a statistic, through its rows and the propensity."""

    def __init__(
        self,
        statistic: Statistic,
        propensity: Floats,
        weight: Floats,
        unit: Ints,
        refit: LinearRefit | None,
        clip: tuple[float, float] | None,
        execution: Execution,
    ) -> None:
        self._statistic, self._execution, self._weight = statistic, execution, weight
        self._effects = [
            (factor, statistic.arms.weigh(propensity, weight, bandwidth, execution))
            for factor, bandwidth in statistic.terms
        ]
        target = statistic.arms.method.target
        self._odds = [confounded_weights(propensity, arm, target) for arm in (0, 1)]
        self._members = csr_array((np.ones(len(unit)), (np.arange(len(unit)), unit)))
        self._basis, self._gains = np.empty((len(unit), 0)), np.empty((0, unit.max() + 1))
        if refit is not None:
            is_free = np.abs(propensity[:, 1:] - (clip or np.inf)).min(axis=1) > 1e-12
            self._basis = refit.basis * is_free[:, None]
            self._gains = (self._members.T @ (refit.gains * weight[:, None])).T
        self._kept: dict[tuple[Level, int, bool], tuple[Any, ...]] = {}

    def __call__(self, chosen: Ints) -> tuple[Floats, Flags]:
        """Give values shaped (2, points, Gammas, units), and mark the points where they suffice."""
        x, codes, _ = self._statistic.at(chosen).points
        influences = np.zeros((2, len(x), len(self._statistic.gammas), self._members.shape[1]))
        is_safe = np.zeros(len(x), bool)
        for level, points in split_by_level(codes).items():
            if level not in self._effects[0][1].arms:
                continue
            is_safe[points] = True
            for factor, effect in self._effects:
                for arm, is_predicted in [(0, False), (1, False), (0, True), (1, True)]:
                    arms = effect.predicted if is_predicted else effect.arms
                    if arms is None:
                        continue
                    found = self._of_arm(arms[level][arm], x[points], level, arm, is_predicted)
                    for g, is_upper, influence, rows in found:
                        # The ends are minus the lower bound and the upper, of treated less control.
                        influences[int(is_upper == arm), points, g] += (
                            factor * (2 * is_upper - 1) * influence
                        )
                        is_safe[points] &= rows >= _MIN_ROWS
        squares = (influences / (np.abs(influences).max(axis=3, keepdims=True) + 1e-300)) ** 2
        is_shared = squares.sum(axis=3) ** 2 >= _MIN_UNITS * (squares**2).sum(axis=3)
        return influences, is_safe & is_shared.all(axis=(0, 2))

    def _rows(self, level: Level, arm: int, is_predicted: bool) -> tuple[Any, ...]:
        """Give y, c, r, the map to units and the propensity's basis, in the core's order."""
        if (key := (level, arm, is_predicted)) not in self._kept:
            arms = self._statistic.arms
            y, orders = (arms.predictions if is_predicted else arms.outcomes)[arm]
            rows = orders[level][self._weight[orders[level]] > 0]
            base, odds = (1.0, None) if is_predicted else self._odds[arm]
            odds = np.zeros(len(rows)) if odds is None else odds[rows]
            # The odds against an arm fall as its own log-odds rise.
            basis = self._basis[rows] * (1 - 2 * arm)
            self._kept[key] = (y[rows], base, odds, self._members[rows].T.tocsr(), basis)
        return self._kept[key]

    def _of_arm(
        self, core: native.Arm, x: Floats, level: Level, arm: int, is_predicted: bool
    ) -> Iterator[tuple[int, bool, Floats, Floats]]:
        """Give, for each Gamma and side, the units' influences and the weights' effective size."""
        gammas, balanced = self._statistic.gammas, self._statistic.arms.method.balanced
        y, base, odds, to_units, basis = self._rows(level, arm, is_predicted)
        bounds = native.bounds((core,), x, gammas, balanced, None, UNLIMITED, *self._execution)
        masses = native.masses(core, x, self._execution.threads)
        masses /= masses.max(axis=1, keepdims=True, initial=1e-300)
        fixed, moved = base * masses, masses * odds
        below = np.cumsum(moved, axis=1) if balanced else moved
        for g, gamma in enumerate(gammas):
            for is_upper, ends in enumerate(bounds[:2]):
                bound = cut = np.nan_to_num(ends[:, g, None])
                if balanced and len(y):
                    share = (gamma if is_upper else 1) / (1 + gamma)
                    cut = y[(below < share * below[:, -1:]).sum(axis=1), None]
                beyond = y - cut
                tilted = moved * np.where((beyond > 0) == is_upper, gamma, 1 / gamma)
                weights = fixed + (moved if balanced else tilted)
                total = weights.sum(axis=1, keepdims=True) + 1e-300
                through_odds = tilted * beyond
                if balanced:
                    through_odds += moved * (cut - bound)
                own = through_odds + fixed * (y - bound if balanced else beyond)
                influence = ((to_units @ own.T).T + through_odds @ basis @ self._gains) / total
                size = total[:, 0] ** 2 / (np.einsum("ij,ij->i", weights, weights) + 1e-300)
                yield g, bool(is_upper), influence, size
