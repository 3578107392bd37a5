"""Measures 95% intervals where the data know least: rare amounts, poor overlap and few clusters."""

from copy import copy
from dataclasses import replace

import numpy as np
from scipy.special import expit
from scipy.stats import norm
from sklearn.linear_model import LinearRegression

import catebounds as cb
import stress
from studies import covers, ends, head, read_arguments, repeat, row, width

# The amount that a buyer spends, the share who buy, and the share in the control arm.
RARE = {
    f"{amount} {buyers:.0%} {arm:.0%}": (amount, buyers, arm)
    for amount, buyers, arm in [
        ("lognormal", 0.01, 0.05),
        ("lognormal", 0.08, 0.05),
        ("lognormal", 0.04, 0.5),
        ("Pareto", 0.01, 0.5),
        ("Pareto", 0.04, 0.2),
        ("Pareto", 0.08, 0.05),
        ("fixed", 0.04, 0.05),
    ]
}
OVERLAP = ["poor overlap", "in clusters", "censored"]
SLOPES = {"20 clusters": (20, 3), "24 clusters": (24, 5), "40 clusters": (40, 5)}
WIDTHS = {f"width, {name}": name for name in stress.DESIGNS}
GAMMAS = [1, 2]
GAIN = {"gamma": 1, "higher_is_better": True}


def uncorrected(model: cb.SharpCATE) -> cb.SharpCATE:
    """Give the same fit, without the corrections for skewness, events' weights and leverage."""
    other = copy(model)
    other._adopt(replace(model._fit(), full_corrections=False))
    return other


def rare_run(name: str, seed: int) -> list[np.ndarray]:
    """Treatment does nothing, so every interval that excludes zero is a false finding."""
    (amount, buyers, arm), random, n = RARE[name], np.random.default_rng(seed), 3000
    x, t = random.normal(size=n), random.random(n) > arm
    spent = {"lognormal": random.lognormal(4, 1.3, n), "Pareto": 1 + random.pareto(1.5, n)}
    y = (random.random(n) < buyers) * spent.get(amount, 1.0)
    model = cb.SharpCATE(n_repeats=1).fit(x, treatment=t, outcome=y, propensity=1 - arm)
    ranking = cb.targeting(model, priority=0, **GAIN)
    found = [each.average_bounds(gamma=1, level=0.95) for each in (uncorrected(model), model)]
    found += [cb.policy_gain(model, x > 0.5, **GAIN), ranking.gain(), ranking.heterogeneity]
    return [np.array([[(b.lower > 0).any(), (b.upper < 0).any()] for b in found])]


def propensity(x: np.ndarray) -> np.ndarray:
    return expit(3 * x[0] - 1)


