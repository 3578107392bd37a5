"""Curves over time, their bands and their plot."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ndtr, ndtri
from scipy.stats import binomtest

import catebounds as cb
from catebounds._analyses import curves as module
from censored_reference import ROLES, cohort

FRAME = cohort(400, seed=3).assign(group=lambda f: np.where(f.c > 0, "high", "low"))


@pytest.fixture(scope="module")
def study():
    return cb.SurvivalCATE(horizon=4).fit(FRAME, **ROLES)


@pytest.mark.parametrize(("cause", "sign"), [(None, -1), (1, 1)])
def test_an_arms_curves_are_monotone_nested_and_within_0_and_1(study, cause, sign):
    curves = study.curves(gamma=[1.2, 4], scale="mean", cause=cause)
    ends = np.column_stack([curves.lower[:, ::-1], curves.estimate, curves.upper])
    assert (sign * np.diff(ends, axis=0) >= 0).all()
    assert (np.diff(ends, axis=1) >= -1e-12).all()
    assert ends.min() >= 0
    assert ends.max() <= 1
    assert curves.estimate[0] == pytest.approx(0 if cause else 1)
    assert_array_equal(curves.at["time"][[0, -1]], [0, 4])


def test_rows_follow_the_times_as_they_were_asked(study):
    curves, ordered = (study.curves(t, gamma=2, by="group") for t in ([3, 1, 3, 2], [1, 2, 3]))
    assert_array_equal(curves.at["time"], [3, 1, 3, 2] * 2)
    assert_array_equal(curves.upper, ordered.upper[[2, 0, 2, 1, 5, 3, 5, 4]])
    for arm in (0, 1):
        own = FRAME[FRAME.treated == arm]
        points = zip(curves.at["group"], curves.at["time"], strict=True)
        counts = [((own.group == group) & (own.time >= t)).sum() for group, t in points]
        assert_array_equal(curves.at_risk[arm], counts)
        assert_array_equal(curves.to_frame()[f"at_risk_{arm}"], counts)


def test_the_band_takes_the_quantile_of_the_scores_own_maximum():
    study, times = cb.SurvivalCATE(horizon=3).fit(cohort(4000), **ROLES), np.arange(1, 7) / 2
    scores = [study.survival(t).scores(gamma=2) for t in times]
    outward = [s.upper[:, 0] - s.lower[:, 1] for s in scores]
    outward += [s.upper[:, 1] - s.lower[:, 0] for s in scores]
    draws = np.random.default_rng(0).multivariate_normal([0] * 12, np.corrcoef(outward), 50_000)
    quantile = np.quantile(draws.max(axis=1), 0.95)
    assert ndtri(0.975) + 0.4 < quantile
    table = study.curves(times, gamma=2).to_frame(errors=True)
    assert_allclose((table.upper - table.point_upper) / table.se_upper, quantile, atol=0.06)


def test_an_arms_band_is_wilsons_where_events_are_few():
    rows, events = np.arange(8000), np.array([20, 40])
    time = np.select([rows // 2 < events[0], rows // 2 < events[1]], [1, 2], 3)
    study = cb.SurvivalCATE(horizon=2.5)
    study.fit(0 * rows, treatment=rows % 2, time=time, event=time < 3, propensity=0.5)
    band = study.curves([1, 2], gamma=1, scale="mean", cause=1)
    # The end towards zero is the plain one, and so shows the band's quantile.
    quantile = np.mean((band.estimate - band.lower) / band.standard_errors.lower)
    exact = [binomtest(k, 4000).proportion_ci(2 * ndtr(quantile) - 1, "wilson") for k in events]
    assert_allclose(band.upper, [each.high for each in exact], rtol=0.03)
    assert (band.upper > [each.high for each in exact]).all()


def test_gammas_that_take_several_passes_give_the_same(study, monkeypatch):
    whole = study.curves([1, 2, 3], gamma=[3, 1, 2], scale="ratio")
    monkeypatch.setattr(module, "_MAX_NUMBERS", 1)
    assert_allclose(study.curves([1, 2, 3], gamma=[3, 1, 2], scale="ratio").upper, whole.upper)


def test_a_ratio_of_risks_begins_once_there_are_events(study):
    curves = study.curves(gamma=1.5, scale="ratio", cause=1, level=None)
    assert curves.at["time"][0] > 0
    assert np.isfinite(curves.upper).all()


def test_a_stored_result_draws_its_curves_bands_and_numbers_at_risk(study):
    original = study.curves([0, 1, 2, 4], gamma=[1.5, 2], scale="mean", arm=study.arms_)
    curves = pickle.loads(pickle.dumps(original))
    assert isinstance(curves, cb.Bounds)
    assert_array_equal(curves.standard_errors.upper, original.standard_errors.upper)
    ax = curves.plot()
    assert_array_equal([line.get_ydata() for line in ax.lines], curves.estimate.reshape(2, 4))
    assert len(ax.collections) == 4
    counts = [
        [name, *(str(((FRAME.treated == arm) & (FRAME.time >= t)).sum()) for t in range(5))]
        for arm, name in enumerate(["control", "treated"])
    ]
    assert [text.get_text() for text in ax.texts] == ["Number at risk", *counts[0], *counts[1]]
    assert ax.get_ylabel().startswith("Survival")
    pyplot.close("all")


def test_a_gamma_between_others_gets_a_band_much_like_its_own(study):
    times, gammas = np.arange(1, 9) / 2, [3, 1, 1.3, 1.6, 2]
    together = study.curves(times, gamma=gammas)
    for k, gamma in enumerate(gammas):
        alone = study.curves(times, gamma=gamma)
        slack = (together.upper[:, k] - alone.upper) / alone.standard_errors.upper
        assert_allclose(slack, 0, atol=1e-9 if gamma in (1, 1.6, 3) else 0.1)
