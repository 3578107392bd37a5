"""Sizes scorers from a million rows, and times them against a default LightGBM model.

All times are CPU time on one thread. Usage: python bench/scorer_speed.py [ROWS]
"""

import pickle
import sys
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor

import catebounds as cb
from studies import head, row


def people(n: int, random: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(random.normal(size=(n, 10))).add_prefix("x")


def seconds(call: Callable[[], object], calls: int) -> float:
    """Give the best of several rounds, or the one round of a slow call."""
    rounds = []
    for _ in range(1 if calls == 1 else 5):
        start = time.process_time()
        for _ in range(calls):
            call()
        rounds.append((time.process_time() - start) / calls)
    return min(rounds)


if __name__ == "__main__":
    random, n = np.random.default_rng(0), int(sys.argv[1]) if sys.argv[1:] else 1_000_000
    X, new, t = people(n, random), people(1_000_000, random), random.random(n) < 0.5
    y = X.x0 + t * (X.x1 + np.sin(2 * X.x2) + (X.x3 > 0) * X.x4) + random.normal(size=n)
    model = cb.SharpCATE("all", n_threads=1).fit(X, treatment=t, outcome=y, propensity=0.5)
    ranking = cb.targeting(model, gamma=1.5, higher_is_better=True)
    scorers = {"A ranking": ranking.scorer(budget=0.2), "Bounds at 1.5": model.scorer(gamma=1.5)}
    rival = LGBMRegressor(n_jobs=1, verbose=-1).fit(X[:100_000].to_numpy(), y[:100_000])
    booster, one = partial(rival.booster_.predict, num_threads=1), new[:1].to_numpy()

    head("Model", "Pickle, kB", "A million people, s", "One person, microseconds")
    calls = {name: (s, s.predict, new.iloc[0].to_dict()) for name, s in scorers.items()}
    calls["LGBMRegressor, from an array"] = rival, rival.predict, one
    calls["Its Booster, from an array"] = rival.booster_, booster, one
    for name, (stored, predict, person) in calls.items():
        many, single = seconds(partial(predict, new), 1), seconds(partial(predict, person), 200)
        row(name, f"{len(pickle.dumps(stored)) / 1000:.0f}", f"{many:.2f}", f"{1e6 * single:.0f}")
