"""Censored data, and textbook estimates to compare with."""

import numpy as np
import pandas as pd
from scipy.special import expit


def cohort(rows=600, seed=0, causes=1, whole=False, censoring=0.12):
    """Weibull times, where treatment, the events and censoring all depend on the covariates."""
    random = np.random.default_rng(seed)
    x = random.uniform(-1, 1, (rows, 3))
    treated = 1 * (random.random(rows) < expit(0.8 * x[:, 0] - 0.5 * x[:, 1]))
    factors = [
        np.exp(0.8 * x[:, 0] + 0.5 * x[:, 2] - treated * (0.5 + 0.5 * x[:, 1])),
        0.54 * np.exp(0.5 * x[:, 1]),
    ]
    times = [random.exponential(size=rows) / (censoring * np.exp(x[:, 0] + 0.4 * treated))]
    times += [5 * (random.exponential(size=rows) / f) ** (1 / 1.3) for f in factors[:causes]]
    time = np.min(times, axis=0)
    columns = {"time": np.floor(time) if whole else time, "event": np.argmin(times, axis=0)}
    return pd.DataFrame(x, columns=["a", "b", "c"]).assign(treated=treated, **columns)


ROLES = {"treatment": "treated", "time": "time", "event": "event", "censored": 0}


def aalen_johansen(time, event, at, cause=None, weight=None):
    """Give the risk of a cause by each time. That of any event is 1 less Kaplan and Meier's."""
    time, event = np.asarray(time), np.asarray(event)
    weight = np.ones(len(time)) if weight is None else np.asarray(weight)
    alive, risk = 1.0, np.zeros(len(at))
    for t in np.unique(time[event > 0]):
        at_risk, now = weight[time >= t].sum(), (time == t) & (event > 0)
        counted = now if cause is None else now & (event == cause)
        risk += (np.asarray(at) >= t) * alive * weight[counted].sum() / at_risk
        alive *= 1 - weight[now].sum() / at_risk
    return risk
