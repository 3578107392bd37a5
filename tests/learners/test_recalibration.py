import numpy as np
import pandas as pd
import pytest
from causaldata import cps_mixtape, nsw_mixtape
from scipy.special import expit
from sklearn.linear_model import LinearRegression

import catebounds as cb
from catebounds._data.target import EVERYONE
from catebounds._learners.recalibration import fit_recalibration, fit_recalibrations, recalibrate
from reference import assert_agree

N = 20_000


def calibrated(truth, claimed, weight=None):
    random = np.random.default_rng(0)
    z = random.normal(size=N)
    flags = random.random(N) < truth(z)
    weight = np.ones(N) if weight is None else weight(flags)
    return fit_recalibration(claimed(z), flags, weight, None)(claimed(z)), truth(z)


@pytest.mark.parametrize("claimed", [lambda z: z, lambda z: 3 * z - 1, lambda z: z / 3])
def test_a_wrong_level_or_slope_is_mended(claimed):
    found, truth = calibrated(expit, claimed)
    assert np.abs(found - truth).mean() < 0.01


def test_tails_that_the_data_do_not_bear_out_are_cut():
    found, truth = calibrated(lambda z: expit(2.5 * z).clip(0.1, 0.9), lambda z: 2.5 * z)
    assert 0.05 < found.min() < found.max() < 0.95
    assert np.abs(found - truth).mean() < 0.015


def test_a_backward_ranking_gives_the_overall_share():
    np.testing.assert_allclose(calibrated(expit, lambda z: -z)[0], 0.5, atol=0.01)


def test_weights_count():
    found, truth = calibrated(expit, lambda z: z, lambda flags: 1e-9 * (1 + 2 * flags))
    assert np.abs(found - 3 * truth / (1 + 2 * truth)).mean() < 0.01


def test_certain_and_perfect_predictions_stay_inside_0_and_1():
    arms = np.arange(300) % 3
    certain = np.eye(3)[arms]
    found = recalibrate(certain, fit_recalibrations(certain, arms, np.ones(300), None, EVERYONE))
    assert (found > 0).all()
    assert (found.argmax(axis=1) == arms).all()
    np.testing.assert_allclose(found.sum(axis=1), 1)


def study(seed, propensity):
    random = np.random.default_rng(seed)
    x = random.standard_t(6, (2000, 3))
    t = random.random(2000) < propensity(x)
    return {"X": x, "treatment": t, "outcome": x[:, 0] + t + random.normal(size=2000)}


def bounded(x):
    return expit(x[:, 0] * x[:, 1] + 0.5 * (x[:, 2] ** 2 - 1)).clip(0.1, 0.9)


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
def test_heavy_tails_make_no_huge_weight():
    rows = study(0, bounded)
    t, model = rows["treatment"], cb.SharpCATE().fit(**rows)
    assert np.where(t, model.propensity_, 1 - model.propensity_).min() > 0.03

    rows["outcome"][np.random.default_rng(1).random(2000) > bounded(rows["X"])] = np.nan
    model = cb.SharpCATE(missing="model").fit(**rows | {"treatment": np.arange(2000) % 2})
    assert min(arm.observed.min() for arm in model._fit().models) > 0.03


@pytest.mark.filterwarnings("ignore:Single rows decide")
def test_calibration_does_not_hide_a_region_without_treated_rows():
    rows = study(0, lambda x: 0.5 * (x[:, 0] > -2))
    with pytest.warns(cb.OverlapWarning, match="within 0.01 of 0 or 1"):
        model = cb.SharpCATE(outcome_model=LinearRegression()).fit(**rows)
    assert model.propensity_.min() > 0.01


@pytest.mark.filterwarnings("ignore:After weighting", "ignore:Poor overlap", "ignore:Single rows")
@pytest.mark.parametrize("target", ["treated", "control"])
def test_people_unlike_the_target_get_next_to_no_weight(target):
    trial, survey = (source.load_pandas().data for source in (nsw_mixtape, cps_mixtape))
    data = pd.concat([trial[trial.treat == 1], survey]).drop(columns="data_id")
    sign = 1 if target == "treated" else -1
    roles = {"treatment": "treat", "outcome": "re78", "treated": int(sign > 0)}
    options = {"effect_modifiers": ["age"], "bandwidth": 4, "propensity_model": "auto"}
    own, general = (
        cb.IntervalCATE(**options, target=each).fit(data, **roles) for each in (target, "all")
    )
    # The randomised trial gives 1,794, with a standard error of 630.
    found = own.average_bounds(gamma=[1, 2])
    assert sign * found.estimate[0] == pytest.approx(1794, abs=630)
    assert_agree(general.average_bounds(gamma=[1, 2], target=target), found)
    assert_agree(own.average_bounds(gamma=2, target="all"), general.average_bounds(gamma=2))
