"""Seeded data, as the keyword arguments that the package takes."""

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from scipy.stats import norm

import catebounds as cb

KERNELS = ["gaussian", "uniform", "epanechnikov"]
TARGETS = ["all", "treated", "control"]
GAMMAS = [1, 1.5, 20, 1000]


def one_arm(n=300, d=1, seed=0):
    random = np.random.default_rng(seed)
    x = random.uniform(-2, 2, (n, d))
    return {
        "X": x,
        "outcome": np.sin(2 * x[:, 0]) + random.normal(size=n),
        "propensity": random.uniform(0.05, 0.95, n),
    }


def two_arms(n=400, d=1, seed=0):
    """The propensity is correct, the noise is unit normal, and the effect is 1 + x0."""
    random = np.random.default_rng(seed)
    x = random.uniform(-2, 2, (n, d))
    propensity = expit(0.75 * x[:, 0] + 0.5)
    treatment = random.random(n) < propensity
    outcome = np.sin(x[:, 0]) + treatment * (1 + x[:, 0]) + random.normal(size=n)
    return {"X": x, "treatment": treatment, "outcome": outcome, "propensity": propensity}


def points(m=7, d=1):
    return np.random.default_rng(99).uniform(-1.5, 1.5, (m, d))


def cohort(n=600, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": random.integers(20, 70, n),
            "income": random.normal(30_000, 8_000, n).round(),
            "region": random.choice(["east", "north", "west"], n),
        }
    )
    score = (frame.age - 45) / 25 + (frame.region == "east") - 0.4
    frame["t"] = (random.random(n) < expit(score)).astype(int)
    frame["y"] = frame.t * (frame.age - 40) / 10 + frame.income / 2e4 + random.normal(size=n)
    return frame


def fit_cohort(frame=None, modifiers=("age",), bandwidth=8, fit=None, **options):
    model = cb.IntervalCATE(modifiers, bandwidth=bandwidth, **options)
    roles = {"treatment": "t", "outcome": "y", **(fit or {})}
    return model.fit(cohort() if frame is None else frame, **roles)


AGES = [30, 45, 60]


def sharp(frame=None, modifiers=(), fit=None, **options):
    roles = {"treatment": "t", "outcome": "y", **(fit or {})}
    return cb.SharpCATE(modifiers, **options).fit(cohort() if frame is None else frame, **roles)


def three_arms(n=3000, seed=0):
    """The arms' effects over usual care are x and 1, with unit normal noise."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": random.uniform(-2, 2, n), "z": random.normal(size=n)})
    chances = softmax(np.column_stack([0 * frame.z, 0.5 * frame.z, -0.4 * frame.x]), axis=1)
    codes = (random.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    frame["t"] = np.array(["usual", "drug", "surgery"])[codes]
    frame["y"] = frame.z + np.choose(codes, [0, frame.x, 1]) + random.normal(size=n)
    return frame, pd.DataFrame(chances, columns=["usual", "drug", "surgery"])


def normal_reach(gamma):
    """How far Gamma moves the mean of unit normal outcomes, among the other arms' rows."""
    return (gamma - 1 / gamma) * norm.pdf(norm.ppf(1 / (1 + gamma)))
