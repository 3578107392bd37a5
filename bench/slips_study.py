"""False alarms of the checks for slips on clean simulated studies, and what the checks cost.

python bench/slips_study.py [design ...] [--runs 1000]      false alarms at fit, by design
python bench/slips_study.py questions                       false alarms of by, terms and priority
python bench/slips_study.py cost                            CPU time at 100,000 rows by 20 columns
"""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import catebounds as cb
from catebounds._data import slips
from catebounds._data.per_row import read_per_row
from catebounds._data.reading import read_study
from catebounds._data.slips.codes import survivors_as_events
from catebounds._data.study import Study
from studies import head, read_arguments, repeat, row

CHECKS = {
    "codes": slips.outlying_spike,
    "outcome in X": slips.disguised_outcome,
    "follows treatment": slips.follows_treatment,
    "copies": slips.copied_rows,
    "repeated people": slips.repeated_people,
    "imputations": slips.stacked_copies,
    "start and stop": slips.start_and_stop_rows,
    "weights": slips.balancing_sample_weight,
    "survivors": lambda study: study.follow_up and survivors_as_events(study, study.outcome.max()),
}
OUTCOMES = ["continuous", "close baseline", "binary", "rare", "scale", "count", "cost"]
DESIGNS = [*OUTCOMES, "coarse", "survey", "clusters", "survival", "visits"]


