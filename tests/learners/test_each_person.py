"""Each person's effect is no noisier than the evidence allows, and keeps the average."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import catebounds as cb
from catebounds._inference.mixture import Scored, mixing_shares

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")


def trial(X, t, y, modifiers="all", **options):
    return cb.SharpCATE(modifiers, **options).fit(X, treatment=t, outcome=y, propensity=0.5)


def shop(areas):
    random, n = np.random.default_rng(0), 10_000
    X = pd.DataFrame({"spend": random.lognormal(size=n), "recency": random.integers(1, 13, n)})
    if areas:
        X["area"] = pd.Categorical(random.zipf(1.5, n) % areas)
    t = random.random(n) < 0.5
    return X, t, (random.random(n) < 0.007 + 0.006 * t) * random.lognormal(4.5, 0.8, n)


@pytest.mark.parametrize("areas", [0, 30, 100])
def test_rare_revenue_with_one_lift_gives_everyone_about_the_average(areas):
    model = trial(*shop(areas))
    average = model.average_bounds(gamma=1).estimate[0]
    assert np.abs(model.bounds(gamma=1).estimate - average).max() < 1


def test_all_keeps_its_confidence_bounds_and_they_hold_the_learnt_ones():
    X, t, y = shop(0)
    model, at = trial(X, t, y), X[:300]
    inner, outer = model.bounds(at, gamma=1.5), model.confidence_bounds(at, gamma=1.5, level=0.3)
    kernel = model.with_modifiers(list(X)).confidence_bounds(at, gamma=1.5, level=0.3)
    assert (kernel.lower > inner.lower).any() or (kernel.upper < inner.upper).any()
    np.testing.assert_array_equal(outer.lower, np.minimum(kernel.lower, inner.lower))
    np.testing.assert_array_equal(outer.upper, np.maximum(kernel.upper, inner.upper))


def test_all_takes_the_kernel_where_that_predicts_better():
    random = np.random.default_rng(0)
    X, t = random.uniform(-2, 2, (3000, 2)), random.random(3000) < 0.5
    hills = sum(np.exp(-2 * ((X - top) ** 2).sum(axis=1)) for top in ([-1, 0], [1, 1], [0.5, -1]))
    y = t * hills + random.normal(size=3000) / 10
    found, kernel = (trial(X, t, y, names).bounds(X[:9], gamma=1) for names in ("all", [0, 1]))
    np.testing.assert_array_equal(found.estimate, kernel.estimate)


@pytest.mark.parametrize("target", ["all", "treated"])
def test_learnt_bounds_average_to_the_average_bounds(target):
    random = np.random.default_rng(0)
    X = random.normal(size=(3000, 4))
    t = random.random(3000) < (chance := expit(1.5 * X[:, 0]))
    y = t * X[:, 0] ** 2 + np.exp(X[:, 1]) * random.normal(size=3000)
    model = cb.SharpCATE("all", target=target).fit(X, treatment=t, outcome=y, propensity=chance)
    people, average = model.bounds(gamma=1.25), model.average_bounds(gamma=1.25)
    for end in ("lower", "estimate", "upper"):
        found = getattr(people, end)[t | (target == "all")].mean()
        assert found == pytest.approx(getattr(average, end)[0], abs=1e-9)


def test_arms_of_different_shapes_are_fitted_apart():
    random = np.random.default_rng(0)
    X, t = random.normal(size=(700, 12)), random.random(700) < 0.2
    control, treated = np.exp(1 + X[:, :6].sum(axis=1) / 4), X[:, :6].sum(axis=1) / 4
    y = np.where(t, treated, control) + random.normal(size=700) / 2
    model = cb.SharpCATE("all").fit(X, treatment=t, outcome=y, propensity=0.2)
    assert np.median(np.abs(model.bounds(gamma=1).estimate - treated + control)) < 0.15


def test_covariates_that_are_not_modifiers_do_not_confound_the_outcome_models():
    random = np.random.default_rng(0)
    X = random.normal(size=(4000, 5))
    t = random.random(4000) < (chance := expit(np.sign(X[:, 0]) * X[:, 4]))
    y = t * X[:, 1] + X[:, 4] + random.normal(size=4000)
    model = cb.SharpCATE([0, 1, 2, 3]).fit(X, treatment=t, outcome=y, propensity=chance)
    regression, execution = model._fit().learnt._regression, model._execution()
    rows = regression._rows[regression._order]
    fold = model._fit().sampling.folds().fold[rows]
    for member in regression._outcome_models((1, 0), (1, -1), fold, execution):
        errors = member.held_out(regression._x[:, :4], fold, execution) - X[rows, 1]
        assert abs(np.mean(errors * np.sign(X[rows, 0]))) < 0.2


def test_a_mix_counts_clusters_as_its_evidence():
    random, unit = np.random.default_rng(0), np.arange(2000) // 100
    y, predicted = random.normal(size=(2, 20))[:, unit]
    predicted -= (np.polyfit(y, predicted, 1)[0] - 0.1) * y
    shares = []
    for units in (np.arange(2000), unit):
        scored = Scored(y, np.ones(2000), np.zeros(2000, int), units)
        shares += [*mixing_shares(scored, scored.centred(predicted)[None], np.ones(1))]
    assert shares[0] > shares[1] == 0
