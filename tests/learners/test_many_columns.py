"""Categories of many levels, and studies with more columns than rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import catebounds as cb
from catebounds._learners.automatic import Learner, Response
from catebounds._runtime.execution import Execution

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
ONE, CATEGORY = Execution(1), 1


def level_effects(code, y):
    x, response = 1.0 * code[:, None], Response.of(y, np.ones(len(y)), binary=False)
    (model,) = Learner(x, None, roles=[CATEGORY]).fit(response, [np.arange(len(y))], ONE)
    return model.predict(np.arange(code.max() + 2.0)[:, None], ONE)


def shops(levels, n, seed=0):
    random = np.random.default_rng(seed)
    code, x = random.integers(0, levels, n), random.normal(size=n)
    u = 0.5 * random.normal(size=levels)[code]
    t = random.random(n) < expit(u)
    X = pd.DataFrame({"x": x, "shop": pd.Categorical(code)})
    return X, {"treatment": t, "outcome": u + x + t + random.normal(size=n)}


def test_level_effects_are_those_of_a_one_way_analysis_of_variance():
    random, code = np.random.default_rng(0), np.arange(3000) % 500
    y = 0.5 * random.normal(size=500)[code] + random.normal(size=3000)
    means = np.bincount(code, y) / 6
    within, between = np.sum((y - means[code]) ** 2) / 2500, 6 * means.var()
    # The last level was never seen.
    expected = y.mean() + (1 - within / between) * (np.r_[means, y.mean()] - y.mean())
    np.testing.assert_allclose(level_effects(code, y), expected, atol=0.02)


def test_a_level_stands_out_by_many_rows_and_never_by_one():
    code, y = np.arange(20_000) % 500, np.random.default_rng(0).normal(size=20_000)
    y[code == 0] += 2
    y[1] += 80
    found = level_effects(code, y)
    assert found[0] > 1.6
    assert found[1] < 0.8


def test_ten_thousand_levels_are_adjusted_for():
    X, roles = shops(10_000, 50_000)
    found = cb.SharpCATE().fit(X, **roles).average_bounds(gamma=1).estimate[0]
    assert found == pytest.approx(1, abs=0.05)  # 1.22 without them


def test_levels_labels_change_nothing_and_a_stored_model_keeps_its_answers():
    X, roles = shops(200, 2000)
    renamed = X.assign(shop=X.shop.map(lambda k: f"s{k * 77 % 200}").astype(str))
    first, second = (cb.SharpCATE("all").fit(each, **roles) for each in (X, renamed))
    expected = first.bounds(gamma=1.5).lower
    np.testing.assert_allclose(second.bounds(gamma=1.5).lower, expected, atol=1e-8)
    opened = pickle.loads(pickle.dumps(first))
    np.testing.assert_allclose(opened.bounds(gamma=1.5).lower, expected, atol=1e-12)


def wide(seed=0):
    """One column matters by itself, and a factor that the others share."""
    random = np.random.default_rng(seed)
    factor, x = random.normal(size=120), random.normal(size=(120, 400))
    x[:, 1:] += factor[:, None] / 2
    mean = x[:, 0] + factor
    roles = {"treatment": np.arange(120) % 2, "outcome": mean + random.normal(size=120) / 2}
    return x, mean, roles


def test_a_wide_study_finds_a_strong_column_and_a_shared_factor_in_any_order():
    x, mean, roles = wide()
    first, second = (
        cb.SharpCATE(n_repeats=1).fit(each, **roles)._fit() for each in (x, x[:, ::-1])
    )
    assert np.std(first.models[0].mean - mean) < 0.35
    np.testing.assert_allclose(second.models[0].mean, first.models[0].mean, atol=1e-7)
    assert len(first.fold_models[0].mean.models[0][0].arrays[2]) < 50  # features, of 400
