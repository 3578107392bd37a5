"""The hazards, and all that a fitted study hands on."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, clone

import catebounds as cb
from censored_reference import ROLES, aalen_johansen, cohort

FRAME = cohort(900, causes=2).assign(group=lambda f: np.where(f.c > 0, "high", "low"))


@pytest.fixture(scope="module")
def study():
    return cb.SurvivalCATE(["b"], horizon=3).fit(FRAME, **ROLES)


def test_each_model_takes_every_question(study):
    for model in (study.survival(2), study.risk(2, cause=2), study.restricted_mean(2)):
        assert type(model) is cb.SharpCATE
        curve = model.confidence_bounds({"b": [-0.5, 0.5]}, gamma=1.5, simultaneous=True)
        assert (curve.lower < curve.estimate).all()
        assert len(model.average_bounds(gamma=1.5, by="group", scale="ratio")) == 2
        assert model.with_modifiers(["a"]).effect_modifiers_ == ("a",)
        gamma = model.average_breakdown_gamma()
        at_breakdown = model.average_bounds(gamma=gamma)
        assert min(abs(at_breakdown.lower[0]), abs(at_breakdown.upper[0])) < 1e-5
        assert len(cb.policy_tree(model, gamma=1, higher_is_better=True).predict(FRAME)) == 900


@pytest.mark.filterwarnings("ignore:.*almost nobody is still at risk")
def test_the_effect_may_be_learnt_along_every_covariate():
    model = (
        cb.SurvivalCATE("all", horizon=3).fit(FRAME.assign(d=FRAME.a * FRAME.b), **ROLES).risk(2)
    )
    bounds = model.bounds(gamma=1.5)
    assert bounds.estimate.mean() == pytest.approx(model.average_bounds(gamma=1).estimate, abs=0.02)
    assert len(cb.targeting(model, gamma=1.5, higher_is_better=False).groups(3)) == 3


def test_every_summary_says_that_gamma_does_not_cover_censoring(study):
    for model in (study, study.survival(2), study.risk(2, 1), study.restricted_mean(2)):
        assert any("Censoring is" in n and "does not cover" in n for n in model.summary().notes)
    settings = dict(zip(*study.summary().settings.values(), strict=True))
    assert settings["horizon"] == "3"
    assert settings["events of cause 2"] == str(((FRAME.event == 2) & (FRAME.time <= 3)).sum())


def test_the_risks_and_survival_sum_to_one(study):
    models = (study.survival(2), study.risk(2, 1), study.risk(2, 2))
    assert_allclose(sum(model.scores(gamma=1).lower for model in models), 1)
    assert_allclose(study.risk(2).scores(gamma=2).upper, 1 - models[0].scores(gamma=2).lower)


def test_pickles_open_in_a_fresh_process(study):
    models = [study.survival(2), study.restricted_mean(2)]
    program = (
        "import pickle, sys; models = pickle.load(sys.stdin.buffer); "
        "pickle.dump([m.average_bounds(gamma=2).upper for m in models], sys.stdout.buffer)"
    )
    run = subprocess.run(
        [sys.executable, "-c", program], input=pickle.dumps(models), capture_output=True, check=True
    )
    assert_array_equal(pickle.loads(run.stdout), [m.average_bounds(gamma=2).upper for m in models])


def test_a_study_pickles_and_clones(study):
    copy = pickle.loads(pickle.dumps(study))
    assert_array_equal(copy.curves([1, 2], gamma=2).upper, study.curves([1, 2], gamma=2).upper)
    assert copy.causes_ == (1, 2)
    assert pickle.loads(pickle.dumps(clone(study))).get_params() == study.get_params()


def test_it_has_every_parameter_of_the_sharp_estimator():
    own = set(cb.SurvivalCATE(horizon=1).get_params())
    assert set(cb.SharpCATE().get_params()) - own == {"outcome_model"}


def test_threads_change_no_bit():
    frame = cohort(3000)
    found = []
    for threads in (1, 3):
        study = cb.SurvivalCATE(horizon=3, n_threads=threads).fit(frame, **ROLES)
        found.append(study.curves(np.arange(1, 13) / 4, gamma=[1.5, 2]).upper)
    assert_array_equal(*found)


def test_several_arms():
    frame = cohort(1500)
    frame["treated"] = np.where(frame.treated, np.where(frame.index % 2, "pill", "shot"), "none")
    study = cb.SurvivalCATE(horizon=3).fit(frame, control="none", **ROLES)
    curves = study.curves([2], gamma=1.5, arm=["pill", "shot"])
    assert list(curves.at["arm"]) == ["pill", "shot"]
    expected = study.survival(2).average_bounds(gamma=1.5, level=0.95, arm="shot")
    assert_allclose(curves.upper[1:], expected.upper)
    with pytest.raises(ValueError, match="several arms"):
        study.curves(gamma=1.5)


def test_censoring_that_follows_a_covariate_is_undone():
    random = np.random.default_rng(0)
    x, treated = random.normal(size=(8000, 1)), random.random(8000) < 0.5
    death, loss = random.exponential(np.exp(-np.sign(x[:, 0]) * [[1], [0.7]]))
    time, event = np.minimum(death, loss), death <= loss
    study = cb.SurvivalCATE(horizon=0.8).fit(x, treatment=treated, time=time, event=event)
    truth = np.exp(-0.8 * np.exp([-1, 1])).mean()
    assert 1 - aalen_johansen(time[treated], event[treated], [0.8])[0] > truth + 0.05
    assert study.curves([0.8], gamma=1, scale="mean").estimate[0] == pytest.approx(truth, abs=0.02)


def test_the_automatic_hazards_may_cross():
    random = np.random.default_rng(0)
    x, treated = random.choice([-1, 1], (8000, 2)), random.random(8000) < 0.5
    shapes = np.exp(0.6 * x[:, :1] * [-1, 1])  # a row's curves cross at 1, and so do the rows'
    time = random.exponential(size=8000) ** (1 / shapes[np.arange(8000), 1 * treated])
    study = cb.SurvivalCATE(horizon=2).fit(x, treatment=treated, time=time, event=time > 0)
    for t in (0.3, 2):
        predicted = np.column_stack([arm.risk for arm in study.risk(t)._fit().models])
        truth = 1 - np.exp(-(t**shapes))
        assert np.abs(predicted - truth).mean() < np.abs(truth - truth.mean()).mean() / 3


class Step:
    """As scikit-survival's step function, it refuses times beyond those that it has seen."""

    def __init__(self, x, y):
        self.x, self.y = x, y

    def __call__(self, times):
        assert self.x[0] <= np.min(times) <= np.max(times) <= self.x[-1]
        return self.y[np.searchsorted(self.x, times, "right") - 1]


