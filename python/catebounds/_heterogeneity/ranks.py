"""Weights that depend on a row's rank, and the influence of having estimated the ranks.

u is the share of the target that is ranked above. Rows that tie fill a block from u0 to u1 in
random order, so each takes the mean of the weight over its block.
"""

import numpy as np

from catebounds._heterogeneity.weighted import Weights
from catebounds._types import Floats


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
