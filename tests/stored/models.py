"""Writes a few small fitted models, with their answers, in the current pickle format.

Run it once for each new format version: python -m stored.models, from the folder tests
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import catebounds as cb
from catebounds._runtime.storage import FORMAT_VERSION
from stored.answers import calibration, flatten


def answers(model: object) -> list:
    """Touch every part of a stored model."""
    return flatten(parts(model))


def parts(model: object) -> list:
    if isinstance(model, cb.Scorer):
        found = model.predict(study())
        return [found.upper if isinstance(found, cb.Bounds) else found]
    if isinstance(model, cb.Benchmarks):
        return [model.gamma, model.outcome_share, model.lower, model.estimate_without]
    if isinstance(model, cb.TrialComparison):
        return [model.least_gamma, model.matching_gamma, model.sufficient_gamma]
    if isinstance(model, cb.PolicyTree):
        return [model.predict(study()), model.gain.lower, len(str(model))]
    if isinstance(model, cb.Targeting):
        return [model.predict(study(), budget=0.3), model.gain(0.3).lower, model.groups(2).upper]
    if isinstance(model, cb.SurvivalCATE):
        mean = model.restricted_mean(1).average_bounds(gamma=2, level=0.9)
        return [model.curves([0.5, 1], gamma=2, level=None).upper, mean.lower]
    if isinstance(model, cb.SharpCATE):
        asked = {"gamma": [1, 2], "arm": model.arms_[-1]}
        return [
            model.bounds(**asked).upper[:5],
            model.average_bounds(level=0.9, by="site", **asked).lower,
            calibration(model),
            model.propensity_[:5],
            model.bandwidth_,
        ]
    return [
        model.bounds(gamma=[1, 2]).upper[:5],
        model.breakdown_gamma()[:5],
        model.average_bounds(gamma=2).lower,
        calibration(model),
        model.propensity_[:5],
        *model.bandwidth_.values(),
    ]


def study() -> pd.DataFrame:
    random, n = np.random.default_rng(0), 120
    return pd.DataFrame(
        {
            "âge": random.uniform(20, 70, n),
            "site": random.choice(["a", "b"], n),
            "seen": pd.to_datetime(random.integers(0, 900, n), unit="D"),
            "t": random.integers(0, 2, n),
            "y": random.normal(size=n),
        }
    )


def fit_models() -> list:
    frame = study()
    n = len(frame)
    rich = cb.IntervalCATE(
        ["site", "âge"],
        bandwidth={0: np.array([40.0]), 1: 50},
        kernel="epanechnikov",
        support="data",
        balanced=True,
        target="treated",
        clip_propensity=0.4,
    )
    extras = {"sample_weight": 1 + np.arange(n) % 3, "groups": np.arange(n) // 2}
    roles = {"treatment": "t", "outcome": "y"}
    gaps = frame.assign(t=np.arange(n) % 3, y=frame.y.where(np.arange(n) % 10 > 0))
    helped = frame.assign(y=frame.y + 9 * frame.t * np.sign(frame["âge"] - 45))
    sharp = cb.SharpCATE(["âge"], bandwidth=12).fit(helped, **roles)
    survival = cb.SurvivalCATE(horizon=1)
    survival.fit(
        frame.iloc[:, :3], treatment=frame.t, time=frame.y.abs(), event=np.arange(n) % 4 > 0
    )
    rule = {"gamma": 1.2, "higher_is_better": True}
    return [
        survival,
        sharp.assuming(outcome_share=0.2),
        cb.SharpCATE(["site"], target="overlap").fit(frame, **roles),
        cb.benchmark(sharp, ["site"]),
        cb.compare_with_trial(sharp, (3, 0.5)),
        cb.targeting(sharp, price=2, **rule).scorer(budget=0.5),
        survival.risk(0.5).with_modifiers(["site"]),
        cb.targeting(sharp, **rule),
        cb.policy_tree(sharp, baseline="observed", min_leaf=10, **rule),
        cb.IntervalCATE(outcome_model="auto").fit(frame, **roles),
        sharp,
        cb.policy_tree(sharp, gamma=1.2, higher_is_better=True, min_leaf=10),
        cb.SharpCATE(["site"], missing="model").fit(gaps, **roles, **extras, control=0),
        cb.IntervalCATE(["âge"]).fit(frame, treatment="t", outcome="y"),
        rich.fit(frame, treatment="t", outcome="y", **extras),
        cb.IntervalCATE(["seen"], outcome_model="auto").fit(frame, treatment="t", outcome="y"),
    ]


if __name__ == "__main__":
    with Path(__file__).with_name(f"format_{FORMAT_VERSION}.pickle").open("xb") as file:
        pickle.dump([(model, answers(model)) for model in fit_models()], file, protocol=4)
