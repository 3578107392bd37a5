"""Measures projections and rankings: their coverage, and how often they invent differences.

Usage: python bench/benefit_study.py [DESIGN ...] [--runs N] [--first-seed N] [--jobs N]
"""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, xlogy
from scipy.stats import norm, qmc
from sklearn.neighbors import KNeighborsRegressor

import catebounds as cb
from studies import covers, ends, head, read_arguments, repeat, row

GAMMA = 1.5
REACH = (GAMMA - 1 / GAMMA) * norm.pdf(norm.ppf(GAMMA / (1 + GAMMA)))  # in spreads, for a normal
COVERAGE = ["continuous", "binary", "clusters", "treated, weights, dropout"]
NULLS = ["constant", "constant, clusters", "memorising models", "faked"]
RANKS = np.array([0.03, 0.5, 0.97])
BUDGETS = np.arange(1, 21) / 20
QUANTITIES = ["Budget 0.2", "Band", "Worst group", "AUTOC", "Worst of three ranks"]


def chance(x: np.ndarray) -> np.ndarray:
    return expit(0.8 * x[:, 0] - 0.5 * x[:, 1])


def effect(x: np.ndarray) -> np.ndarray:
    return 0.5 + x[:, 0] + 0.75 * x[:, 1] + 0.5 * x[:, 2]


