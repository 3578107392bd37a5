"""Designs with normal outcomes and a correct propensity, whose population bounds are known."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit
from scipy.stats import norm

Function = Callable[[np.ndarray], np.ndarray | float]


def propensity(x: np.ndarray) -> np.ndarray:
    return expit(0.75 * x[:, 0] + 0.5)


@dataclass(frozen=True)
class NormalDesign:
    """X is uniform on [-2, 2]^d, and Y = (2 T - 1) effect / 2 + baseline + spread N(0, 1)."""

    columns: int
    effect: Function
    baseline: Function = lambda x: 0.0
    spread: Function = lambda x: 1.0

    def points(self, size: int, random: np.random.Generator) -> np.ndarray:
        return random.uniform(-2, 2, (size, self.columns))

    def draw(self, n: int, random: np.random.Generator, cluster_size: int = 1) -> dict:
        """Give the arguments of `fit`. Clusters share half the variance of T's and Y's noise."""
        x, groups = self.points(n, random), np.arange(n) // cluster_size

        def noise() -> np.ndarray:
            return (random.normal(size=n) + random.normal(size=n)[groups]) / np.sqrt(2)

        t = norm.cdf(noise()) < propensity(x)
        y = (t - 0.5) * self.effect(x) + self.baseline(x) + self.spread(x) * noise()
        rows = {"X": x, "treatment": t, "outcome": y}
        return rows | {"groups": groups} if cluster_size > 1 else rows

    def sharp_reach(self, x: np.ndarray, gamma: float) -> np.ndarray:
        """Give the distance from the effect to each balanced bound: 0.7756 spreads at Gamma = e."""
        return (gamma - 1 / gamma) * norm.pdf(norm.ppf(1 / (1 + gamma))) * self.spread(x)

    def paper_reach(self, x: np.ndarray, gamma: float) -> np.ndarray:
        """Give the distance from the effect to each of the paper's bounds."""

        def pull(t: float, odds: float) -> float:
            excess = norm.pdf(t) - t * norm.sf(t)
            return (1 + gamma * odds) * excess - (1 + odds / gamma) * (excess + t)

        arms = [[brentq(pull, 0, 9, (odds,)) for odds in (r, 1 / r)] for r in 1 / propensity(x) - 1]
        return np.sum(arms, axis=1) * self.spread(x)


def wave(x: np.ndarray) -> np.ndarray:
    return 2 * x[:, 0] + 2 - 4 * np.sin(2 * x[:, 0])


SPARSE = NormalDesign(5, wave)
DENSE = NormalDesign(
    20,
    effect=lambda x: 1 + x[:, 0] * x[:, 1] / 2 + np.sin(2 * x[:, 2]),
    baseline=lambda x: x[:, 4:10].sum(axis=1) / 2,
    spread=lambda x: 0.5 + 0.5 * np.abs(x[:, 3]),
)
# Thresholds and a three-way interaction, to check that the default learner is not only smooth.
STEPS = NormalDesign(
    20,
    effect=lambda x: 2.0 * ((x[:, 0] > 0) & (x[:, 1] > -1)) - (x[:, 2] > 0.5),
    baseline=lambda x: 2.0 * (x[:, 3:6] > -0.5).all(axis=1),
)
