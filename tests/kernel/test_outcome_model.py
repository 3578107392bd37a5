import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.neighbors import KNeighborsRegressor

import catebounds as cb
from reference import assert_agree, ends
from samples import TARGETS, cohort, fit_cohort, points, two_arms


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("modifiers", [None, [1]])
def test_a_constant_model_changes_nothing(modifiers, target):
    rows = two_arms(d=2) | {"sample_weight": np.arange(400) % 3}
    plain, adjusted = (
        cb.IntervalCATE(modifiers, bandwidth=1, target=target, outcome_model=model).fit(**rows)
        for model in (None, DummyRegressor(strategy="constant", constant=5))
    )
    assert_agree(adjusted.bounds(points(d=2), gamma=3), plain.bounds(points(d=2), gamma=3))
    assert_agree(adjusted.average_bounds(gamma=3), plain.average_bounds(gamma=3))


@pytest.mark.parametrize("modifiers", [None, [2, 0, 1]])
def test_a_perfect_model_leaves_nothing_to_confound(modifiers):
    rows, at = two_arms(d=3), points(d=3)
    rows["outcome"] = rows["X"][:, 1] + rows["treatment"] * (rows["X"] @ [1, 0, -2])
    model = cb.IntervalCATE(modifiers, bandwidth=2, outcome_model=LinearRegression()).fit(**rows)
    bounds = model.bounds(dict(enumerate(at.T)), gamma=9)
    np.testing.assert_allclose([bounds.lower, bounds.upper], [at @ [1, 0, -2]] * 2, atol=1e-9)


@pytest.mark.parametrize("target", TARGETS)
def test_predictions_are_averaged_over_the_target(target):
    rows = two_arms(d=2)
    x, t = rows["X"], rows["treatment"]
    rows["outcome"] = t * x.sum(axis=1)
    model = cb.IntervalCATE([1], bandwidth=0.5, outcome_model=LinearRegression(), target=target)
    chosen = {"all": 1, "treated": t, "control": ~t}[target] * np.ones(400)
    near = chosen * np.exp(-2 * (x[:, 1] - 1) ** 2)
    results = [model.fit(**rows).bounds([1], gamma=2), model.average_bounds(gamma=2)]
    for bounds, weights in zip(results, [near, chosen], strict=True):
        assert bounds.upper[0] == pytest.approx(np.average(x.sum(axis=1), weights=weights))


def test_residuals_are_held_out():
    # In sample, one nearest neighbour would leave no residuals, and so no width.
    model = cb.IntervalCATE(bandwidth=1, outcome_model=KNeighborsRegressor(1)).fit(**two_arms())
    assert (np.diff(ends(model.bounds(points(), gamma=np.e)), axis=0) > 1.5).all()


def test_bounds_on_a_binary_outcome_stay_possible():
    rows = two_arms()
    rows["outcome"] = (rows["outcome"] > 0.5).astype(int)
    model = cb.IntervalCATE(bandwidth=9, outcome_model=LinearRegression()).fit(**rows)
    assert np.abs(ends(model.bounds(np.linspace(-6, 6, 25), gamma=[1, 500]))).max() == 1


def test_auto_holds_up_with_many_covariates():
    rows, at = two_arms(1000, 12), points(200, 12)
    rows["outcome"] += rows["X"][:, 4:].sum(axis=1)
    model = cb.IntervalCATE(balanced=True, outcome_model="auto").fit(**rows)
    upper = model.bounds(at, gamma=np.e).upper
    assert np.mean((upper - (1 + at[:, 0] + 0.7756)) ** 2) < 0.4


def test_auto_takes_frames_with_categories():
    bounds = fit_cohort(modifiers=None, bandwidth="loo", outcome_model="auto").bounds(gamma=1)
    assert np.mean((bounds.estimate - (cohort().age - 40) / 10) ** 2) < 0.15


def test_a_classifier_is_refused():
    with pytest.raises(TypeError, match="regressor"):
        fit_cohort(outcome_model=LogisticRegression())
