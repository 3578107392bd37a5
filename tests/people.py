"""A study whose effect varies with a, b and the region, with unit normal noise."""

import numpy as np
import pandas as pd
from scipy.special import expit

import catebounds as cb

COVARIATES = ["a", "b", "c", "d", "region"]


def effect(frame):
    return (0.5 + frame.a + 0.5 * frame.b + (frame.region == "west")).to_numpy()


def people(n=1500, seed=0, varies=True):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.uniform(-1, 1, (n, 4)), columns=COVARIATES[:4])
    frame["region"] = random.choice(["east", "north", "west"], n)
    frame["t"] = (random.random(n) < expit(0.8 * frame.a - 0.5 * frame.b)).astype(int)
    frame["y"] = frame.a + frame.t * (effect(frame) if varies else 0.5) + random.normal(size=n)
    return frame


def fitted(frame=None, modifiers=(), fit=None, **options):
    roles = {"treatment": "t", "outcome": "y", **(fit or {})}
    model = cb.SharpCATE(modifiers, n_repeats=1, **options)
    return model.fit(people() if frame is None else frame, **roles)


def effect_scores(model, gamma, arm=1):
    lower, upper = model.scores(gamma=gamma)
    return lower[:, arm] - upper[:, 0], upper[:, arm] - lower[:, 0]


def ends(bounds):
    return np.array([bounds.lower, bounds.upper])


def jackknife(statistic, n):
    """Give the standard error of statistic(weights), from its numerical influence values."""
    step, base = 1e-5, statistic(np.ones(n))
    moves = np.array([statistic(np.ones(n) + step * row) - base for row in np.eye(n)]) / step
    return np.sqrt((moves**2).sum(axis=0))
