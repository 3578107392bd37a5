"""Users' models as they come: with class weights, with no penalty, or inside a search."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import catebounds as cb
from catebounds._learners.recalibration import calibrated_risks
from untidy import censored, people


@pytest.mark.parametrize("class_weight", ["balanced", {0: 1, 1: 12}])
def test_class_weights_are_undone(class_weight):
    frame = people(5000)
    frame["y"] = np.random.default_rng(1).random(5000) < expit(frame.score - 3.8)

    def ends(model):
        fitted = cb.SharpCATE(outcome_model=model).fit(frame, treatment="t", outcome="y")
        bounds = fitted.average_bounds(gamma=2, level=0.95)
        return [bounds.lower, bounds.upper]

    weighted = LogisticRegression(class_weight=class_weight)
    assert_allclose(ends(weighted), ends(LogisticRegression()), rtol=0.1)


def test_calibrated_risks_are_left_alone():
    risks, chance = np.random.default_rng(0).random((2, 1000))
    assert_array_equal(calibrated_risks(risks, chance < risks, np.ones(1000), None), risks)


class Exponential(BaseEstimator):
    """Like Cox's model, it needs columns that are independent of each other and of a constant."""

    def __init__(self, shrinkage=0.0):
        self.shrinkage = shrinkage

    def fit(self, x, y):
        centred = x - x.mean(axis=0)
        if np.linalg.matrix_rank(centred, 1e-6) < x.shape[1]:
            raise np.linalg.LinAlgError("singular")
        self.slopes_ = np.linalg.lstsq(centred, y["event"], rcond=None)[0] * (1 - self.shrinkage)
        self.rate_ = y["event"].sum() / y["time"].sum()
        return self

    def score(self, x, y):
        return -self.shrinkage

    def predict_survival_function(self, x):
        rates = self.rate_ * np.exp(x @ self.slopes_)
        return [lambda times, rate=rate: np.exp(-rate * times) for rate in rates]


C = censored(400).assign(ward=np.resize(list("abcd"), 400), months=lambda f: 12 * f.age)


def estimate(model):
    study = cb.SurvivalCATE(horizon=3, event_model=model)
    study.fit(C, treatment="t", time="time", event="event")
    return study.survival(3).average_bounds(gamma=1).estimate


def test_survival_models_get_a_coding_of_full_rank():
    assert_allclose(estimate(Exponential()), estimate("auto"), atol=0.02)


def test_searches_and_pipelines_around_a_survival_model_are_taken():
    scaled = make_pipeline(StandardScaler(), Exponential())
    inside = make_pipeline(StandardScaler(), GridSearchCV(Exponential(), {"shrinkage": [0.5, 0]}))
    outside = GridSearchCV(scaled, {"exponential__shrinkage": [0.5, 0]}, cv=2)
    assert_allclose([estimate(inside), estimate(outside)], [estimate(scaled)] * 2)


def test_a_model_is_blamed_by_its_own_name():
    methods = dict.fromkeys(["fit", "predict_survival_function"], lambda self: None)
    with pytest.raises(TypeError, match=r"event_model \(Homemade\) failed to fit"):
        estimate(type("Homemade", (), methods)())
    with pytest.raises(TypeError, match=r"lifelines' CoxPHFitter.*scikit-survival"):
        estimate(type("CoxPHFitter", (), methods | {"__module__": "lifelines.fitters"})())