def spread(x: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    return np.exp(0.7 * x[:, 2]) * (1 + 0.5 * t)


def risk(x: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    return expit(x[:, 0] + 0.5 * x[:, 3] - 1 + t * effect(x))


def fifths(x: np.ndarray) -> np.ndarray:
    """Give five tied values, whose boundaries fall on budgets, where the gain has a kink."""
    return np.floor(2.5 * (x[:, 0] + 1))


def sampling_weight(x: np.ndarray) -> np.ndarray:
    return np.exp(0.7 * x[:, 1])


def draw(name: str, n: int, seed: int) -> dict:
    """Give the arguments of `fit`. Clusters of 20 share x1, and half the variance of all noise."""
    random, rows = np.random.default_rng(seed), {}
    x, noise = random.uniform(-1, 1, (n, 10)), random.normal(size=(3, n))
    if "clusters" in name:
        groups = rows["groups"] = np.arange(n) // 20
        x[:, 0], noise = x[groups, 0], (noise + random.normal(size=(3, n))[:, groups]) / np.sqrt(2)
    t = norm.cdf(noise[2]) < chance(x)
    z, baseline = np.where(t, noise[1], noise[0]), x[:, 0] + 0.5 * x[:, 3]
    y = baseline + t * (0.5 if name in NULLS else effect(x)) + spread(x, t) * z
    if name == "binary":
        y = norm.cdf(z) < risk(x, t)
    if name == "faked":
        # The true effect is 0.5 for all. The confounder adds all it can where the AUTOC's weight
        # is positive, and takes all it can elsewhere, so the sharp lower bound is exactly zero.
        y = baseline + t * (0.5 + REACH * np.sign(x[:, 4] - (1 - 2 / np.e))) + z
    if "dropout" in name:
        y[random.random(n) > expit(1.7 + (1 - 2 * t) * 0.8 * x[:, 3])] = np.nan
        rows["sample_weight"] = sampling_weight(x)
    return {"X": x, "treatment": t, "outcome": y, **rows}


@cache
def population(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Give people, their shares of the target, and their sharp bounds."""
    x = 2 * qmc.Sobol(10, seed=0).random_base2(14) - 1
    e, share = chance(x), np.ones(len(x))
    reach = REACH * ((1 - e) * spread(x, 1) + e * spread(x, 0))
    if "treated" in name:
        share, reach = e * sampling_weight(x), REACH * spread(x, 0)
    bounds = np.array([effect(x) - reach, effect(x) + reach])
    if name == "binary":

        def most(m: np.ndarray, own: np.ndarray) -> np.ndarray:
            return own * m + (1 - own) * np.minimum(GAMMA * m, 1 - (1 - m) / GAMMA)

        one, zero = risk(x, 1), risk(x, 0)
        lower = 1 - most(1 - one, e) - most(zero, 1 - e)
        bounds = np.array([lower, most(one, e) - 1 + most(1 - zero, 1 - e)])
    return x, share / share.sum(), bounds


def sharp(name: str, weights: np.ndarray) -> np.ndarray:
    """Give the sharp bounds on E[w effect], for each row of weights."""
    _, share, bounds = population(name)
    return (bounds * share) @ np.maximum(weights, 0).T + (bounds[::-1] * share) @ np.minimum(
        weights, 0
    ).T


def judge_projection(name: str, model: cb.SharpCATE, seen: np.ndarray) -> np.ndarray:
    x, share, _ = population(name)
    levels = (fifths(x)[:, None] == np.arange(1, 5)) * 1.0
    found = []
    for terms, columns in (([0, 1, 2], x[:, :3]), (pd.Categorical(fifths(seen)), levels)):
        design = np.column_stack([np.ones(len(x)), columns])
        truth = sharp(name, np.linalg.solve((design.T * share) @ design, design.T))
        bounds = cb.best_linear_projection(model, terms, gamma=GAMMA)
        found.append(covers(ends(bounds)[None], truth)[0])
    return np.concatenate(found)


def judge_ranking(
    name: str, ranking: cb.Targeting, at: np.ndarray, priority: np.ndarray
) -> np.ndarray:
    """Say what covers its own ranking's truth. The population's `at` has this priority."""
    share = population(name)[1]
    block = np.unique(-priority, return_inverse=True)[1]
    edges = np.r_[0, np.cumsum(np.bincount(block, share))]
    above, below = edges[block], edges[block + 1]

    def top(budgets: np.ndarray) -> np.ndarray:
        return np.clip((budgets[:, None] - above) / (below - above), 0, 1)

    def held(bounds: cb.Bounds, weights: np.ndarray) -> np.ndarray:
        return covers(ends(bounds)[None], sharp(name, weights))[0]

    area = (xlogy(above, above) - xlogy(below, below)) / (below - above)
    people = [np.argmin(np.maximum(above - rank, rank - below)) for rank in RANKS]
    middle = (above + below) / 2
    alike = np.abs(middle - middle[people, None]) < 0.01
    return np.r_[
        held(ranking.gain(0.2), top(np.array([0.2]))),
        held(ranking.gain(), top(BUDGETS)).all(),
        held(ranking.groups(), 5 * np.diff(top(np.arange(6) / 5), axis=0)),
        held(ranking.heterogeneity, area[None]),
        held(ranking.confidence_bounds(at[people]), alike / (alike @ share)[:, None]),
    ]


def coverage_run(name: str, seed: int) -> list[np.ndarray]:
    rows, x = draw(name, 4000, seed), population(name)[0]
    target = "treated" if "treated" in name else "all"
    model = cb.SharpCATE(target=target, missing="model", random_state=seed).fit(**rows)
    asked = {"gamma": GAMMA, "higher_is_better": True}
    learnt = cb.targeting(model, **asked)
    found = [
        judge_projection(name, model, rows["X"]),
        np.array(learnt.heterogeneity.lower[0] > 0),
        judge_ranking(name, learnt, x, learnt._ranker(x, model._execution())),
    ]
    if name == "continuous":
        tied = cb.targeting(model, priority=fifths(rows["X"]), **asked)
        found.append(judge_ranking(name, tied, fifths(x), fifths(x)))
    return found


def null_run(name: str, seed: int) -> list[np.ndarray]:
    """Say which of three calls report a difference."""
    rows, options = draw(name, 2000 if name == "faked" else 1000, seed), {}
    if name == "memorising models":  # the most that one half's outcomes can leak into the other's
        options = {"outcome_model": KNeighborsRegressor(1), "effect_model": KNeighborsRegressor(5)}
        options |= {"n_repeats": 1, "propensity_model": None}
        rows["X"] = rows["X"][:, :5]
    model = cb.SharpCATE(random_state=seed, **options).fit(**rows)
    column, found = 4 if name == "faked" else 0, []
    for gamma in [GAMMA, 1] if name == "faked" else [1]:
        asked = {"gamma": gamma, "higher_is_better": True}
        areas = [cb.targeting(model, priority=p, **asked).heterogeneity for p in (None, column)]
        terms = rows["X"][:, 4] > 1 - 2 / np.e if name == "faked" else column
        slope = cb.best_linear_projection(model, terms, gamma=gamma)
        found.append([*(area.lower[0] > 0 for area in areas), areas[1].upper[0] < 0])
        found[-1].append(not slope.lower[1] <= 0 <= slope.upper[1])
    return [np.array(found)]


def percent(values: np.ndarray) -> list[str]:
    return [f"{100 * value:.1f}" for value in values]


def summarise(covered: np.ndarray) -> list[str]:
    rates = covered.mean(axis=0)
    return percent([rates[0], rates[1], rates[2:7].min(), rates[7], rates[8:].min()])


if __name__ == "__main__":
    arguments = read_arguments(__doc__, COVERAGE + NULLS, 300)
    results = {n: repeat(coverage_run, n, arguments) for n in arguments.designs if n in COVERAGE}
    head("Design", "Intercept", "x1", "x2", "x3", "Worst of five levels")
    for name, (projection, *_) in results.items():
        rates = projection.mean(axis=0)
        row(name, *percent([*rates[:4], rates[4:].min()]))
    head("Design", "Priority", *QUANTITIES, "Differences found")
    for name, (_, found, learnt, *tied) in results.items():
        row(name, "learnt", *summarise(learnt), *percent([found.mean()]))
        for covered in tied:
            row(name, "five tied values", *summarise(covered), "")
    head("Design", "Gamma", "Learnt ranking", "Given priority", "The same, reversed", "Projection")
    for name in (name for name in arguments.designs if name in NULLS):
        (found,) = repeat(null_run, name, arguments)
        for gamma, rates in zip([GAMMA, 1][-found.shape[1] :], found.mean(axis=0), strict=True):
            row(name, gamma, *percent(rates))
