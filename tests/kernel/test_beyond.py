"""Breakdown Gammas, balanced bounds and average effects."""

import numpy as np
import pandas as pd
import pytest
from causaldata import cps_mixtape, nsw_mixtape
from sklearn.linear_model import LinearRegression

import catebounds as cb
from reference import assert_agree, effect_bounds
from samples import TARGETS, points, two_arms


@pytest.mark.parametrize("outcome_model", [None, LinearRegression()])
@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("target", TARGETS)
def test_the_interval_reaches_the_value_at_the_breakdown_gamma(target, balanced, outcome_model):
    options = {"target": target, "balanced": balanced, "outcome_model": outcome_model}
    model = cb.IntervalCATE([0], bandwidth=0.5, **options)
    model.fit(**two_arms(600, 2), sample_weight=np.arange(600) % 3)

    def gap(bounds):
        return min(abs(bounds.lower[0] - 0.4), abs(bounds.upper[0] - 0.4))

    for at, gamma in zip(points(), model.breakdown_gamma(points(), value=0.4), strict=True):
        assert gap(model.bounds(at, gamma=gamma)) < 1e-8 < gap(model.bounds(at, gamma=gamma**0.999))
    assert gap(model.average_bounds(gamma=model.average_breakdown_gamma(value=0.4))) < 1e-8


def test_breakdown_gamma_has_its_closed_form(path, simd):
    # On the treated, the controls' mean of (0, 1) reaches G^2 / (1 + G^2), which is 0.9 at G = 3.
    rows = {"treatment": [0, 0, 1] * 10, "outcome": [0, 1, 0.9] * 10, "propensity": 0.5}
    model = cb.IntervalCATE(bandwidth=1, target="treated").fit(np.zeros(30), **rows)
    assert model.breakdown_gamma([0])[0] == pytest.approx(3, rel=1e-9)
    assert model.breakdown_gamma([0], value=-0.2)[0] == np.inf
    assert model.average_breakdown_gamma(value=0.4) == pytest.approx(1, rel=1e-9)


def test_breakdown_gamma_is_nan_in_an_empty_window():
    model = cb.IntervalCATE(bandwidth=1, kernel="uniform").fit(**two_arms())
    with pytest.warns(cb.EmptyWindowWarning):
        assert np.isnan(model.breakdown_gamma([0, 50])).tolist() == [False, True]


def test_balanced_bounds_converge_to_the_sharp_ones():
    at, errors = np.linspace(-1.5, 1.5, 31), []
    for n in (2000, 400_000):
        model = cb.IntervalCATE(bandwidth=n**-0.2, balanced=True).fit(**two_arms(n))
        bounds = model.bounds(at, gamma=np.e)
        errors.append(np.abs((bounds.upper - bounds.lower) / 2 - 0.7756).mean())
    assert errors[1] < 0.01 < errors[0]


@pytest.mark.parametrize("target", TARGETS)
def test_an_average_is_a_kernel_that_weighs_all_rows_alike(target):
    rows = two_arms(300, 2) | {"sample_weight": np.arange(300) % 4}
    flat = rows | {"X": np.zeros(300), "at": [0], "bandwidth": 1}
    bounds = cb.IntervalCATE(bandwidth=1).fit(**rows).average_bounds(gamma=[1, 4], target=target)
    assert_agree(bounds, effect_bounds(**flat, gamma=[1, 4], target=target))


def test_the_lalonde_att_matches_the_r_package_bootsens():
    trial, survey = (source.load_pandas().data for source in (nsw_mixtape, cps_mixtape))
    data = pd.concat([trial[trial.treat == 1], survey]).drop(columns="data_id")
    model = cb.IntervalCATE(["age"], bandwidth=3, target="treated")
    with pytest.warns(cb.DataWarning, match="still differ in 'age'"):  # as is known of this study
        bounds = model.fit(data, treatment="treat", outcome="re78").average_bounds(gamma=[1, 1.5])
    np.testing.assert_allclose(bounds.lower[0], [1180.41, -975.13], atol=0.005)
    np.testing.assert_allclose(bounds.upper[0], [1180.41, 2980.84], atol=0.005)
