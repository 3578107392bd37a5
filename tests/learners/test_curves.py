"""Curves along sums of columns, into long tails, and in a slope."""

import pickle

import numpy as np
import pytest
from scipy.special import expit, ndtri

import catebounds as cb
from catebounds._learners.automatic import Learner, Response, mean_of
from catebounds._runtime import storage
from catebounds._runtime.execution import Execution

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
ONE = Execution(1)


def prognosis(degrees=0, n=3000):
    """Give covariates, a treatment that follows their sum, and a mean that bends along one."""
    random, angle = np.random.default_rng(0), np.radians(45 + degrees)
    x = random.normal(size=(n, 6))
    t = random.random(n) < expit(1 - 3 * (x[:, 0] + x[:, 1]))
    along = np.sqrt(2) * x[:, :2] @ [np.cos(angle), np.sin(angle)]
    return x, t, x[:, 1] - np.sin(ndtri(expit(1 - 3 * along))), random


def smooth_fit(x, y, rows=None, curves=True):
    response = Response.of(y, np.ones(len(y)), binary=False)
    rows = np.arange(len(y)) if rows is None else rows
    return Learner(x, None).fit(response, [rows], ONE, trees=False, curves=curves)[0]


@pytest.mark.parametrize("degrees", [0, 25])
def test_an_outcome_is_followed_where_an_arm_has_no_rows(degrees):
    x, t, mean, random = prognosis(degrees)
    model = cb.SharpCATE().fit(x, treatment=t, outcome=mean + 0.3 * random.normal(size=len(t)))
    for arm in model._fit().models:
        assert np.sqrt(np.mean((arm.mean - mean) ** 2)) < 0.1


def test_a_curve_with_no_linear_part_is_found_along_the_treatments_log_odds():
    random = np.random.default_rng(0)
    x = random.normal(size=(3000, 12))
    along = x.sum(axis=1) / np.sqrt(12)
    t, mean = random.random(3000) < expit(2 * along), np.cos(2.5 * along)
    model = cb.SharpCATE().fit(x, treatment=t, outcome=mean + random.normal(size=3000) / 2)
    assert np.std(model._fit().models[0].mean - mean) < 0.3 * mean.std()


def test_hazards_bend_along_the_propensity_too():
    x, t, mean, random = prognosis(n=6000)
    time = random.exponential(2 * np.exp(-mean))
    model = cb.SurvivalCATE(horizon=1).fit(x, treatment=t, time=time, event=time > 0)
    assert abs(model.risk(1).average_bounds(gamma=1).estimate[0]) < 0.05


def test_an_outcome_bends_along_its_own_predictor_and_the_model_is_stored_whole():
    random = np.random.default_rng(0)
    x, new = random.uniform(-1, 1, (2, 1500, 10))
    model = smooth_fit(x, np.exp(x.sum(axis=1) / 2) + random.normal(size=1500) / 3)
    predicted = model.predict(new, ONE)
    assert np.median(np.abs(predicted - np.exp(new.sum(axis=1) / 2))) < 0.06
    opened = storage.load(pickle.loads(pickle.dumps(storage.save({}, model))))[1]
    np.testing.assert_array_equal(opened.predict(new, ONE), predicted)


def test_a_curve_ignores_held_out_outcomes_and_the_columns_order():
    x, _, mean, random = prognosis()
    y, train = mean + 0.3 * random.normal(size=3000), np.arange(2000)
    expected = smooth_fit(x, y, train).predict(x, ONE)
    assert np.abs(expected - smooth_fit(x, y, train, curves=False).predict(x, ONE)).max() > 0.3
    found = smooth_fit(x[:, ::-1], np.r_[y[:2000], 9 * y[:1999:-1]], train)
    np.testing.assert_allclose(found.predict(x[:, ::-1], ONE), expected, atol=1e-6)


def test_no_curve_undoes_the_shrinkage_of_weak_columns():
    for random in map(np.random.default_rng, range(5)):
        x = random.normal(size=(1000, 150))
        y = x.sum(axis=1) / 30 + random.normal(size=1000)
        found, expected = (smooth_fit(x, y, curves=curves) for curves in (True, False))
        np.testing.assert_array_equal(found.predict(x, ONE), expected.predict(x, ONE))


def test_a_wave_is_followed_into_a_long_tail():
    random = np.random.default_rng(0)
    x, new = random.standard_t(5, (3000, 1)), np.linspace(2.5, 4, 50)[:, None]
    y = 2 * np.sin(2 * x[:, 0]) + random.normal(size=3000) / 2
    assert np.abs(smooth_fit(x, y).predict(new, ONE) - 2 * np.sin(2 * new[:, 0])).mean() < 0.4


def test_a_slope_varies_along_another_column():
    random = np.random.default_rng(0)
    x = random.normal(size=(2000, 2))
    mean = x[:, 1] * np.tanh(2 * x[:, 0])
    model = smooth_fit(x, mean + random.normal(size=2000) / 2, curves=False)
    assert np.std(model.predict(x, ONE) - mean) < 0.075


def test_the_mean_of_models_predicts_the_mean_of_their_predictions():
    x, _, mean, random = prognosis()
    response = Response.of(mean + random.normal(size=3000) / 9, np.ones(3000), binary=False)
    models = Learner(x, None).fit(response, list(np.arange(3000).reshape(3, -1)), ONE)
    models.append(Learner(x, None).fit(response, [np.arange(3000)], ONE, curves=True)[0])
    assert any(model.has_trees for model in models)
    expected = np.mean([model.predict(x / 3, ONE) for model in models], axis=0)
    np.testing.assert_allclose(mean_of(models).predict(x / 3, ONE), expected, atol=1e-12)
