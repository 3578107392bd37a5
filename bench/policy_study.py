"""Measures whether policy trees are honest, and whether their splits mean something."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

import catebounds as cb
from studies import head, read_arguments, repeat, row

PEOPLE = np.random.default_rng(0).normal(size=(200_000, 5))


def two_steps(x: np.ndarray) -> np.ndarray:
    return np.where(
        x[:, 0] > 0.3, np.where(x[:, 1] > 0, 1.5, -1), np.where(x[:, 2] < -0.5, 1.5, -1)
    )


@dataclass(frozen=True)
class Design:
    """Five normal covariates. Every arm but the control has the same effect."""

    effect: Callable[[np.ndarray], np.ndarray | float]
    gamma: float = 1.5  # above 1, the confounding is the most misleading that it allows
    rows: int = 4000
    arms: int = 2
    cluster: int = 1  # rows in each
    whole: bool = False  # whether clusters share their arm and three of the covariates
    risk: float | None = None  # of a binary outcome
    copies: int = 1
    levels: int = 0  # of a further covariate, a category that means nothing

    def effects(self, x: np.ndarray) -> np.ndarray:
        return np.outer(self.effect(x) + 0 * x[:, 0], np.arange(self.arms) > 0)

    def fit(self, seed: int) -> cb.SharpCATE:
        random, n = np.random.default_rng(seed), self.rows
        groups = np.arange(n) // self.cluster
        x, noise = random.normal(size=(n, 5)), random.normal(size=(2, n))
        noise = (noise[0] + noise[1, groups]) / np.sqrt(2)
        t = self.assign(x, noise, random)
        if self.whole:
            x[:, :3], t = x[groups, :3], random.permutation(n // self.cluster)[groups] % 2
        y = x[:, 0] + x[:, 3] + self.effects(x)[np.arange(n), t] + noise
        if self.risk is not None:
            y = noise > norm.isf(self.risk)
        frame = pd.DataFrame(x).add_prefix("x").assign(t=t, y=y)
        if self.levels:
            frame["level"] = [f"l{k}" for k in random.integers(0, self.levels, n)]
        return cb.SharpCATE(random_state=seed).fit(
            pd.concat([frame] * self.copies, ignore_index=True),
            treatment="t",
            outcome="y",
            control=0,
            groups=groups if self.cluster > 1 else None,
        )

    def assign(self, x: np.ndarray, noise: np.ndarray, random: np.random.Generator) -> np.ndarray:
        if self.gamma == 1:
            return random.integers(0, self.arms, len(x))
        # The worst case: the odds of treatment are Gamma times the nominal ones for those who would
        # do best anyway, and 1 / Gamma times for the rest, in shares that keep the propensity.
        nominal = 0.5 * x[:, 0] - 0.5 * x[:, 3]
        low, high = expit(nominal - np.log(self.gamma)), expit(nominal + np.log(self.gamma))
        is_high = norm.sf(noise) < (expit(nominal) - low) / (high - low)
        return (random.random(len(x)) < np.where(is_high, high, low)).astype(int)


DESIGNS = {
    "no effect": Design(lambda x: 0),
    "slight harm": Design(lambda x: -0.1),
    "constant benefit": Design(lambda x: 0.3, gamma=1, rows=2000),
    "three equal arms": Design(lambda x: 0, gamma=1, rows=2000, arms=3),
    "three equal drugs": Design(lambda x: 0.5, gamma=1, rows=2000, arms=4),
    "no effect, clusters": Design(lambda x: 0, cluster=20),
    "whole clusters": Design(lambda x: 0, gamma=1, rows=2000, cluster=25, whole=True),
    "rare events": Design(lambda x: 0, gamma=1, rows=2000, risk=0.03),
    "forty levels": Design(lambda x: 0, gamma=1, rows=2000, levels=40),
    "doubled rows": Design(lambda x: 0, gamma=1, rows=500, copies=2),
    "weak rule": Design(lambda x: 0.55 * (x[:, 0] > 0)),
    "depth-2 rule": Design(two_steps),
    "a quarter harmed": Design(lambda x: np.where(x[:, 1] > 0.67, -0.4, 0.4), gamma=1),
    "faint rule": Design(lambda x: np.where(x[:, 1] > 0, -0.2, 0.2), gamma=1),
}


def one_run(name: str, seed: int) -> tuple[bool, bool, bool, bool, float]:
    design = DESIGNS[name]
    tree = cb.policy_tree(design.fit(seed), gamma=design.gamma, higher_is_better=True)
    people = np.column_stack([PEOPLE, np.arange(len(PEOPLE)) % max(design.levels, 1)])
    effects = design.effects(people)
    # The bounds are about the rule that was proposed, even where it is not adopted.
    gain = effects[np.arange(len(people)), tree._rule.choose(people)].mean()
    holds = tree.gain.lower[0] <= gain + 1e-12
    over_best = gain - max(arm.mean() for arm in effects.T)
    holds_over_best = tree.gain_over_best_arm.lower[0] <= over_best + 1e-12
    best = effects.max(axis=1).mean()
    won = gain * tree.assured / best if best else np.nan
    return tree._rule.split is not None, tree.assured, holds, holds_over_best, won


if __name__ == "__main__":
    arguments = read_arguments(__doc__, DESIGNS, 200)
    bounds = ("Lower bound holds", "That over the best arm holds")
    head("Design", "Has a split", "Assured", *bounds, "Share of the best gain", "Worst run")
    for name in arguments.designs:
        *rates, won = repeat(one_run, name, arguments)
        shares = ["", ""] if np.isnan(won[0]) else [f"{won.mean():.1%}", f"{won.min():.1%}"]
        row(name, *(f"{rate.mean():.1%}" for rate in rates), *shares)
