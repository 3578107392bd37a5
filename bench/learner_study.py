"""Measures the error of the default average effect, on designs made to break the learner.

Beside each design with clusters is least squares on the right terms, with clustered errors.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import t as student

import catebounds as cb
from studies import head, read_arguments, repeat, row

# A design gives the arguments of `fit`, and any terms of a right linear model. The effect is 1.
Drawn = tuple[dict, np.ndarray | None]


def rows(
    x: Any, t: np.ndarray, mean: np.ndarray, random: np.random.Generator, **others: Any
) -> dict:
    return {"X": x, "treatment": t, "outcome": mean + random.normal(size=len(t)), **others}


def tails(random: np.random.Generator, freedom: int | None = None) -> Drawn:
    x = random.standard_t(freedom, (2000, 6)) if freedom else random.normal(size=(2000, 6))
    wave, product, square = np.sin(2 * x[:, 0]), x[:, 1] * x[:, 2], x[:, 3] ** 2
    t = random.random(2000) < expit(wave + 0.6 * product + 0.4 * (square - 1)).clip(0.05, 0.95)
    return rows(x, t, 2 * wave + 1.5 * product + square + t * (1 + 0.5 * x[:, 0]), random), None


def overlap(random: np.random.Generator) -> Drawn:
    x = random.normal(size=(2000, 6))
    t = random.random(2000) < expit(1.8 * x[:, 0] - x[:, 1])
    return rows(x, t, x[:, 0] + np.sin(2 * x[:, 1]) + t * (1 + 0.5 * x[:, 0]), random), None


def products(random: np.random.Generator) -> Drawn:
    x = random.normal(size=(3000, 50))
    t = random.random(3000) < expit(0.6 * x[:, 0] + 0.4 * x[:, 2] * x[:, 3])
    return rows(x, t, x[:, 0] + x[:, 1] + x[:, 2] * x[:, 3] + t, random), None


def corner(random: np.random.Generator) -> Drawn:
    """Confound by a corner of three columns, which only trees can make."""
    x = random.normal(size=(2000, 6))
    inside = (x[:, :3] > -0.5).all(axis=1)
    t = random.random(2000) < expit(1.5 * inside - 0.5)
    return rows(x, t, 2 * inside + t, random), None


def skewed(random: np.random.Generator) -> Drawn:
    """Kang and Schafer's design: the covariates are seen only through awkward transformations."""
    z = random.normal(size=(4, 2000))
    t = random.random(2000) < expit([-1, 0.5, -0.25, -0.1] @ z)
    x = [np.exp(z[0] / 2), z[1] / (1 + np.exp(z[0])), (z[0] * z[2] / 25 + 0.6) ** 3]
    x = np.column_stack([*x, (z[1] + z[3] + 20) ** 2])
    return rows(x, t, [1, 0.5, 0.5, 0.5] @ z + t, random), None


def sites(random: np.random.Generator, count: int, size: int, strength: float = 2) -> Drawn:
    site = np.repeat(np.arange(count), size)
    u, x = random.normal(size=count)[site], random.normal(size=len(site))
    t = random.random(len(site)) < expit(0.7 * u)
    frame = pd.DataFrame({"x": x, "site": pd.Categorical(site)})
    terms = np.column_stack([x, site[:, None] == np.arange(1, count)])
    return rows(frame, t, strength * u + x + t, random, groups=site), terms


def treated_units(random: np.random.Generator, sizes: np.ndarray, classes: int = 1) -> Drawn:
    """Units are treated whole, and have three covariates of their own. `classes` make a cluster."""
    unit = np.repeat(np.arange(len(sizes)), sizes)
    z, groups = random.normal(size=(len(sizes), 3)), unit // classes
    t = (random.random(len(sizes)) < expit(0.5 * z[:, 0]))[unit]
    x = np.column_stack([z[unit], random.normal(size=len(unit))])
    u = random.normal(size=(2, len(sizes)))
    shared = 0.5 * u[0, unit] + 0.5 * (classes > 1) * u[1, groups]
    return rows(x, t, x[:, 0] + x[:, 3] + t + shared, random, groups=groups), x


