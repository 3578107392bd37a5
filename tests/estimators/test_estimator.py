import copy
import dataclasses
import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression

import catebounds as cb
from reference import assert_agree, effect_bounds, ends
from samples import AGES, KERNELS, TARGETS, cohort, fit_cohort, points, two_arms


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("modifiers", [None, [2]])
def test_cate_and_pcate_match_the_reference(modifiers, kernel, target):
    rows, kept = two_arms(1500, 3), modifiers or [0, 1, 2]
    options = {"bandwidth": 2.5, "kernel": kernel, "target": target, "support": (-2, 2)}
    model = cb.IntervalCATE(modifiers, **options).fit(**rows)
    at = points(4, 3)
    expected = effect_bounds(
        **rows | {"X": rows["X"][:, kept]}, at=at[:, kept], gamma=[1, 3], **options
    )
    assert_agree(model.bounds(at, gamma=[1, 3]), expected)
    assert_agree(model.bounds(at[:, kept], gamma=[1, 3]), expected)


def test_names_and_arrays_give_the_same_fit():
    frame = cohort()
    model = cb.IntervalCATE([0], bandwidth=8)
    model.fit(frame.drop(columns=["t", "y"]), treatment=frame.t, outcome=frame.y.to_numpy())
    named = fit_cohort()
    assert named.covariates_ == model.covariates_ == ("age", "income", "region")
    assert_agree(model.bounds(AGES, gamma=2), named.bounds(AGES, gamma=2))


def test_no_points_means_the_training_rows():
    model = fit_cohort()
    assert_agree(model.bounds(gamma=2), model.bounds(cohort(), gamma=2))


def test_parameters_follow_scikit_learn():
    model = fit_cohort(propensity_model=LogisticRegression(max_iter=77), balanced=True)
    twin = clone(model)
    assert twin.get_params()["propensity_model__max_iter"] == 77
    assert twin.balanced
    with pytest.raises(NotFittedError):
        twin.bounds(AGES, gamma=2)
    assert "balanced=True" in repr(twin)


def test_a_fit_stands_until_the_next_one_succeeds():
    model = fit_cohort()
    before = model.bounds(AGES, gamma=2)
    model.set_params(bandwidth=-1, balanced=True)
    model.propensity_[:] = 0.5
    with pytest.raises(ValueError, match="bandwidth"):
        model.fit(cohort(), treatment="t", outcome="y")
    assert_agree(model.bounds(AGES, gamma=2), before)
    assert_agree(copy.deepcopy(model).bounds(AGES, gamma=2), before)


def test_thin_data_warn():
    with pytest.warns(cb.ThinDataWarning, match="1 of 2 points have fewer than 5"):
        bounds = fit_cohort().bounds([45, 110], gamma=2)
    assert bounds.local_n[1] < 5 < bounds.local_n[0]


@pytest.mark.parametrize(("gamma", "shape"), [(2, (3,)), ([2], (3, 1)), ([3, 1, 3], (3, 3))])
def test_bounds_have_a_column_per_gamma(gamma, shape):
    bounds = fit_cohort().bounds(AGES, gamma=gamma)
    assert bounds.lower.shape == bounds.upper.shape == shape
    assert bounds.estimate.shape == bounds.local_n.shape == (3,)
    np.testing.assert_array_equal(bounds.gamma, gamma)


def test_an_empty_query_gives_empty_bounds():
    assert fit_cohort().bounds(cohort().iloc[:0], gamma=[1, 2]).to_frame().shape == (0, 6)


def test_bounds_are_immutable_and_pickle():
    bounds = fit_cohort().bounds(AGES, gamma=[1, 2])
    for record in (bounds, pickle.loads(pickle.dumps(bounds))):
        np.testing.assert_array_equal(ends(record), ends(bounds))
        with pytest.raises(dataclasses.FrozenInstanceError):
            record.lower = 0
        with pytest.raises(ValueError, match="read-only"):
            record.upper[0] = 0


@pytest.mark.parametrize("backend", ["pandas", "polars", "pyarrow"])
def test_the_frame_has_a_row_per_point_and_gamma(backend):
    bounds = fit_cohort().bounds(AGES, gamma=[1, 2])
    frame = bounds.to_frame(backend)
    assert np.asarray(frame["age"]).tolist() == [30, 30, 45, 45, 60, 60]
    assert np.asarray(frame["gamma"]).tolist() == [1, 2] * 3
    np.testing.assert_array_equal(frame["upper"], bounds.upper.ravel())


def test_the_repr_is_a_short_table():
    bounds = cb.Bounds([-1.5], [2], [0.25], gamma=2, local_n=[40], at={"age": [30.0]})
    assert repr(bounds).splitlines() == [
        "Bounds: Treatment effect, at 1 point",
        "age  gamma   lower  estimate  upper  local_n",
        " 30      2  -1.500     0.250  2.000       40",
    ]
    assert len(repr(fit_cohort().bounds(gamma=2)).splitlines()) == 15
