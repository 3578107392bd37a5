"""Measures the error of the default average effect, on designs made to break the learner.

Beside each design with clusters is least squares on the right terms, with clustered errors.
"""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri
from scipy.stats import t as student

import catebounds as cb
from studies import head, read_arguments, repeat, row

# A design gives the arguments of `fit`, and any terms of a right linear model. The effect is 1,
# unless the arguments have a `truth`.
Drawn = tuple[dict, np.ndarray | None]
HORIZON = 1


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


def prognosis(random: np.random.Generator, degrees: float = 0, kind: str = "continuous") -> Drawn:
    """Confound strongly along a sum of columns, as the 2017 ACIC did. The outcome bends along it.

    `degrees` turns the outcome's sum away from the treatment's.
    """
    x, angle = random.normal(size=(4000, 10)), np.radians(45 + degrees)
    t = random.random(4000) < expit(1 - 3 * (x[:, 0] + x[:, 1]))
    along = np.sqrt(2) * x[:, :2] @ [np.cos(angle), np.sin(angle)]
    mean = x[:, 1] - np.sin(ndtri(expit(1 - 3 * along)))
    data = {"X": x, "treatment": t}
    if kind == "continuous":
        return data | {
            "outcome": mean + 0.2 * t + 0.3 * random.normal(size=4000),
            "truth": 0.2,
        }, None
    if kind == "binary":
        risks = expit([mean, mean + 0.5])
        outcome = random.random(4000) < np.where(t, risks[1], risks[0])
        return data | {"outcome": outcome, "truth": np.mean(risks[1] - risks[0])}, None
    rates = 0.5 * np.exp([mean, mean + 0.4])
    time, end = random.exponential(1 / np.where(t, rates[1], rates[0])), random.exponential(3, 4000)
    truth = np.mean(np.exp(-HORIZON * rates[0]) - np.exp(-HORIZON * rates[1]))
    return data | {"time": np.minimum(time, end), "event": time <= end, "truth": truth}, None


def postcodes(random: np.random.Generator) -> Drawn:
    """Confound by a category of 500 levels, whose sizes follow Zipf's law."""
    sizes = 1 / np.arange(10, 510)
    code = random.choice(500, 5000, p=sizes / sizes.sum())
    u, x = random.normal(size=500)[code], random.normal(size=5000)
    t = random.random(5000) < expit(0.3 * u + 0.5 * x)
    frame = pd.DataFrame({"x": x, "postcode": pd.Categorical(code)})
    return rows(frame, t, 0.3 * u + x + t, random), None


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
    "Prognosis": prognosis,
    "Prognosis, turned": partial(prognosis, degrees=25),
    "Prognosis, binary": partial(prognosis, kind="binary"),
    "Prognosis, censored": partial(prognosis, kind="censored"),
    "500 postcodes": postcodes,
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
    truth = data.pop("truth", 1)
    estimator = partial(cb.SurvivalCATE, horizon=HORIZON) if "time" in data else cb.SharpCATE
    model = estimator(random_state=seed).fit(**data)
    found = (model.risk(HORIZON) if "time" in data else model).average_bounds(gamma=1, level=0.95)
    is_warned = any("overlap" in message for message in model._fit().warnings)
    linear = np.nan if terms is None else linear_width(data, terms)
    return [*(np.r_[found.lower, found.estimate, found.upper] - truth), is_warned, linear]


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
        lower, errors, upper, warned, linear = repeat(run, name, arguments)
        sizes = [errors.mean(), np.sqrt(np.mean(errors**2)), np.abs(errors).max()]
        widths = [
            f"{np.quantile(each, 0.9):.2f}".replace("nan", "") for each in (upper - lower, linear)
        ]
        covered = np.mean((lower <= 0) & (upper >= 0))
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