DESIGNS = {
    "Tails": tails,
    "Tails, t covariates": partial(tails, freedom=6),
    "Overlap": overlap,
    "Products": products,
    "Corner": corner,
    "Skewed": skewed,
    "40 sites of 50": partial(sites, count=40, size=50),
    "100 weak sites of 10": partial(sites, count=100, size=10, strength=0.5),
    "60 treated clusters": partial(treated_units, sizes=np.full(60, 40)),
    "24 unequal treated clusters": partial(
        treated_units, sizes=np.geomspace(10, 250, 24).astype(int)
    ),
    "Classes in 30 schools": partial(treated_units, sizes=np.full(120, 20), classes=4),
}


def linear_width(data: dict, terms: np.ndarray) -> float:
    x, y = np.column_stack([data["treatment"], np.ones(len(terms)), terms]), data["outcome"]
    solver = np.linalg.pinv(x)
    sums = np.bincount(data["groups"], solver[0] * (y - x @ (solver @ y)))
    count = len(sums)
    return 2 * student.ppf(0.975, count - 1) * np.sqrt(sums @ sums * count / (count - 1))


def run(name: str, seed: int) -> list[float]:
    data, terms = DESIGNS[name](np.random.default_rng([5, seed]))
    model = cb.SharpCATE(random_state=seed).fit(**data)
    found = model.average_bounds(gamma=1, level=0.95)
    is_warned = any("overlap" in message for message in model._fit().warnings)
    linear = np.nan if terms is None else linear_width(data, terms)
    return [found.lower[0], found.estimate[0], found.upper[0], is_warned, linear]


def seed_run(_: str, seed: int) -> list[float]:
    """Give the spread of the estimate over ten seeds, in standard errors, with 25 events."""
    random = np.random.default_rng([6, seed])
    x = random.normal(size=(1000, 6))
    t = random.random(1000) < expit(0.6 * x[:, 0] - 0.4 * x[:, 1])
    y = np.argsort(np.argsort(random.logistic(size=1000) - 0.7 * x[:, 0] + 0.5 * t)) < 25
    spreads = []
    for repeats in (1, "auto"):
        models = (cb.SharpCATE(n_repeats=repeats, random_state=k) for k in range(10))
        scores = np.array(
            [np.diff(m.fit(x, treatment=t, outcome=y).scores(gamma=1).lower) for m in models]
        )
        spreads.append(
            scores.mean(axis=1).std(ddof=1) / (scores.std(axis=1).mean() / np.sqrt(1000))
        )
    return spreads


if __name__ == "__main__":
    arguments = read_arguments(__doc__, [*DESIGNS, "Seeds"], 300)
    head(
        "Design",
        "Bias",
        "RMSE",
        "Worst error",
        "Coverage",
        "Width, 90th percentile",
        "Least squares",
        "Warned of overlap",
    )
    for name in (name for name in arguments.designs if name in DESIGNS):
        lower, estimate, upper, warned, linear = repeat(run, name, arguments)
        errors = estimate - 1
        sizes = [errors.mean(), np.sqrt(np.mean(errors**2)), np.abs(errors).max()]
        widths = [
            f"{np.quantile(each, 0.9):.2f}".replace("nan", "") for each in (upper - lower, linear)
        ]
        covered = np.mean((lower <= 1) & (upper >= 1))
        row(
            name,
            *(f"{size:.3f}" for size in sizes),
            f"{covered:.1%}",
            *widths,
            f"{warned.mean():.0%}",
        )
    if "Seeds" in arguments.designs:
        arguments.runs = max(arguments.runs // 10, 1)
        head("n_repeats", "Spread over seeds, in standard errors", "In the worst study")
        for repeats, spreads in zip((1, "auto"), repeat(seed_run, "Seeds", arguments), strict=True):
            row(repeats, f"{spreads.mean():.3f}", f"{spreads.max():.3f}")
