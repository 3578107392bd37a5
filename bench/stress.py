"""Designs meant to break confidence bounds, with their population bounds by Monte Carlo.

Nothing is hidden in them, so at Gamma = 1 the population bounds are the true effect.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import norm

Function = Callable[[np.ndarray], np.ndarray | float]
Points = tuple[tuple[float, ...], ...]


def along(*values: float) -> Points:
    return tuple((value,) for value in values)


@dataclass(frozen=True)
class Design:
    """Each function takes the covariates by column. The modifiers are the first columns."""

    log_odds: Function
    baseline: Function
    effect: Function
    points: Points = ((-2,), (-1,), (0,), (1,), (2,))
    columns: int = 2
    rows: int = 2000
    covariates: str = "normal"  # or "boolean" for the first, or "uniform" on [-reach, reach]
    reach: float = 2
    outcome: str = "normal"  # or "binary", or "zeros": a chance of an exponential amount
    spread: Function = lambda x: 1.0
    cluster_size: int = 1

    @property
    def modifiers(self) -> list[int]:
        return list(range(len(self.points[0])))

    def people(self, size: int, random: np.random.Generator) -> np.ndarray:
        if self.covariates == "uniform":
            return random.uniform(-self.reach, self.reach, (self.columns, size))
        x = random.normal(size=(self.columns, size))
        if self.covariates == "boolean":
            x[0] = random.random(size) < 0.15
        return x

    def draw(self, seed: int) -> dict:
        """Give the arguments of `fit`."""
        random, n = np.random.default_rng(seed), self.rows
        x, groups = self.people(n, random), np.arange(n) // self.cluster_size

        def noise() -> np.ndarray:
            return (random.normal(size=n) + random.normal(size=n)[groups]) / np.sqrt(2)

        extras = {}
        if self.cluster_size > 1:
            # A survey that takes those with x1 > 0 at three times the rate, and weights them back.
            x[1] = np.abs(x[1]) * np.where(random.random(n) < 0.75, 1, -1)
            x[0] = noise()
            extras = {"groups": groups, "sample_weight": np.where(x[1] > 0, 2 / 3, 2)}
        t = norm.cdf(noise()) < expit(self.log_odds(x))
        mean = self.baseline(x) + t * self.effect(x)
        y = mean + self.spread(x) * noise()
        if self.outcome != "normal":
            y = (random.random(n) < mean) * 1.0
            y *= random.exponential(self.spread(x), n) if self.outcome == "zeros" else 1
        return {"X": x.T, "treatment": t, "outcome": y, **extras}

    def arms_at(self, point: tuple[float, ...]) -> list[tuple[np.ndarray, ...]]:
        """Give each arm's propensity, mean and spread, for many people at a point."""
        x = self.people(400_000, np.random.default_rng(0))
        if self.covariates != "boolean":  # mirrored draws make the means exact
            x = np.hstack([x, -x])
        x[: len(point)] = np.array(point)[:, None]
        p, mean, spread = expit(self.log_odds(x)), self.baseline(x), self.spread(x)
        arms = [(1 - p, mean, spread), (p, mean + self.effect(x), spread)]
        return [tuple(np.broadcast_arrays(*arm)) for arm in arms]

    def paper_arm(self, p: np.ndarray, m: np.ndarray, s: np.ndarray, gamma: float) -> float:
        """Give an arm's upper bound in the paper's model, or with 1 / Gamma its lower."""

        def pull(t: float) -> float:
            z = (t - m) / s
            excess = m * (1 - t) if self.outcome == "binary" else s * (norm.pdf(z) - z * norm.sf(z))
            return np.mean(
                (p + gamma * (1 - p)) * excess - (p + (1 - p) / gamma) * (excess + t - m)
            )

        return brentq(pull, *((0, 1) if self.outcome == "binary" else (-50, 50)), xtol=1e-6)

    def sharp_arm(self, p: np.ndarray, m: np.ndarray, s: np.ndarray, gamma: float) -> float:
        """Give an arm's sharp upper bound, or with 1 / Gamma its lower."""
        tail = 1 / (1 + gamma)
        if self.outcome == "normal":
            moment = m * tail + s * norm.pdf(norm.ppf(tail))
        elif self.outcome == "binary":
            moment = np.minimum(m, tail)
        else:
            moment, m = s * np.where(m > tail, tail * (1 + np.log(m / tail)), m), m * s
        return float(np.mean(p * m + (1 - p) * (m / gamma + (gamma - 1 / gamma) * moment)))


