"""Gains over the treatment that people really had."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from trials import BETTER, draw, quick

import catebounds as cb
from reference import pair
from samples import normal_reach

OBSERVED = {"baseline": "observed", "higher_is_better": True}


def confounded(n=20_000, effect=lambda x: x):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, n)
    t = random.random(n) < (chance := expit(1.5 * x))
    return x, t, x + t * effect(x) + random.normal(size=n), chance


@pytest.mark.parametrize("otherwise", [0, np.nan])
def test_the_gain_reaches_its_closed_form(otherwise):
    x, t, y, chance = confounded()
    # Only those who are moved count, and only the outcome that they did not have is in doubt.
    moved = np.where(x > 0, 1 - chance, -chance * (otherwise == 0))
    centre, reach = np.mean(moved * (x - 0.1)), normal_reach(2) * np.abs(moved).mean()
    policy = np.where(x > 0, 1, otherwise)
    found = cb.policy_gain(quick(x, t, y), policy, gamma=2, cost=0.1, level=None, **OBSERVED)
    assert pair(found)[:, 0] == pytest.approx([centre - reach, centre + reach], abs=0.015)
    assert found.label == "Gain over observed practice"


@pytest.mark.parametrize("sign", [1, -1])
def test_several_arms_costs_and_weights_give_the_mean_of_score_less_outcome(sign):
    X, t, y = draw(0, arms=3)
    weight, names = np.exp(X.c.to_numpy() / 4), np.array(["none", "old", "new", None])
    model = quick(X, names[t], y, control="none", sample_weight=weight)
    chosen, rows = np.digitize(X.a, [-1, 0, 1]), np.arange(600)
    asked = {"gamma": 2, "cost": {"old": 0.3, "new": "b"}, "level": None, **OBSERVED}
    found = cb.policy_gain(model, names[chosen], **asked | {"higher_is_better": sign > 0})
    costs, order = np.column_stack([0 * X.b, 0 * X.b + 0.3, X.b]), [0, 2, 1]
    had = sign * y - costs[rows, t]
    for end, scores in zip(pair(found)[::sign, 0], model.scores(gamma=2), strict=True):
        gains = (sign * scores[:, order] - costs)[rows, chosen % 3] - had
        assert end == pytest.approx(np.average(gains * (chosen < 3), weights=weight))


@pytest.mark.parametrize("target", ["all", "treated", "control"])
def test_treating_everyone_gains_the_effect_on_those_who_were_not(target):
    x, t, y, _ = confounded(600)
    y[::7] = np.nan
    model = cb.SharpCATE(target=target, missing="model", n_repeats=1).fit(x, treatment=t, outcome=y)
    share = {"all": 1 - t.mean(), "treated": 0, "control": 1}[target]
    effect = pair(model.average_bounds(gamma=2, target="control"))
    found = cb.policy_gain(model, 1, gamma=2, level=None, **OBSERVED)
    np.testing.assert_allclose(pair(found), share * effect, atol=1e-10)


@pytest.fixture(scope="module")
def model():
    return quick(*confounded(3000, lambda x: 3.0 * (x > 0))[:3])


def test_leaving_as_is_gains_nothing_however_it_is_written(model):
    for policy in (np.nan, None, "leave as is", np.full(3000, np.nan)):
        assert pair(cb.policy_gain(model, policy, gamma=3, **OBSERVED)).tolist() == [[0], [0]]
    x = confounded(3000)[0]
    forms = [np.where(x > 0, *each) for each in ((1, np.nan), ("treated", "Leave as is"))]
    forms.append(pd.Series(x > 0, dtype="boolean").where(x > 0))
    assert len({cb.policy_gain(model, form, gamma=2, **OBSERVED).lower[0] for form in forms}) == 1


def test_a_tree_leaves_as_is_where_confounding_could_explain_either_choice(model):
    tree = pickle.loads(pickle.dumps(cb.policy_tree(model, gamma=2, **OBSERVED)))
    np.testing.assert_array_equal(tree.predict([-0.5, 0.5]), [np.nan, 1])
    np.testing.assert_array_equal(tree.to_frame().decision, [np.nan, 1])
    assert "over observed practice" in repr(tree)
    assert ": leave as is (" in repr(tree)
    x, _, _, chance = confounded(3000)
    assert tree.gain.lower[0] < 3 * np.mean((x > 0) * (1 - chance)) < tree.gain.upper[0]
    unsure = cb.policy_tree(model, gamma=1e3, cost=1.5, **OBSERVED)
    assert np.isnan(unsure.predict([-0.5, 0.5])).all()
    assert "leaves everyone as is" in " ".join(repr(unsure).split())


def test_among_labels_leaving_as_is_is_none():
    X, t, noise = draw(0, 1500, 3)
    model = quick(X, t, 4.0 * (t == 2) * (X.a > 0) + noise, control=0)
    tree = cb.policy_tree(model, gamma=2, **OBSERVED)
    assert tree.predict({"a": [-1, 1]}).tolist() == [None, 2]
    assert cb.policy_gain(model, tree.predict(X), gamma=2, **OBSERVED).lower[0] > 0
    assert tree.to_frame().decision.isna().tolist() == [True, False]


def test_requests_that_confuse_the_two_baselines_are_refused(model):
    x, t, _, _ = confounded(3000)
    with pytest.raises(ValueError, match='baseline="observed" instead'):
        cb.policy_gain(model, 1, default=t, **BETTER)
    with pytest.raises(ValueError, match='baseline="observed" may leave'):
        cb.policy_gain(model, np.where(x > 0, 1, np.nan), **BETTER)
    with pytest.raises(ValueError, match="Leave one of them out"):
        cb.policy_tree(model, gamma=1, default=0, **OBSERVED)
    with pytest.raises(ValueError, match="Did you mean 'observed'"):
        cb.policy_gain(model, 1, baseline="observe", **BETTER)
    with pytest.warns(cb.DataWarning, match="give them NaN"):
        cb.policy_gain(model, np.where(x > 0, 1, t), gamma=1, **OBSERVED)


def test_a_gain_names_the_target_that_it_is_a_mean_of():
    X, t, noise = draw(0)
    model = cb.SharpCATE(target="treated").fit(X, treatment=t, outcome=t * X.b + noise)
    assert cb.policy_gain(model, X.b > 0, **BETTER).label.endswith("among the treated")
    assert "among the treated" in repr(cb.policy_tree(model, baseline="observed", **BETTER))


@pytest.mark.parametrize(("target", "arm"), [("control", 0), ("treated", 1)])
def test_giving_an_arm_what_it_had_gains_exactly_nothing(target, arm):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 400))
    model = cb.SharpCATE(target=target).fit(x, treatment=random.random(400) < 0.5, outcome=y)
    gain = cb.policy_gain(model, arm, gamma=2, higher_is_better=True, cost=1, baseline="observed")
    assert (gain.lower[0], gain.estimate[0], gain.upper[0]) == (0, 0, 0)
