"""Trials that fit in milliseconds."""

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression

import catebounds as cb

BETTER = {"gamma": 1, "higher_is_better": True}


def quick(X, t, y, modifiers=(), missing="raise", **roles):
    options = {"propensity_model": None, "outcome_model": LinearRegression(), "n_repeats": 1}
    model = cb.SharpCATE(modifiers, missing=missing, bandwidth=0.5, **options)
    return model.fit(X, treatment=t, outcome=y, **roles)


def draw(seed, n=600, arms=2):
    """Give three normal covariates, an arm at random, and unit normal noise."""
    random = np.random.default_rng(seed)
    X = pd.DataFrame(random.normal(size=(n, 3)), columns=list("abc"))
    return X, random.integers(0, arms, n), random.normal(size=n)
