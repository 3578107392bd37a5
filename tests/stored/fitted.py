"""Records a release's models, trees, scores and reports, with their answers.

Run it with that release installed: python -m stored.fitted NUMBER, from the folder tests
"""

import hashlib
import pickle
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import catebounds as cb
from stored.answers import Earlier, Refitted, calibration, flatten

ROLES = {"treatment": "t", "outcome": "y"}


def study(n=500):
    """The propensity and the outcome both bend, so that the automatic learner adds terms."""
    random = np.random.default_rng(2)
    frame = pd.DataFrame({"age": random.uniform(20, 70, n), "dose": random.normal(size=n)})
    frame["site"] = random.choice(["a", "b"], n)
    frame["t"] = (random.random(n) < expit(1.5 * np.sin(2 * frame.dose))) * 1
    frame["y"] = frame.t * (frame.age - 45) / 6 + frame.dose**2 + random.normal(size=n)
    return frame


def stored_objects():
    frame, rows = study(), np.arange(500)
    plain = cb.SharpCATE(["age"]).fit(frame, **ROLES)
    survey = {"groups": rows // 4, "sample_weight": 0.5 + rows % 2}
    arms = frame.assign(t=np.array(["none", "a", "b"])[frame.t * (1 + rows % 2)])
    several = cb.SharpCATE(["site"], missing="model")
    several.fit(arms.assign(y=arms.y.where(rows % 9 > 0)), **ROLES, control="none")
    rewards = np.column_stack([0 * frame.age, frame.age - 45])
    return [
        plain,
        cb.SharpCATE(["age", "dose"]).fit(frame.assign(y=frame.y > 1), **ROLES),
        cb.SharpCATE(["site"], target="treated").fit(frame, **ROLES, **survey),
        cb.SharpCATE(["age"]).fit(frame.assign(y=frame.y.clip(0)), **ROLES),
        several,
        cb.IntervalCATE(["age"], propensity_model="auto", outcome_model="auto").fit(frame, **ROLES),
        cb.policy_tree(plain, gamma=1.2, higher_is_better=True),
        cb.policy_tree(several, gamma=1.2, higher_is_better=True, cost={"a": 0.5}),
        cb.search_tree(frame[["age", "dose"]], rewards),
        plain.with_modifiers([]).scores(gamma=2),
        cb.report(plain.with_modifiers([]), gamma=1.5),
        *_survival_objects(frame),
        cb.SharpCATE("all").fit(_widened(frame), **ROLES),
        cb.targeting(plain, gamma=1.2, higher_is_better=True, cost=0.1),
        cb.targeting(plain, gamma=1.2, higher_is_better=True, priority="age"),
        cb.policy_tree(plain, gamma=1.2, higher_is_better=True, baseline="observed"),
        cb.datasets.make_main(20),
    ]


def _widened(frame):
    """With four numeric modifiers, the effect is learnt."""
    return frame.assign(u=np.sin(frame.index), v=np.cos(3 * frame.index))


def _survival_objects(frame):
    rows = np.arange(len(frame))
    roles = {"treatment": frame.t, "time": frame.y.abs().round(1), "event": rows % 3}
    times = cb.SurvivalCATE(horizon=2, target="treated")
    times.fit(frame[["age", "dose", "site"]], **roles, censored=0, groups=rows // 4)
    return [
        times,
        times.risk(1.5, cause=2).with_modifiers(["site"]),
        times.restricted_mean(1.5).with_modifiers(["age"]),
        times.curves([1, 2], gamma=[1, 2], by="site"),
    ]


def parts(stored):
    """Touch every part of a stored object, and give numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.CateboundsWarning)
        return _parts(stored)


def _ends(bounds):
    return np.r_[bounds.lower.ravel(), bounds.estimate, bounds.upper.ravel(), bounds.local_n]


def _digest(text):
    return list(hashlib.sha256(text.encode()).digest())


def _parts(stored):
    frame = study()
    if isinstance(stored, cb.SharpCATE | cb.IntervalCATE):
        return _model_parts(stored, frame[(frame.dose.abs() < 0.5) & (frame.age > 35)].head(4))
    if isinstance(stored, cb.PolicyTree):
        leaves = stored.to_frame("pandas")
        words = " ".join(map(str, [*stored.predict(frame), *leaves.rule, *leaves.decision]))
        return [_digest(words), _ends(stored.gain), leaves[["rows", "lower", "upper"]]]
    if isinstance(stored, cb.SurvivalCATE):
        mean = stored.restricted_mean(1).average_bounds(gamma=2, level=0.9)
        return [_ends(stored.curves([1, 2], gamma=[1, 2], cause=1)), _ends(mean)]
    if isinstance(stored, cb.Targeting):
        found = [stored.heterogeneity, stored.gain(), stored.gain(0.33), stored.groups(3)]
        return [stored.predict(frame, budget=0.3), *map(_ends, found)]
    if isinstance(stored, cb.Bounds):
        return [_ends(stored), *stored.at_risk.values(), *stored.standard_errors]
    if isinstance(stored, cb.datasets.Simulation):
        return [stored.outcome, _ends(stored.population_bounds([0.5], gamma=2))[:3]]
    if isinstance(stored, cb.RewardTree):
        return [stored.predict(frame), stored.reward, stored.n_leaves]
    if isinstance(stored, cb.Report):
        with tempfile.TemporaryDirectory() as folder:
            stored.save(Path(folder, "r.md"))
            text = Path(folder, "r.md").read_text(encoding="utf-8")
            figures = [len(file.read_bytes()) for file in sorted(Path(folder).glob("*/*.png"))]
        return [_digest(" ".join(stored.conclusions)), _digest(" ".join(text.split())), figures]
    return [stored.lower[:5], stored.upper[:5]]


def _breakdown(model, at, arm):
    gammas = model.breakdown_gamma(at, **arm)
    beyond = np.minimum(np.nan_to_num(1.002 * gammas, nan=1), 1e6)
    found = [model.bounds(at[k : k + 1], gamma=gamma, **arm) for k, gamma in enumerate(beyond)]
    return Earlier(gammas, np.array([each.lower[0] <= 0 <= each.upper[0] for each in found]))


def _model_parts(model, at):
    parts = [model.propensity_[:5], calibration(model)]
    if isinstance(model, cb.IntervalCATE):
        wide = model.average_bounds(gamma=2, level=0.9, n_bootstrap=40)
        # The bootstrap refits the propensity.
        error = wide.standard_errors.estimate[0]
        ends = [Refitted(wide.lower, atol=error), wide.estimate, Refitted(wide.upper, atol=error)]
        return [*parts, _ends(model.bounds(at, gamma=[1, 2])), *ends, wide.local_n]
    arm = {"arm": model.arms_[-1]}
    asked, rule = {"gamma": [1, 2], **arm}, {"gamma": 1.2, "higher_is_better": True}
    if len(model.effect_modifiers_) > 3:
        average = model.average_bounds(level=0.95, **asked)
        learnt = Refitted(_ends(model.bounds(_widened(at), **asked)), atol=0.5)  # half the noise
        return [*parts, _ends(average), learnt]
    found = [
        model.bounds(at, **asked),
        model.confidence_bounds(at, **asked),
        model.confidence_bounds(at, simultaneous=True, **asked),
        model.average_bounds(level=0.95, **asked),
        model.average_bounds(level=0.9, by="site", scale="mean", **asked),
        cb.policy_gain(model, np.where(study().age > 45, arm["arm"], model.arms_[0]), **rule),
    ]
    if len(model.effect_modifiers_) == 2:  # the binary outcome
        found += [
            model.average_bounds(level=0.9, scale=s, **asked) for s in ("ratio", "odds_ratio")
        ]
    parts += [_breakdown(model, at, arm), model.average_breakdown_gamma(level=0.9, **arm)]
    decisions = _digest(str(model.policy(at, **rule).tolist()))
    return [*parts, *map(_ends, found), model.scores(gamma=2).upper[:5], decisions]


if __name__ == "__main__":
    with Path(__file__).with_name(f"fitted_{int(sys.argv[1])}.pickle").open("xb") as file:
        pickle.dump([(each, flatten(parts(each))) for each in stored_objects()], file, protocol=4)