def risk(x: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
    return 1 - np.exp(-np.exp(0.5 * x[0] - 0.7 - arm * (0.5 + 0.3 * x[0])))


def overlap_run(name: str, seed: int) -> list[np.ndarray]:
    random, n = np.random.default_rng(seed), 2000
    x, (choice, noise), groups = random.normal(size=(2, n)), random.normal(size=(2, n)), None
    if name == "in clusters":  # 40 unequal ones share a fifth of each noise's variance
        groups = random.choice(40, n, p=random.dirichlet([3] * 40))
        choice, noise = (
            0.8**0.5 * np.array([choice, noise]) + 0.2**0.5 * random.normal(size=(2, 40))[:, groups]
        )
    t = norm.cdf(choice) < propensity(x)
    if name == "censored":
        death = random.exponential(size=n) / -np.log1p(-risk(x, t))
        lost = random.exponential(3 * np.exp(0.5 * x[1]))
        times = cb.SurvivalCATE(horizon=1, target="overlap", n_repeats=1)
        model = times.fit(x.T, treatment=t, time=np.minimum(death, lost), event=death < lost).risk(
            1
        )
    else:
        y = x[0] + x[1] + t * (1 + x[0]) + noise
        model = cb.SharpCATE(target="overlap", n_repeats=1)
        model.fit(x.T, treatment=t, outcome=y, groups=groups)
    return [ends(model.average_bounds(gamma=GAMMAS, level=0.95))[:, 0]]


def overlap_truth(name: str) -> np.ndarray:
    x = norm.ppf((np.arange(100_000)[None] + 0.5) / 100_000)
    e = propensity(x)

    def bound(arm: int, factor: float) -> float:
        mean, shift = arm * (1 + x[0]), (factor - 1 / factor) * norm.pdf(norm.ppf(1 / (1 + factor)))
        if name == "censored":
            mean = risk(x, arm)
            shifts = mean * (factor - 1), (1 - mean) * (1 - 1 / factor)
            shift = np.min(shifts, axis=0) if factor > 1 else np.max(shifts, axis=0)
        return np.average(mean + (1 - e if arm else e) * shift, weights=e * (1 - e))

    return np.array([[bound(1, g**side) - bound(0, g**-side) for g in GAMMAS] for side in (-1, 1)])


def slopes_run(name: str, seed: int) -> list[np.ndarray]:
    """Project on terms that describe the clusters. One is skewed, and each true slope is zero."""
    (count, terms), random, n = SLOPES[name], np.random.default_rng(seed), 1500
    sizes = random.lognormal(0, 0.7, count)
    groups = np.r_[np.arange(5 * count) % count, random.choice(count, n, p=sizes / sizes.sum())][:n]
    traits = np.c_[random.exponential(size=count), random.normal(size=(count, terms - 1))]
    x, t = np.c_[traits[groups], random.normal(size=n)], random.random(n) < 0.5
    y = x[:, -1] + t * (1 + random.normal(size=count)[groups]) + random.normal(size=n)
    model = cb.SharpCATE(outcome_model=LinearRegression(), n_repeats=1)
    model.fit(x, treatment=t, outcome=y, groups=groups, propensity=0.5)
    asked = {"terms": list(range(terms)), "gamma": 1}
    return [ends(cb.best_linear_projection(m, **asked))[:, 1:] for m in (uncorrected(model), model)]


def width_run(name: str, seed: int) -> list[np.ndarray]:
    design = stress.DESIGNS[WIDTHS[name]]
    model = cb.SharpCATE(design.modifiers, random_state=seed).fit(**design.draw(seed))

    def widths(model: cb.SharpCATE) -> np.ndarray:
        found = [model.average_bounds(gamma=GAMMAS, level=0.95)]
        if 0 < len(design.modifiers) <= 3:  # more are learnt, and have no confidence bounds
            found.append(model.confidence_bounds(np.array(design.points, float), gamma=GAMMAS))
        return np.vstack([each.upper - each.lower for each in found])

    return [widths(model) / widths(uncorrected(model)) - 1]


if __name__ == "__main__":
    arguments = read_arguments(__doc__, [*RARE, *OVERLAP, *SLOPES, *WIDTHS], 1000)
    head("Amount, buyers, controls", "Uncorrected", "Average", "Gain", "Gain curve", "AUTOC")
    for name in (name for name in arguments.designs if name in RARE):
        rates = repeat(rare_run, name, arguments)[0].mean(axis=0)
        row(name, *(f"{above:.1%}, {below:.1%}" for above, below in rates))
    head("Design", "Gamma", "Sharp bounds", "Coverage", "Width")
    for name in (name for name in arguments.designs if name in OVERLAP):
        (found,), truth = repeat(overlap_run, name, arguments), overlap_truth(name)
        for g, gamma in enumerate(GAMMAS):
            cells = f"{covers(found, truth).mean(axis=0)[g]:.1%}", f"{width(found)[g]:.3f}"
            row(name, gamma, "{:.3f}, {:.3f}".format(*truth[:, g]), *cells)
    head("Design", "Uncorrected, mean", "Worst term", "Corrected, mean", "Worst term")
    for name in (name for name in arguments.designs if name in SLOPES):
        each = [covers(f, np.zeros(2)).mean(axis=0) for f in repeat(slopes_run, name, arguments)]
        row(name, *(f"{of(shares):.1%}" for shares in each for of in (np.mean, np.min)))
    head("Design", "Mean growth in width", "Worst point")
    for name in (name for name in arguments.designs if name in WIDTHS):
        growth = np.nanmean(repeat(width_run, name, arguments)[0], axis=0)
        row(WIDTHS[name], f"{growth.mean():.1%}", f"{growth.max():.1%}")
