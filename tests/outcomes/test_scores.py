import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

import catebounds as cb
from reference import pair
from samples import cohort, normal_reach, sharp, two_arms
from sharp_reference import arm_scores, effect_ends

OUTCOMES = {
    "continuous": lambda y: y,
    "binary": lambda y: (y > 2) * 1,
    "mass at zero": lambda y: np.maximum(y - 1.5, 0),
    "ceiling": lambda y: np.minimum(y, 1.5),
    "short scale": lambda y: y.round().clip(0, 3),
    "missing": lambda y: y.mask(y.index % 7 == 0),
}


@pytest.mark.parametrize("kind", OUTCOMES)
def test_scores_match_their_formula(kind):
    frame = cohort(900)
    model = sharp(frame.assign(y=OUTCOMES[kind](frame.y)), missing="model")
    scores = model.scores(gamma=[1, 1.7, 40])
    for g, gamma in enumerate([1, 1.7, 40]):
        for arm in (0, 1):
            found = [scores.lower[:, arm, g], scores.upper[:, arm, g]]
            np.testing.assert_allclose(found, arm_scores(model._fit(), arm, gamma), atol=1e-9)
    lower, upper = model.scores(gamma=2)
    expected = [np.mean(lower[:, 1] - upper[:, 0]), np.mean(upper[:, 1] - lower[:, 0])]
    np.testing.assert_allclose(pair(model.average_bounds(gamma=2))[:, 0], expected, atol=1e-9)


