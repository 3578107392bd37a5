"""Options drawn together. Every answer is finite or explained, and ignores how the data came."""

import pickle
import warnings

import numpy as np
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import catebounds as cb

ROWS = 480
ARMS = (["none", "drug", "diet"], ["z usual", "b", "a"])


@st.composite
def options(draw):
    chosen = {
        "seed": draw(st.integers(0, 10**6)),
        "outcome": draw(st.sampled_from(["continuous", "binary", "zeros", "ordinal", "censored"])),
        "clusters": draw(st.sampled_from([None, "plain", "a covariate", "treated"])),
        "weights": draw(st.booleans()),
        "missing": draw(st.booleans()),
        "arms": draw(st.sampled_from([2, 3])),
        "scale": draw(st.sampled_from(["difference", "ratio", "mean"])),
        "modifiers": draw(st.sampled_from([["x"], ["kind"], ["x", "z", "kind"], "learnt"])),
        "n_repeats": draw(st.sampled_from([1, 2])),
        "baseline": draw(st.sampled_from(["default", "observed"])),
    }
    targets = ["all", "treated", "control"] if chosen["arms"] == 2 else ["all"]
    chosen["target"] = draw(st.sampled_from(targets))
    return chosen | {"outcome_share": draw(st.sampled_from([1, 0.2]))}


def study(chosen):
    random, n = np.random.default_rng(chosen["seed"]), ROWS
    frame = pd.DataFrame({"x": random.uniform(-1, 1, n), "z": random.normal(size=n)})
    frame["kind"], frame["other"] = random.integers(0, 3, n), random.normal(size=n)
    frame["site"], frame["w"] = np.arange(n) % 24, random.uniform(0.3, 3, n)
    frame["t"] = (random.random(n) < expit(0.4 * frame.z + 0.3)) * random.integers(
        1, chosen["arms"], n
    )
    if chosen["clusters"] == "treated":
        frame["t"] = frame.site % chosen["arms"]
    y = 0.5 * frame.z + (frame.t > 0) * (0.5 + frame.x) + random.normal(size=n)
    y += 0.3 * random.normal(size=24)[frame.site]
    kinds = {"binary": 1.0 * (y > 0), "zeros": y.clip(0), "ordinal": y.round().clip(-1, 2) + 2}
    frame["y"] = kinds.get(chosen["outcome"], np.exp(y / 2))
    frame["event"] = random.random(n) < 0.7
    if chosen["missing"]:
        frame["other"] = frame.other.where(random.random(n) < 0.8)
        if chosen["outcome"] != "censored":
            frame["y"] = frame.y.where(random.random(n) < 0.85)
    return frame


def fit(frame, chosen, disguised):
    """Disguised, the rows and columns are reordered, and labels and units are changed."""
    unit = 1000.0 if disguised and chosen["outcome"] != "binary" else 1.0
    frame = frame.assign(t=np.array(ARMS[disguised])[frame.t], y=unit * frame.y)
    frame["kind"] = np.array(list("cab" if disguised else "abc"))[frame.kind]
    frame["site"] = [f"s{k}" for k in ((7 * frame.site + 3) % 24 if disguised else frame.site)]
    if disguised:
        frame = frame.assign(w=frame.w / 777, other=50 * frame.other + 3)
        frame = frame.sample(frac=1, random_state=0)[frame.columns[::-1]]
    hidden = ["t", "y", "w", "event"] + ["site"] * (chosen["clusters"] != "a covariate")
    roles = {"treatment": frame.t, "control": ARMS[disguised][0]}
    roles["groups"] = frame.site if chosen["clusters"] else None
    roles["sample_weight"] = frame.w if chosen["weights"] else None
    asked = {name: chosen[name] for name in ("target", "n_repeats", "outcome_share")}
    asked["missing"] = "model" if chosen["missing"] else "raise"
    modifiers = chosen["modifiers"]
    if modifiers == "learnt":
        modifiers, asked["effect_model"] = ["x", "z", "kind"], LinearRegression()
    X = frame.drop(columns=hidden)
    if chosen["outcome"] != "censored":
        return cb.SharpCATE(modifiers, **asked).fit(X, outcome=frame.y, **roles), frame, unit
    survival = cb.SurvivalCATE(modifiers, horizon=unit, **asked)
    return (
        survival.fit(X, time=frame.y, event=frame.event, **roles).restricted_mean(unit),
        frame,
        unit,
    )


def answers(frame, chosen, disguised):
    """Ask every question, and give the numbers in the outcome's first units."""
    model, frame, unit = fit(frame, chosen, disguised)
    if disguised:
        model = pickle.loads(pickle.dumps(model))
    control, arm = ARMS[disguised][:2]
    at, is_ratio = frame.loc[[0, 1, 2]], chosen["scale"] == "ratio"
    asked = {"arm": arm, "scale": chosen["scale"]}
    rule = {"gamma": 1.3, "higher_is_better": True, "cost": 0.05 * unit}
    value = {"value": 0.9 * (1 if is_ratio else unit)}
    scaled = [
        model.average_bounds(gamma=[1, 2], level=0.9, **asked),
        model.average_bounds(gamma=2, level=0.9, by=frame.x > 0, **asked),
        model.bounds(at, gamma=[1, 2], **asked),
    ]
    if chosen["modifiers"] != "learnt":
        scaled.append(model.confidence_bounds(at, gamma=2, simultaneous=True, **asked))
    tree = cb.policy_tree(model, baseline=chosen["baseline"], depth=1, features=["x", "z"], **rule)
    ranking = cb.targeting(model, priority="x", arm=arm, **rule)
    policy = np.where(frame.x > 0, arm, control)
    plain = [
        cb.policy_gain(model, policy, baseline=chosen["baseline"], **rule),
        cb.best_linear_projection(model, ["x", "z"], gamma=1.3, arm=arm),
        *(tree.gain, ranking.gain([0.2, 0.6]), ranking.groups(2), ranking.heterogeneity),
    ]
    found = {
        f"bounds {k}": np.r_[b.lower.ravel(), b.estimate, b.upper.ravel()]
        / (1 if is_ratio and k < len(scaled) else unit)
        for k, b in enumerate([*scaled, *plain])
    }
    marks = cb.benchmark(model, ["z", "kind"], arm=arm)
    moves = np.r_[marks.lower, marks.upper, marks.estimate_without] / unit
    found["benchmarks"] = np.r_[marks.gamma, marks.outcome_share, moves]
    decisions = model.policy(at, level=None, **rule)
    found["policy"] = [ARMS[disguised].index(d) if chosen["arms"] > 2 else d for d in decisions]
    # No Gamma may be enough, which is no fault.
    found["breakdown"] = 1 / model.average_breakdown_gamma(level=0.9, **asked, **value)
    return found


@settings(max_examples=16, phases=[Phase.generate])
@given(options())
def test_every_answer_is_explained_and_ignores_order_labels_and_units(chosen):
    frame = study(chosen)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", cb.CateboundsWarning)
        first, second = (answers(frame, chosen, disguised) for disguised in (False, True))
    words = " ".join(str(each.message) for each in said)
    for name, values in first.items():
        assert not np.isnan(values).any() or "are NaN" in words, name
        assert not np.isinf(values).any() or "unbounded" in words, name
        np.testing.assert_allclose(second[name], values, rtol=1e-6, atol=1e-7, err_msg=name)