@cache
def arm_bounds(name: str, gamma: float, sharp: bool) -> np.ndarray:
    """Give population bounds, indexed by side, arm and point."""
    design = DESIGNS[name]
    bound = design.sharp_arm if sharp or gamma == 1 else design.paper_arm
    arms = [design.arms_at(point) for point in design.points]
    return np.array(
        [[[bound(*a[arm], g) for a in arms] for arm in (0, 1)] for g in (1 / gamma, gamma)]
    )


def population_bounds(name: str, gammas: list[float], sharp: bool) -> np.ndarray:
    """Give the effect's population bounds, indexed by side, point and Gamma."""
    arms = np.stack([arm_bounds(name, gamma, sharp) for gamma in gammas], axis=-1)
    return arms[:, 1] - arms[::-1, 0]


WEAK = Design(lambda x: 0.5 * x[1], lambda x: 0.5 * x[1], lambda x: 0.2 + 0.08 * x[0])
AUTHORS = Design(
    lambda x: -(x[0] + 0.5 * (x[1] > 0) + 0.5 * x[1] * x[2]),
    lambda x: 2 * np.sign(x[0]) + x[1] + x[1] * x[2],
    lambda x: 0.0,
    ((),),
    columns=5,
    rows=1000,
    covariates="uniform",
    reach=1,
    spread=lambda x: 1 + x[3] ** 2,
)
DESIGNS = {
    "weak": WEAK,
    "two": Design(
        lambda x: 0.5 * x[0] + 0.5 * x[2],
        lambda x: x[0] + x[2],
        lambda x: 0.5 * x[0] + 0.12 * x[1],
        ((0, -1.5), (0, 1.5)),
        columns=3,
    ),
    "rare": Design(
        lambda x: 0.5 * x[1] - 1,
        lambda x: 0.02 * np.exp(0.4 * x[0]),
        lambda x: -0.4 * 0.02 * np.exp(0.4 * x[0]),
        outcome="binary",
    ),
    "steep": Design(
        lambda x: 0.7 * x[0] + 0.5 * x[1],
        lambda x: 3 * x[0] + 2 * x[1],
        lambda x: 1 + 1.5 * x[0],
        along(-2, 0, 2),
        covariates="uniform",
    ),
    "boolean": Design(
        lambda x: logit(0.3) + 0 * x[0],
        lambda x: 0.0,
        lambda x: 0.3 * x[0],
        along(0, 1),
        columns=1,
        rows=1000,
        covariates="boolean",
    ),
    "eight": Design(
        lambda x: 0.4 * x[0] + 0.4 * x[2],
        lambda x: 0.7 * x[:6].sum(axis=0),
        lambda x: 0.5 * x[0] + 0.4 * x[1] + 0.3 * x[3],
        tuple(map(tuple, np.random.default_rng(1).normal(size=(8, 8)))),
        columns=8,
    ),
    # Enough rows for the linearised bootstrap, and points on both sides of where it gives way.
    "large": replace(WEAK, baseline=lambda x: x[0] + x[1], points=along(-2.5, 0, 1.5), rows=10_000),
    "survey": replace(WEAK, effect=lambda x: 0.2 + 0.3 * x[0] + 0.5 * x[1], cluster_size=20),
    "wavy": replace(
        WEAK,
        effect=lambda x: np.sin(3 * x[0]),
        points=along(*np.pi / 6 * np.arange(-3, 4)),
        covariates="uniform",
    ),
    "authors, continuous": AUTHORS,
    "authors, binary": replace(
        AUTHORS,
        baseline=lambda x: expit(-(0.5 * x[0] + x[1] + 0.25 * x[1] * x[2])),
        outcome="binary",
    ),
    "mass at zero": replace(
        AUTHORS,
        baseline=lambda x: expit(2 * x[0] + x[1] - 0.5),
        spread=lambda x: np.exp(0.5 * x[2]),
        outcome="zeros",
    ),
}
