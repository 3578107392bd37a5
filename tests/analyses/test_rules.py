import copy
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import catebounds as cb
from catebounds._analyses.rules.learning import Grower
from catebounds._analyses.rules.thresholds import roundest
from reference import pair
from samples import cohort, fit_cohort, normal_reach, sharp, three_arms

GOOD = {"gamma": 1.3, "higher_is_better": True}


def trial(effect, n=4000, seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {"age": random.uniform(20, 80, n), "site": random.choice(list("abcde"), n)}
    )
    frame["seen"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(0, 700, n), "D")
    frame["t"] = random.random(n) < 0.5
    return frame.assign(y=frame.t * effect(frame) + random.normal(size=n))


def helped(frame):
    return (frame.age > 50) & frame.site.isin(["b", "d"])


@pytest.fixture(scope="module")
def model():
    return sharp(trial(lambda frame: np.where(helped(frame), 3, -1.5)))


def test_a_gain_is_the_mean_of_the_scores_that_the_policy_moves(model):
    frame, (lower, upper) = trial(helped), model.scores(gamma=2)
    policy, default = helped(frame), np.where(frame.age > 70, 0.5, 0)
    change, least, most = policy - default, lower[:, 1] - upper[:, 0], upper[:, 1] - lower[:, 0]
    rule = {"gamma": 2, "default": default, "cost": 0.2, "level": None}
    expected = [
        np.mean(change * (np.where(change > 0, a, b) - 0.2))
        for a, b in ((least, most), (most, least))
    ]
    found = cb.policy_gain(model, policy, higher_is_better=True, **rule)
    np.testing.assert_allclose(pair(found)[:, 0], expected, atol=1e-10)
    reverse = cb.policy_gain(model, policy, higher_is_better=False, **rule | {"cost": -0.2})
    np.testing.assert_allclose(pair(reverse), -pair(found)[::-1], atol=1e-10)


def test_gains_at_the_extremes(model):
    everyone = cb.policy_gain(model, 1, gamma=[1, 2], higher_is_better=True)
    np.testing.assert_allclose(
        pair(everyone), pair(model.average_bounds(gamma=[1, 2], level=0.95)), atol=1e-9
    )
    assert pair(cb.policy_gain(model, 0, **GOOD)).tolist() == [[0], [0]]


def test_the_tree_finds_the_rule_in_the_users_own_terms(model):
    tree, people = cb.policy_tree(model, **GOOD), trial(helped, seed=1)
    assert tree.assured
    assert np.mean(tree.predict(people[["site", "age"]]) == helped(people)) > 0.99
    table = tree.to_frame()
    assert set(table.rule[table.decision == 1].item().split(" and ")) == {
        "age > 50",
        "site in {b, d}",
    }
    assert (table.rows.sum(), table.held_out.sum()) == (4000, 2000)
    assert tree.gain.lower[0] < 0.2 * (3 - normal_reach(1.3)) < tree.gain.upper[0]
    assert re.search(r"if .*: treat \(\d+ rows, gain 2", repr(tree))


def with_noise(model, rows):
    """Give the model with these rows' outcomes, and so their scores, swamped by noise."""
    fit, other = model._fit(), copy.copy(model)
    outcome = fit.study.outcome.copy()
    outcome[rows] += 100 * np.random.default_rng(0).normal(size=len(rows))
    other._fit_ = replace(fit, study=replace(fit.study, outcome=outcome))
    other._fit_.sampling.halves = fit.sampling.halves
    return other


def test_the_gain_comes_from_rows_that_the_search_never_saw(model):
    learning, held = model._fit().sampling.halves()
    assert sorted([*learning, *held]) == list(range(4000))
    tree, scores = cb.policy_tree(model, **GOOD), model.scores(gamma=1).lower
    gains = tree.predict(trial(helped)) * (scores[:, 1] - scores[:, 0])
    assert tree.gain.estimate[0] == pytest.approx(gains[held].mean(), abs=1e-10)
    leaves = tree.to_frame()
    assert leaves.estimate @ leaves.held_out == pytest.approx(gains[held].sum())
    assert cb.policy_tree(with_noise(model, held), **GOOD)._rule == tree._rule
    assert cb.policy_tree(with_noise(model, learning), **GOOD)._rule != tree._rule


