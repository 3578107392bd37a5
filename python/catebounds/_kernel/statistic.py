"""What the bootstrap recomputes."""

from dataclasses import dataclass, replace

import numpy as np

from catebounds._kernel.arms import SortedArms
from catebounds._kernel.effect import Points
from catebounds._runtime.execution import Execution
from catebounds._types import Floats, Ints, PerArm


@dataclass(frozen=True)
class Statistic:
    """Bounds at some points, as a weighted sum over bandwidths."""

    arms: SortedArms
    points: Points
    gammas: list[float]
    terms: list[tuple[float, PerArm]]

    def __call__(self, propensity: Floats, weight: Floats | None, execution: Execution) -> Floats:
        """Give minus the lower bounds, and the upper bounds, so that larger is always wider."""
        total = np.zeros((2, len(self.points.x), len(self.gammas)))
        for factor, bandwidth in self.terms:
            effect = self.arms.weigh(propensity, weight, bandwidth, execution)
            solution = effect.bounds(self.points, self.gammas, execution)
            total[0] -= factor * solution.lower
            total[1] += factor * solution.upper
        return total

    def local_n(self, propensity: Floats, weight: Floats, execution: Execution) -> Floats:
        """Count the rows near each point, at the first term's bandwidth."""
        effect = self.arms.weigh(propensity, weight, self.terms[0][1], execution)
        return effect.bounds(self.points, [], execution).local_n

    def at(self, rows: Ints) -> "Statistic":
        """Keep some of the points."""
        return replace(self, points=Points(self.points.x[rows], self.points.codes[rows]))