class Exponential:
    """A rate for each sign of the first column."""

    def fit(self, x, y):
        event, time = (y[name] for name in y.dtype.names)
        signs = np.asarray(x)[:, 0] > 0
        self.rates_ = [event[signs == s].sum() / time[signs == s].sum() for s in (0, 1)]
        self.times_ = np.unique(time)
        return self

    def predict_survival_function(self, x):
        curves = [Step(self.times_, np.exp(-rate * self.times_)) for rate in self.rates_]
        return np.array(curves)[1 * (np.asarray(x)[:, 0] > 0)]


class Cloneable(Exponential, BaseEstimator):
    pass


@pytest.mark.parametrize("kind", [Exponential, Cloneable])
def test_a_users_models_supply_the_hazards(kind):
    random, model = np.random.default_rng(0), kind()
    x, treated = random.choice([-1, 1], (3000, 2)), random.random(3000) < 0.5
    death, loss = random.exponential(np.exp(-x[:, 0] * [[1], [0.5]]) * [[1], [3]])
    roles = {"treatment": treated, "time": np.minimum(death, loss), "event": death <= loss}
    study = cb.SurvivalCATE(horizon=1, event_model=model, censoring_model=model).fit(x, **roles)
    fit = study._fit()
    assert_allclose(fit.at_horizon.models[1].risk, 1 - np.exp(-np.exp(x[:, 0])), atol=0.05)
    uncensored = fit.uncensored(1, study._execution())
    assert_allclose(uncensored, np.exp(-np.exp(0.5 * x[:, 0]) / 3), atol=0.08)
    assert not hasattr(model, "rates_")
    assert f"censoring model {kind.__name__}" in " ".join(str(study.summary()).split())


def test_a_wrong_model_is_named():
    class Rising(Exponential):
        def predict_survival_function(self, x):
            return [lambda times: times / 10] * len(x)

    with pytest.raises(TypeError, match="event_model must be 'auto' or a model with"):
        cb.SurvivalCATE(horizon=3, event_model=BaseEstimator()).fit(FRAME, **ROLES)
    with pytest.raises(ValueError, match="censoring_model must predict a function of time"):
        cb.SurvivalCATE(horizon=3, censoring_model=Rising()).fit(FRAME, **ROLES)


def test_other_modifiers_give_a_fresh_fits_answers():
    random = np.random.default_rng(0)
    x, treated = random.normal(size=(600, 2)), random.random(600) < 0.5
    time = random.exponential(np.exp(treated * x[:, 1] / 2))
    roles = {"treatment": treated, "time": time, "event": random.random(600) < 0.8}
    first, fresh = (cb.SurvivalCATE([j], horizon=1).fit(x, **roles) for j in (0, 1))
    moved = first.with_modifiers([1])
    found, expected = (each.risk(1).bounds([-1, 1], gamma=2) for each in (moved, fresh))
    np.testing.assert_array_equal(found.upper, expected.upper)
    assert (first.effect_modifiers_, moved.effect_modifiers_) == ((0,), (1,))
