"""One population, sampled under any combination of options, with its sharp bounds.

Clusters share noise through a normal copula, and the survey is weighted back, so neither changes
the population. Nothing is hidden, so at Gamma = 1 the bounds are the true values.
"""

from functools import cache
from itertools import combinations, product

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri, softmax
from scipy.stats import norm, qmc

ROWS, CLUSTERS, HORIZON = 1800, 60, 1.0
OPTIONS = {
    "outcome": ["continuous", "binary", "mass at zero", "censored"],
    "target": ["all", "treated", "control"],
    "arms": [2, 3],
    "clusters": ["none", "plain", "also a covariate"],
    "weights": [False, True],
    "missing": [False, True],
    "n_repeats": [1, 2],
}


def covering_array() -> list[dict]:
    """Choose studies greedily, until every possible pair of options is in one."""
    every = [dict(zip(OPTIONS, values, strict=True)) for values in product(*OPTIONS.values())]
    every = [options for options in every if options["arms"] == 2 or options["target"] == "all"]
    pairs = [set(combinations(options.items(), 2)) for options in every]
    left, chosen = set().union(*pairs), []
    while left:
        best = max(range(len(every)), key=lambda k: len(pairs[k] & left))
        chosen.append(every[best])
        left -= pairs[best]
    return chosen


def chances(people: pd.DataFrame, arms: int) -> np.ndarray:
    return softmax([0 * people.z, 0.5 * people.z, -0.4 * people.x][:arms], axis=0)


def index(people: pd.DataFrame, arm: np.ndarray | int) -> np.ndarray:
    return np.array(0.5 * people.z + (arm > 0) * (0.4 + 0.5 * people.x + 0.3 * people.kind))


def draw(options: dict, seed: int) -> tuple[pd.DataFrame, dict]:
    """Give the covariates, and the other arguments of `fit`."""
    random, n, kind = np.random.default_rng(seed), ROWS, options["outcome"]
    groups, roles = np.arange(n) % CLUSTERS, {}
    people = pd.DataFrame({"x": random.uniform(-1, 1, n), "z": random.normal(size=n)})
    people["kind"], people["other"] = random.integers(0, 2, n), random.normal(size=n)
    if options["weights"]:  # those with z > 0 are taken at three times the rate
        people["z"] = people.z.abs() * np.where(random.random(n) < 0.75, 1, -1)
        roles["sample_weight"] = np.where(people.z > 0, 2 / 3, 2)

    def uniform(arm: np.ndarray | int = 0) -> np.ndarray:
        # A cluster that is a covariate must add nothing, or the bounds given it would differ.
        shared = 0.2 if options["clusters"] == "plain" else 0
        noise = shared**0.5 * random.normal(size=(CLUSTERS, 3))[groups, arm]
        return ndtr(noise + (1 - shared) ** 0.5 * random.normal(size=n))

    t = (uniform() > chances(people, options["arms"]).cumsum(axis=0)[:-1]).sum(axis=0)
    u, mean = uniform(t), index(people, t)
    if kind == "censored":  # the chance of surviving to the horizon is the binary outcome's risk
        time = HORIZON * np.log(u) / np.log(expit(mean))
        end = random.exponential(2.5 * np.exp(-0.4 * people.z))
        roles |= {"time": np.minimum(time, end), "event": time <= end}
    elif kind == "continuous":
        roles["outcome"] = 10 + mean + ndtri(u)
    else:
        excess = np.log(expit(mean) / u)  # exponential, where it is positive
        roles["outcome"] = 1.0 * (excess > 0) if kind == "binary" else np.maximum(excess, 0)
    if options["missing"]:
        people["other"] = people.other.where(random.random(n) < 0.8)
        if kind != "censored":
            roles["outcome"][random.random(n) > expit(1.5 + (t - 0.5) * people.z)] = np.nan
    if options["clusters"] != "none":
        roles["groups"] = groups
    if options["clusters"] == "also a covariate":
        people["site"] = pd.Categorical(groups.astype(str))
    return people, roles | {"treatment": t, "control": 0}


@cache
def population() -> pd.DataFrame:
    u = qmc.Sobol(3, seed=0).random(2**16)
    return pd.DataFrame({"x": 2 * u[:, 0] - 1, "z": ndtri(u[:, 1]), "kind": 1 * (u[:, 2] < 0.5)})


def unobserved_mean(people: pd.DataFrame, kind: str, arm: int, tilt: float) -> np.ndarray:
    """Bound the arm's mean outcome among those who had another: above, or at 1 / Gamma below."""
    tail, mean = 1 / (1 + tilt), index(people, arm)
    if kind == "continuous":
        return 10 + mean + (tilt - 1 / tilt) * norm.pdf(ndtri(tail))
    mean = expit(mean)
    moment = np.minimum(mean, tail)
    if kind == "mass at zero":
        moment = np.where(mean > tail, tail * (1 + np.log(mean / tail)), mean)
    return mean / tilt + (tilt - 1 / tilt) * moment


def arm_bound(people: pd.DataFrame, options: dict, arm: int, tilt: float) -> np.ndarray:
    """Give each person's bound on an arm's mean, times their chance of being in the target."""
    own, target = chances(people, options["arms"])[arm], options["target"]
    seen = own * unobserved_mean(people, options["outcome"], arm, 1)
    unseen = (1 - own) * unobserved_mean(people, options["outcome"], arm, tilt)
    if target == "all":
        return seen + unseen
    return seen if (target == "treated") == (arm == 1) else unseen


def in_target(people: pd.DataFrame, options: dict) -> np.ndarray:
    if options["target"] == "all":
        return np.ones(len(people))
    return chances(people, 2)[int(options["target"] == "treated")]
