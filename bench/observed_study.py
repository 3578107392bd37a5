"""Measures gains over observed practice against their closed forms, and the trees that use them."""

from functools import cache

import numpy as np
from scipy.special import softmax
from scipy.stats import norm, qmc

import catebounds as cb
from studies import covers, ends, head, read_arguments, repeat, row

ROWS, GAMMA = 4000, 1.5
AS_IS = -1
# The number of arms, the cost of each but the control, and the arms for x0 > 0 and for the rest.
DESIGNS = {
    "treat or not": (2, 0, 1, 0),
    "treat or leave": (2, 0, 1, AS_IS),
    "three arms, costs": (3, "x5", 2, 0),
}


def truth(x: np.ndarray, arms: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give each arm's propensity, and the mean and spread of its normal outcomes."""
    logits = np.column_stack([0 * x[:, 0], 0.8 * x[:, 0] - 0.5 * x[:, 1], 0.6 * x[:, 4]])
    effect = 0.5 + x[:, 0] + 0.75 * x[:, 1] + 0.5 * x[:, 2]
    means = (x[:, 0] + 0.5 * x[:, 3])[:, None] + np.outer(effect, [0, 1, 0.5])
    spreads = np.outer(np.exp(0.7 * x[:, 2]), [1, 1.5, 1])
    return softmax(logits[:, :arms], axis=1), means[:, :arms], spreads[:, :arms]


def population_bounds(name: str) -> np.ndarray:
    """Only the outcome that a person did not have is in doubt, by k spreads either way."""
    arms, cost, high, low = DESIGNS[name]
    x = 2 * qmc.Sobol(10, seed=0).random(2**17) - 1
    chances, means, spreads = truth(x, arms)
    worth = means - np.outer(x[:, 5] * (cost != 0), np.arange(arms) > 0)
    chosen = np.where(x[:, 0] > 0, high, low)[:, None] == np.arange(arms)
    centre = (chosen * (worth - (chances * worth).sum(axis=1)[:, None])).sum(axis=1).mean()
    k = (GAMMA - 1 / GAMMA) * norm.pdf(norm.ppf(GAMMA / (1 + GAMMA)))
    return centre + np.array([-k, k]) * (chosen * (1 - chances) * spreads).sum(axis=1).mean()


@cache
def fitted(arms: int, seed: int) -> tuple[np.ndarray, cb.SharpCATE]:
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, (ROWS, 10))
    chances, means, spreads = truth(x, arms)
    t = (random.random((ROWS, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    y = random.normal(means, spreads)[np.arange(ROWS), t]
    return x, cb.SharpCATE(random_state=seed).fit(x, treatment=t, outcome=y, control=0)


def one_gain(name: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    arms, cost, high, low = DESIGNS[name]
    x, model = fitted(arms, seed)
    policy = np.where(x[:, 0] > 0, high, np.nan if low == AS_IS else low)
    asked = {"gamma": GAMMA, "higher_is_better": True, "cost": cost, "baseline": "observed"}
    found = (cb.policy_gain(model, policy, level=level, **asked) for level in (None, 0.95))
    return tuple(ends(bounds)[:, 0] for bounds in found)


def one_tree(_: str, seed: int) -> tuple[bool, bool]:
    x, model = fitted(2, seed)
    tree = cb.policy_tree(model, gamma=2, higher_is_better=True, baseline="observed")
    return tree.assured, tree.assured and np.isnan(tree.predict(x)).any()


if __name__ == "__main__":
    arguments = read_arguments(__doc__, [*DESIGNS, "trees"], 200)
    head("Rule", "Closed form", "Mean bounds", "Cover")
    for name in (name for name in arguments.designs if name in DESIGNS):
        (points, wide), expected = repeat(one_gain, name, arguments), population_bounds(name)
        spans = ("{:.3f} to {:.3f}".format(*each) for each in (expected, points.mean(axis=0)))
        row(name, *spans, f"{covers(wide, expected).mean():.1%}")
    if "trees" in arguments.designs:
        head("Trees at Gamma = 2: assured", "Assured, and leaving some as is")
        row(*(f"{rate.mean():.1%}" for rate in repeat(one_tree, "trees", arguments)))
