"""Measures whether policy trees are honest, under real hidden confounding of strength Gamma."""

import numpy as np
from scipy.special import expit
from scipy.stats import norm

import catebounds as cb
from studies import head, read_arguments, repeat, row

ROWS, GAMMA = 4000, 1.5


def two_steps(x: np.ndarray) -> np.ndarray:
    return np.where(
        x[:, 0] > 0.3, np.where(x[:, 1] > 0, 1.5, -1), np.where(x[:, 2] < -0.5, 1.5, -1)
    )


EFFECTS = {
    "no effect": lambda x: 0 * x[:, 0],
    "slight harm": lambda x: 0 * x[:, 0] - 0.1,
    "no effect, clusters": lambda x: 0 * x[:, 0],
    "weak rule": lambda x: 0.55 * (x[:, 0] > 0),
    "depth-2 rule": two_steps,
}


def one_run(name: str, seed: int) -> tuple[bool, bool, float]:
    random = np.random.default_rng(seed)
    groups = np.arange(ROWS) // (20 if "clusters" in name else 1)
    x, noise = random.normal(size=(ROWS, 5)), random.normal(size=(2, ROWS))
    noise = (noise[0] + noise[1, groups]) / np.sqrt(2)
    # The worst case: the odds of treatment are Gamma times the nominal ones for those who would do
    # best anyway, and 1 / Gamma times for the rest, in the shares that keep the nominal propensity.
    nominal = 0.5 * x[:, 0] - 0.5 * x[:, 3]
    low, high = expit(nominal - np.log(GAMMA)), expit(nominal + np.log(GAMMA))
    t = random.random(ROWS) < np.where(
        norm.sf(noise) < (expit(nominal) - low) / (high - low), high, low
    )
    y = x[:, 0] + x[:, 3] + t * EFFECTS[name](x) + noise
    clusters = groups if "clusters" in name else None
    model = cb.SharpCATE(random_state=seed).fit(x, treatment=t, outcome=y, groups=clusters)
    tree = cb.policy_tree(model, gamma=GAMMA, higher_is_better=True)

    people = np.random.default_rng(0).normal(size=(200_000, 5))
    effects = EFFECTS[name](people)
    # The gain's bounds are about the rule that was proposed, even where it is not adopted.
    holds = tree.gain.lower[0] <= np.mean(effects * tree._rule.choose(people))
    best = np.maximum(effects, 0).mean()
    return tree.assured, holds, np.mean(effects * tree.predict(people)) / best if best else np.nan


if __name__ == "__main__":
    arguments = read_arguments(__doc__, EFFECTS, 200)
    head("Design", "Assured", "Lower bound holds", "Share of the best gain", "Worst run")
    for name in arguments.designs:
        assured, holds, won = repeat(one_run, name, arguments)
        shares = ["", ""] if np.isnan(won[0]) else [f"{won.mean():.1%}", f"{won.min():.1%}"]
        row(name, f"{assured.mean():.1%}", f"{holds.mean():.1%}", *shares)
