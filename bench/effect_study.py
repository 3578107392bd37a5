"""Measures the error of each person's effect, where the scores are mostly noise.

Errors are root mean squares over people and runs, in units of the true average effect.
"""

from functools import partial

import numpy as np
import pandas as pd

import catebounds as cb
from studies import head, read_arguments, repeat, row

# A design gives the covariates, the treatment of a trial, the outcome and each person's effect.
Drawn = tuple[pd.DataFrame, np.ndarray, np.ndarray, np.ndarray]


def shop(
    random: np.random.Generator, n: int, extra: int, areas: int = 0, varies: bool = False
) -> Drawn:
    """One in a hundred buys, for a lognormal amount. An offer makes more of them buy."""
    x = pd.DataFrame({"spend": random.lognormal(size=n), "recency": random.integers(1, 13, n)})
    for j in range(extra):
        x[f"x{j}"] = random.normal(size=n)
    if areas:
        sizes = 1 / np.arange(1, areas + 1)
        x["area"] = pd.Categorical(random.choice(areas, n, p=sizes / sizes.sum()))
    lift = 0.006 * (4.0 * (x.recency <= 3).to_numpy() if varies else np.ones(n))
    t = random.random(n) < 0.5
    y = (random.random(n) < 0.007 + t * lift) * random.lognormal(4.5, 0.8, n)
    return x, t, y, lift * np.exp(4.5 + 0.8**2 / 2)


def sloping(random: np.random.Generator, n: int) -> Drawn:
    """Let both buying and the lift grow with one column."""
    x = shop(random, n, 3)[0]
    usual, t = 0.007 * np.exp(0.5 * x.x0.to_numpy()), random.random(n) < 0.5
    y = (random.random(n) < usual * (1 + t)) * random.lognormal(4.5, 0.8, n)
    return x, t, y, usual * np.exp(4.5 + 0.8**2 / 2)


def wide(random: np.random.Generator) -> Drawn:
    x, t = pd.DataFrame(random.normal(size=(100, 300))).add_prefix("x"), random.random(100) < 0.5
    return x, t, x.x0.to_numpy() + t + random.normal(size=100), np.ones(100)


DESIGNS = {
    "Constant lift, 2 columns": partial(shop, n=20_000, extra=0),
    "Constant lift, 100 areas": partial(shop, n=20_000, extra=3, areas=100),
    "Lift for a quarter, 20,000 rows": partial(shop, n=20_000, extra=3, varies=True),
    "Lift for a quarter, 100,000 rows": partial(shop, n=100_000, extra=3, varies=True),
    "Sloping lift, 100,000 rows": partial(sloping, n=100_000),
    "100 rows by 300 columns": wide,
}


def run(name: str, seed: int) -> list[float]:
    x, t, y, effect = DESIGNS[name](np.random.default_rng([8, seed]))
    model = cb.SharpCATE("all", random_state=seed).fit(x, treatment=t, outcome=y, propensity=0.5)
    errors = (model.bounds(gamma=1).estimate - effect) / effect.mean()
    flat = (model.average_bounds(gamma=1).estimate[0] - effect) / effect.mean()
    return [np.nanmean(errors**2), np.mean(flat**2), np.nanmax(np.abs(errors))]


if __name__ == "__main__":
    arguments = read_arguments(__doc__, DESIGNS, 40)
    head("Design", "Each person", "The average for all", "Worst run", "Worst person")
    for name in arguments.designs:
        own, flat, worst = repeat(run, name, arguments)
        sizes = [*np.sqrt([own.mean(), flat.mean(), own.max()]), worst.max()]
        row(name, *(f"{size:.2f}" for size in sizes))
