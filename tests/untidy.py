"""Clean trials for tests to spoil, and a way to hear what is then said."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from catebounds._data.reading import read_study


def people(n, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": random.integers(30, 80, n), "score": random.normal(size=n)})
    frame["t"] = random.integers(0, 2, n)
    return frame.assign(y=0.5 * frame.score + 0.3 * frame.t + random.normal(size=n))


def censored(n, seed=0):
    frame, random = people(n, seed).drop(columns="y"), np.random.default_rng([seed, 1])
    death, end = random.exponential(5 + 4 * frame.t), random.uniform(4, 9, n)
    return frame.assign(time=np.minimum(death, end), event=1 * (death <= end))


def study_of(frame, **roles):
    ends = {"time": "time", "event": "event"} if "event" in frame else {"outcome": "y"}
    given = dict.fromkeys(["propensity", "sample_weight", "groups"]) | {"treatment": "t"}
    study = read_study(frame, (), given | ends | roles, treated=None, missing="model")
    if "event" in frame:
        return replace(study, follow_up=(study.outcome, frame.event.to_numpy(np.int64)))
    return study


def said_by(call):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        call()
    return "\n".join(str(each.message) for each in said)