def simulate(name: str, seed: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Draw 60 to 6,000 people, with covariates of the usual kinds and any degree of confounding."""
    random = np.random.default_rng([seed, DESIGNS.index(name)])
    n = int(60 * 100 ** random.random())
    X = pd.DataFrame(random.normal(size=(n, random.integers(1, 20)))).add_prefix("x")
    X["age"], X["sex"] = random.integers(18, 90, n), random.permutation(n) % 2
    X["earnings"] = np.round(random.lognormal(3, 1, n)) * (random.random(n) < 0.7)
    X["admissions"], X["rare"] = random.poisson(0.7, n), random.random(n) < 0.03
    X["region"] = pd.Categorical(random.integers(0, min(n // 10, 30), n).astype(str))
    X["bmi"] = np.where(random.random(n) < 0.1, np.nan, random.normal(26, 4, n).round(1))
    risk = X.x0 + (X.age - 54) / 20 + X.rare + 0.5 * (X.earnings == 0)
    roles: dict[str, Any] = dict.fromkeys(["propensity", "sample_weight", "groups"])
    chance = expit(random.uniform(0, 1.2) * risk + random.uniform(-1.5, 0.5))
    t, noise = random.random(n) < chance, random.normal(size=n)
    if name == "clusters":
        roles["groups"] = site = np.arange(n) // random.integers(2, n // 20 + 2)
        X["size"], t = random.normal(size=n)[site], random.permutation(site.max() + 1)[site] % 2
        noise += random.normal(size=n)[site]
    if name == "survey":
        leaning = random.uniform(-1, 1) * X.x0 + random.uniform(-2, 2) * (X.age > 60)
        roles["sample_weight"] = np.exp(leaning + random.uniform(0, 1) * random.normal(size=n))
    baseline = X.x0
    if name == "coarse":
        X = X[["age", "sex", "rare"]].assign(age=X.age // random.integers(1, 20))
    signal = random.uniform(0, 2) * risk + 0.5 * t
    roles["treatment"], y = t, signal + noise
    if name in ("survival", "visits"):
        X["entry"] = random.uniform(0, 3, n)
        death = random.weibull(random.uniform(0.7, 3), n) * np.exp(
            random.uniform(1, 3) - signal / 3
        )
        end = 6 - X.entry
        if name == "visits":
            death, end = np.ceil(death), np.ceil(end)
        return X, roles | {"time": np.minimum(death, end), "event": death <= end}
    outcomes = {
        "close baseline": baseline + 0.14 * noise + 0.1 * t,  # a correlation of 0.99
        "binary": y > 0,
        "coarse": y > 1,
        "rare": y > np.quantile(y, 0.97),
        "scale": np.clip(np.round(y + 3), 1, random.choice([4, 5, 7, 10])),
        "count": random.poisson(np.exp(np.minimum(y, 8) / 2 - 1)),
        "cost": np.round(np.exp(y)) * (random.random(n) < 0.5),
    }
    return X, roles | {"outcome": outcomes.get(name, y)}


def study_of(X: pd.DataFrame, roles: dict[str, Any]) -> Study:
    study = read_study(X, (), roles, treated=None, missing="model")
    if "event" in roles:
        return replace(study, follow_up=(study.outcome, np.asarray(roles["event"], np.int64)))
    return study


def at_fit(name: str, seed: int) -> list[bool]:
    study = study_of(*simulate(name, seed))
    return [bool(check(study)) for check in CHECKS.values()]


def in_questions(modifiers: str, seed: int) -> list[bool]:
    """Ask with values that follow from the covariates, some of them in the true effect's order."""
    random = np.random.default_rng(seed)
    n = int(200 * 10 ** random.random())
    X, t = pd.DataFrame(random.normal(size=(n, 5)), columns=list("abcde")), random.random(n) < 0.5
    y = 3 * X.c + t * random.uniform(0, 2) * (X.a + X.b) + random.normal(size=n)
    fit = cb.SharpCATE(list(modifiers), n_repeats=1).fit(X, treatment=t, outcome=y)._fit()
    read, alarms = partial(read_per_row, fit.study, argument="by", answers=fit.answers(1)), []
    for values in (pd.qcut(X.a, 4), X.c.rank(), X.a + X.b, pd.qcut(X.a + X.b, 3), X.a + X.b > 0):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            read(values)
        alarms.append(bool(said))
    return alarms


def seconds(call: Callable[[], object]) -> float:
    def once() -> float:
        start = time.process_time()
        call()
        return time.process_time() - start

    return min(once() for _ in range(3))


def cost() -> None:
    random, n = np.random.default_rng(0), 100_000
    X = pd.DataFrame(random.normal(size=(n, 20))).add_prefix("x")
    X = X.assign(x1=random.integers(18, 90, n), x2=X.x2 > 0, x3=X.x3.round(1), x4=X.x4 > 1)
    t = random.random(n) < expit(X.x0)
    plain = {"treatment": t, "outcome": X.x0 + t + random.normal(size=n)}
    death, end = random.exponential(4 + 4 * t), random.uniform(3, 8, n)
    times = {"treatment": t, "time": np.minimum(death, end), "event": death <= end}
    weighted = plain | {"sample_weight": random.uniform(1, 3, n)}
    head("Estimator", "fit, ms", "Checks, ms", "Share")
    for name, model, roles in (
        ("SharpCATE", cb.SharpCATE(n_threads=1), plain),
        ("SharpCATE, weighted", cb.SharpCATE(n_threads=1), weighted),
        ("SurvivalCATE", cb.SurvivalCATE(horizon=3, n_threads=1), times),
        ("IntervalCATE", cb.IntervalCATE(["x0"], n_threads=1), plain),
    ):
        whole = seconds(partial(model.fit, X, **roles))
        checks = seconds(partial(slips.find_slips, model._fit().study))
        row(name, f"{1000 * whole:.0f}", f"{1000 * checks:.0f}", f"{checks / whole:.1%}")


def main() -> None:
    arguments = read_arguments(__doc__, DESIGNS, runs=1000)
    if arguments.designs == ["cost"]:
        cost()
    elif arguments.designs == ["questions"]:
        head("Modifiers", "Bands of a", "Rank of c", "a + b", "Bands of a + b", "a + b > 0")
        for name in ("a", "ab", "abd"):
            row(name, *(f"{each.mean():.1%}" for each in repeat(in_questions, name, arguments)))
    else:
        head("Design", *CHECKS)
        for name in arguments.designs:
            row(name, *(f"{each.mean():.1%}" for each in repeat(at_fit, name, arguments)))


if __name__ == "__main__":
    main()