@pytest.mark.parametrize("modifiers", [[], ["age"], ["age", "income"]])
@pytest.mark.parametrize("kind", ["continuous", "binary"])
@pytest.mark.parametrize("survey", [False, True])
def test_bounds_and_intervals_match_plain_numpy(modifiers, kind, survey):
    frame = cohort(900)
    extras = {"sample_weight": 0.5 + np.arange(900) % 3, "groups": np.arange(900) // 6}
    model = sharp(frame.assign(y=OUTCOMES[kind](frame.y)), modifiers, extras if survey else {})
    at = frame[modifiers].head(5)
    for level in (None, 0.9):
        if not modifiers:
            found = model.average_bounds(gamma=1.5, level=level)
        else:
            wide = {} if level is None else {"level": level}
            found = (model.confidence_bounds if wide else model.bounds)(at, gamma=1.5, **wide)
        points = at.to_numpy(float)[: len(found)]
        expected = np.array([effect_ends(model._fit(), point, 1.5, level) for point in points])
        expected = np.clip(expected, -1, 1) if kind == "binary" else expected
        np.testing.assert_allclose(pair(found).T, expected, atol=1e-9)


def test_gamma_one_is_aipw():
    rows = two_arms(1000, 2)
    model = cb.SharpCATE(outcome_model=LinearRegression()).fit(**rows)
    t, y, e = rows["treatment"], rows["outcome"], rows["propensity"]
    m0, m1 = (arm.mean for arm in model._fit().models)
    aipw = m1 - m0 + t * (y - m1) / e - ~t * (y - m0) / (1 - e)
    assert pair(model.average_bounds(gamma=1))[:, 0] == pytest.approx([aipw.mean()] * 2, abs=1e-10)
    half = np.diff(pair(model.average_bounds(gamma=1, level=0.95))[:, 0])[0] / 2
    assert 1 < half / (1.96 * aipw.std() / 1000**0.5) < 1.03


@pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")
def test_bounds_tend_to_the_closed_form_for_normal_outcomes():
    def error(n, seed):
        at, rows = np.linspace(-1.5, 1.5, 7), two_arms(n, seed=seed) | {"propensity": None}
        found = pair(cb.SharpCATE([0]).fit(**rows).bounds(at, gamma=2))
        return np.abs(found - [1 + at - normal_reach(2), 1 + at + normal_reach(2)]).max()

    # One small study can be lucky.
    assert error(40_000, 0) < min(0.06, np.mean([error(1000, seed) for seed in range(5)]) / 2)


@pytest.mark.parametrize("target", ["treated", "control"])
def test_the_effect_in_one_arm_reaches_its_closed_form(target):
    rows = two_arms(30_000)
    model = cb.SharpCATE([0], target=target).fit(**rows)
    effect = 1 + rows["X"][rows["treatment"] == (target == "treated")].mean()
    reach = normal_reach(2) * np.array([-1, 1])
    assert pair(model.average_bounds(gamma=2))[:, 0] == pytest.approx(effect + reach, abs=0.04)
    assert pair(model.bounds([0.5], gamma=2))[:, 0] == pytest.approx(1.5 + reach, abs=0.07)


@pytest.mark.filterwarnings("ignore::catebounds.DataWarning")
@pytest.mark.parametrize("wrong", ["propensity", "outcome"])
def test_bounds_stay_valid_when_one_model_is_wrong(wrong):
    rows = two_arms(30_000) | {"propensity": None}
    options = {"propensity_model": DummyClassifier(), "outcome_model": DummyRegressor()}
    model = cb.SharpCATE(**{f"{wrong}_model": options[f"{wrong}_model"]}).fit(**rows)
    (lower, upper), reach = pair(model.average_bounds(gamma=[1, 2]))[:, 0], normal_reach(2)
    assert lower[0] == pytest.approx(1, abs=0.05)
    assert lower[1] < 1 - reach + 0.04 < 1 + reach - 0.04 < upper[1]
    both = cb.SharpCATE(**options).fit(**rows).average_bounds(gamma=1)
    assert abs(both.estimate[0] - 1) > 0.5


def test_a_mass_at_zero_is_nearly_sharp():
    random, n = np.random.default_rng(0), 30_000
    x = random.uniform(-2, 2, n)
    chance = expit(1.5 * x)
    y = (random.random(n) < chance) * random.exponential(size=n)
    model = cb.SharpCATE().fit(x, treatment=random.random(n) < 0.5, outcome=y, propensity=0.5)
    tail = np.where(chance > 1 / 3, (1 + np.log(3 * chance)) / 3, chance)
    expected = np.mean(chance + chance / 2 + 1.5 * tail) / 2
    assert model.average_bounds(gamma=2, scale="mean").upper[0] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("outcome_model", ["auto", LogisticRegression(), LinearRegression()])
def test_ratios_reach_their_closed_forms(outcome_model):
    random, n = np.random.default_rng(1), 30_000
    frame = pd.DataFrame({"x": random.uniform(-1, 1, n), "t": random.random(n) < 0.5})
    frame["y"] = random.random(n) < np.where(frame.t, 0.3, 0.15)
    model = sharp(frame, ["x"], outcome_model=outcome_model)
    # The risks lie in [1/4, 3/8] and [1/8, 3/16].
    for scale, expected in [
        ("ratio", [4 / 3, 3]),
        ("odds_ratio", [13 / 9, 4.2]),
        ("mean", [1 / 4, 3 / 8]),
    ]:
        average = model.average_bounds(gamma=1.5, scale=scale)
        assert pair(average)[:, 0] == pytest.approx(expected, rel=0.05)
        lower, upper = pair(model.confidence_bounds([0], gamma=1.5, scale=scale, level=0.99))[:, 0]
        assert lower < expected[0] < expected[1] < upper
    # At Gamma = 1 the intervals are the textbook ones for a two-by-two table.
    (a, b), (c, d) = pd.crosstab(frame.t, frame.y).to_numpy()
    for scale, variance in [
        ("ratio", 1 / b - 1 / (a + b) + 1 / d - 1 / (c + d)),
        ("odds_ratio", 1 / a + 1 / b + 1 / c + 1 / d),
    ]:
        lower, upper = pair(model.average_bounds(gamma=1, scale=scale, level=0.95))[:, 0]
        assert np.log(upper / lower) == pytest.approx(2 * 1.96 * np.sqrt(variance), rel=0.02)


def test_the_interval_of_a_ratio_is_the_delta_method_on_its_log():
    frame = cohort(4000)
    model = sharp(frame.assign(y=frame.y > 1.5))
    scores = model.scores(gamma=1).lower
    means = scores.mean(axis=0)
    error = np.std(scores[:, 1] / means[1] - scores[:, 0] / means[0]) / 4000**0.5
    found = np.log(pair(model.average_bounds(gamma=1, level=0.95, scale="ratio"))[:, 0])
    assert found.mean() == pytest.approx(np.log(means[1] / means[0]), abs=1e-10)
    assert 1 < np.diff(found)[0] / (2 * 1.96 * error) < 1.02