def test_clusters_fall_wholly_in_one_half_and_one_fold(monkeypatch):
    groups = np.arange(630) // 14
    model, searched = sharp(cohort(630), fit={"groups": groups}), []
    learning, grow = model._fit().sampling.halves()[0], Grower.grow

    def watched(grower, rows, execution):
        searched.append(np.bincount(groups[learning[rows]]))
        return grow(grower, rows, execution)

    monkeypatch.setattr(Grower, "grow", watched)
    assert cb.policy_tree(model, **GOOD).to_frame().held_out.sum() == 22 * 14
    assert set(np.concatenate(searched)) == {0, 14}
    assert sorted(sizes.sum() // 14 for sizes in searched) == [18, 18, 18, 19, 19, 23]


def test_where_treatment_slightly_harms_the_default_stays():
    frame = trial(lambda frame: -0.05, 1500).drop(columns="seen").round({"age": -1})
    tree = cb.policy_tree(sharp(frame), gamma=1, higher_is_better=True, depth=3)
    assert not tree.assured
    assert not tree.predict(frame).any()
    assert not tree.to_frame().decision.any()
    assert repr(tree).startswith("Not assured")


def test_a_gain_that_may_be_nothing_is_not_assured_and_keeps_the_default():
    frame = trial(lambda frame: 0.2, 600)
    tree = cb.policy_tree(sharp(frame), gamma=1, higher_is_better=True, level=0.9999)
    assert tree.gain.lower[0] < 0 < tree.gain.estimate[0]
    assert tree.to_frame().proposed.all()
    assert not tree.assured
    assert not tree.predict(frame).any()


def test_the_search_leaves_out_those_whose_gain_confounding_could_explain():
    frame = trial(lambda frame: np.where(frame.age > 50, 4, 0.4), 2000)
    tree = cb.policy_tree(sharp(frame), gamma=5, higher_is_better=True)
    assert 0.4 < normal_reach(5) < 4
    assert np.mean(tree.predict(frame) == (frame.age > 50)) > 0.97


def test_features_costs_defaults_and_leaf_sizes_are_obeyed(model):
    frame = trial(helped)
    assert "site" not in repr(cb.policy_tree(model, **GOOD, features=["age", "seen"], default=1))
    assert not cb.policy_tree(model, **GOOD, cost=4).predict(frame).any()
    assert cb.policy_tree(model, **GOOD, cost=-3).predict(frame).all()
    table = cb.policy_tree(model, **GOOD, min_leaf=500).to_frame()
    assert (table.rows - table.held_out).min() >= 500
    withheld = cb.policy_tree(model, gamma=1.3, higher_is_better=False, default=1)
    assert np.mean(withheld.predict(frame) != helped(frame)) > 0.99


def test_dates_missing_values_and_weights_make_rules():
    frame = trial(lambda frame: np.where(frame.seen > "2021-01-01", 2, -2))
    assert re.search(
        r"seen <= 202(0-12|1-01)-\d\d:", repr(cb.policy_tree(sharp(frame), **GOOD, depth=1))
    )
    frame = trial(lambda frame: np.where(frame.index % 3 == 0, 2, -2))
    frame["age"] = frame.age.mask(frame.index % 3 == 0)
    tree = cb.policy_tree(sharp(frame, missing="model"), **GOOD, depth=1)
    assert "age is missing: treat" in repr(tree)
    assert tree.predict({"age": [np.nan, 30]}).tolist() == [1, 0]
    frame = trial(lambda frame: np.where(frame.site == "a", 3, -1))
    heavy = sharp(frame, fit={"sample_weight": np.where(frame.site == "a", 4, 0.25)})
    assert cb.policy_tree(heavy, **GOOD, features=["age"]).predict(frame).mean() > 0.95


def test_several_arms_give_labels():
    model = sharp(three_arms(6000)[0], fit={"control": "usual"})
    tree = cb.policy_tree(model, gamma=1.1, higher_is_better=True, depth=1)
    assert tree.predict({"x": [-1, 1.9]}).tolist() == ["surgery", "drug"]
    gain = cb.policy_gain(model, "surgery", default="drug", gamma=1, higher_is_better=True)
    assert gain.lower[0] < 1 < gain.upper[0] < 1.2


def test_it_pickles_under_a_version_and_without_rows(model, monkeypatch):
    tree, frame = cb.policy_tree(model, **GOOD), trial(helped, 50)
    stored = pickle.dumps(tree)
    assert len(stored) < 3000
    assert repr(pickle.loads(stored)) == repr(tree)
    assert pickle.loads(stored).gain_over_best_arm.standard_errors.lower > 0
    assert (pickle.loads(stored).predict(frame) == tree.predict(frame)).all()
    monkeypatch.setattr("catebounds._runtime.storage.FORMAT_VERSION", 1)
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(stored)


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (49.3, 51.2, 50),
        (3, 4, 3),
        (-0.2, 0.1, 0),
        (0.131, 0.168, 0.15),
        (-1830, -1410, -1500),
        (-1, 0, -1),
    ],
)
def test_thresholds_are_as_round_as_the_gap_allows(low, high, expected):
    assert roundest(low, high) == expected


def test_requests_that_would_mislead_are_refused(model):
    with pytest.raises(ValueError, match="actually had"):
        cb.policy_gain(model, 1, default=trial(helped).t, **GOOD)
    with pytest.raises(ValueError, match="shape"):
        cb.policy_gain(model, [0, 1], **GOOD)
    with pytest.raises(ValueError, match="one arm"):
        cb.policy_tree(model, default=0.5, **GOOD)
    with pytest.raises(TypeError, match="SharpCATE"):
        cb.policy_tree(fit_cohort(), **GOOD)
