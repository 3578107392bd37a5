"""Each guard on SharpCATE's choice of a bandwidth, and the weights of its learnt effect."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.dummy import DummyRegressor

import catebounds as cb
from catebounds._inference.regression import EffectLearner, Regression

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")

ZERO = DummyRegressor(strategy="constant", constant=0)
MULTIPLES = 2.8 / 2 ** (np.arange(8) / 2)


def bandwidth(x, scores, groups=None):
    """Give the choice for a trial in which each row's score for the effect is the one given."""
    t = np.arange(len(x)) % 2
    model = cb.SharpCATE([0], outcome_model=ZERO)
    model.fit(x, treatment=t, outcome=(t - 0.5) * scores, propensity=0.5, groups=groups)
    return model._fit().bandwidth[0]


def test_a_window_keeps_some_rows_however_sharply_the_effect_bends():
    x = np.linspace(0, 1, 40)
    assert bandwidth(x, np.sin(20 * x)) == pytest.approx(x.std() * 12 / 40)


def test_a_window_on_whole_numbers_reaches_half_way_to_the_next():
    x = np.arange(2000) // 500
    assert bandwidth(x, x % 2 + np.random.default_rng(0).normal(size=2000) / 10) == 0.5


def test_a_wild_value_of_the_modifier_does_not_widen_every_window():
    x, scores = np.random.default_rng(0).normal(size=(2, 500))
    x[0] = 1000
    multiple = bandwidth(x, scores) / (stats.iqr(x) / 1.349 * 500**-0.2)
    assert np.isclose(multiple, MULTIPLES).any()


def test_a_modifier_of_whole_clusters_counts_them_and_is_not_led_by_their_own_effects():
    random, cluster = np.random.default_rng(0), np.arange(2400) // 12
    x = np.linspace(0, 1, 200)[cluster]
    scores = random.normal(size=200)[cluster] + random.normal(size=2400) / 10
    multiple = bandwidth(x, scores, cluster) / (x.std() * 200**-0.2)
    assert np.isclose(multiple, MULTIPLES).any()
    assert multiple > 0.9


def test_an_effect_that_is_learnt_along_every_covariate_counts_scores_by_their_precision():
    random = np.random.default_rng(0)
    X = random.normal(size=(500, 4))
    p = expit(1.5 * X[:, 0])
    t = random.random(500) < p
    model = cb.SharpCATE([0, 1, 2, 3], outcome_model=ZERO)
    model.fit(X, treatment=t, outcome=t + random.normal(size=500), propensity=p)
    fit = model._fit()
    regression = Regression(fit, EffectLearner(), (0, 1, 2, 3), fit.view)
    scores = np.diff(model.scores(gamma=1).upper)[fit.view.rows, 0]
    learnt = regression.learn_automatically(scores, (1, 0), model._execution(), (1, -1))
    assert_allclose(learnt.scored.weight, (p * (1 - p))[learnt.rows])


class Recorder(DummyRegressor):
    """An effect model that keeps the largest value that it was asked to learn."""

    largest = None

    def fit(self, X, y, sample_weight=None):
        Recorder.largest = y.max()
        return super().fit(X, y, sample_weight)


def test_a_treated_row_that_had_no_chance_is_learnt_from_as_if_it_had_one_in_n():
    t, (x, y) = np.arange(200) % 2, np.random.default_rng(0).normal(size=(2, 200))
    p, y[1] = np.where(np.arange(200) == 1, 1e-6, 0.5), 3
    model = cb.SharpCATE([0], outcome_model=ZERO, effect_model=Recorder(), target="treated")
    effect = model.fit(x, treatment=t, outcome=y, propensity=p).average_bounds(gamma=1).estimate
    assert_allclose(Recorder.largest, effect + 200 * (3 - effect))
