"""Cases where the answer is known exactly."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import catebounds as cb
from censored_reference import ROLES, aalen_johansen, cohort

TIMES = [0, 0.37, 1, 2, 2.5, 3.99, 4]


def without_covariates(frame, **more):
    frame = frame[["treated", "time", "event"]].assign(same=1.0)
    share = np.average(frame.treated, weights=more.get("sample_weight"))
    return cb.SurvivalCATE(horizon=4).fit(frame, propensity=float(share), **ROLES, **more)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_without_covariates_it_is_kaplan_meier_and_aalen_johansen(whole, weighted):
    frame = cohort(causes=2, whole=whole)
    weight = np.random.default_rng(1).uniform(0.2, 3, len(frame)) ** weighted
    study = without_covariates(frame, sample_weight=weight)
    for arm in (0, 1):
        own, asked = frame.treated == arm, {"gamma": 1, "arm": arm, "scale": "mean"}
        for cause in (None, 1, 2):
            risk = aalen_johansen(frame.time[own], frame.event[own], TIMES, cause, weight[own])
            found = study.curves(TIMES, cause=cause, level=None, **asked).estimate
            assert_allclose(found, risk if cause else 1 - risk, atol=1e-12)
            found = study.risk(2.5, cause).average_bounds(**asked).estimate
            assert_allclose(found, risk[4], atol=1e-12)


def test_a_coarse_grid_stays_close_to_kaplan_meier_between_its_points():
    frame = cohort(8000)
    study, own = without_covariates(frame), frame[frame.treated == 1]
    assert len(study._fit().grid.times) < own.event.sum() / 10
    times = np.linspace(0, 4, 333)
    found = study.curves(times, gamma=1, level=None, scale="mean").estimate
    assert_allclose(found, 1 - aalen_johansen(own.time, own.event, times), atol=2e-4)


@pytest.mark.filterwarnings("ignore:All .* rows that reach the horizon")
def test_everyone_left_may_have_the_event_at_the_horizon():
    frame = cohort(whole=True)
    frame.loc[frame.time >= 4, ["time", "event"]] = 4, 1
    own = frame[frame.treated == 1]
    found = without_covariates(frame).curves(TIMES, gamma=2, scale="mean").estimate
    assert_allclose(found, 1 - aalen_johansen(own.time, own.event, TIMES), atol=1e-12)
    found = cb.SurvivalCATE(horizon=4).fit(frame, **ROLES).curves([4], gamma=2, level=None)
    assert_allclose([found.lower, found.upper], 0, atol=1e-8)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("end", [2.6, 4])
def test_the_restricted_mean_matches_a_linear_programme(whole, end):
    frame = cohort(whole=whole)
    model, gamma = without_covariates(frame).restricted_mean(end), 2.5
    for arm in (0, 1):
        own = frame[frame.treated == arm]
        values = np.r_[np.unique(own.time[own.time < end]), end]
        risk = aalen_johansen(own.time, own.event, values[:-1])
        mass, share = np.diff(np.r_[0, risk, 1]), len(own) / len(frame)
        # The other arm's rows have this arm's distribution, reweighted by up to Gamma.
        limits = {"A_eq": [mass], "b_eq": [1], "bounds": (1 / gamma, gamma)}
        unseen = np.array([s * linprog(s * mass * values, **limits).fun for s in (1, -1)])
        found = model.average_bounds(gamma=gamma, arm=arm, scale="mean")
        sharp = share * mass @ values + (1 - share) * unseen
        assert_allclose([found.lower[0], found.upper[0]], sharp, rtol=1e-9)


def test_without_censoring_the_scores_are_those_of_the_binary_outcome():
    frame = cohort(censoring=1e-12)
    survived, x = 1 * (frame.time > 3), frame[["a", "b", "c"]]
    known = {"treatment": frame.treated, "propensity": 1 / (1 + np.exp(0.5 * x.b - 0.8 * x.a))}
    study = cb.SurvivalCATE(horizon=4).fit(x, time=frame.time, event=frame.event, **known)
    model, binary = study.survival(3), cb.SharpCATE().fit(x, outcome=survived, **known)
    found, expected = (m.average_bounds(gamma=[1, 2], level=0.95) for m in (model, binary))
    error = expected.standard_errors.estimate[0]
    assert_allclose([found.lower, found.upper], [expected.lower, expected.upper], atol=error / 3)

    # Given the same predictions, they agree row by row.
    for theirs, ours in zip(binary._fit().models, model._fit().models, strict=True):
        theirs.mean[:] = 1 - ours.risk
    assert_allclose(model.scores(gamma=[1, 2]), binary.scores(gamma=[1, 2]), atol=1e-12)


def test_the_scores_follow_the_martingale_formula():
    frame = cohort(causes=2, whole=True)
    study = cb.SurvivalCATE(horizon=4).fit(frame, **ROLES)
    own, p, gamma = (frame.treated == 1).to_numpy(), study.propensity_, 1.7

    def odds(hazard):
        knots = np.arange(hazard.relative.shape[1])
        return hazard.baseline * [np.interp(hazard.place, knots, row) for row in hazard.relative]

    arm, steps = study._fit().hazards[1], np.arange(4)
    first, second, lost = (odds(hazard)[:, steps] for hazard in (*arm.causes, arm.censoring))
    h1, h = first / (1 + first + second), (first + second) / (1 + first + second)
    s, c = np.cumprod(1 - h, axis=1), np.cumprod(1 / (1 + lost), axis=1) * (1 + lost)
    f = np.cumsum(s / (1 - h) * h1, axis=1)
    time, event = frame.time.to_numpy()[:, None], frame.event.to_numpy()[:, None]
    dm = (time == steps) * (event > 0) - (time >= steps) * h
    dm1 = (time == steps) * (event == 1) - (time >= steps) * h1
    risk = f[:, -1], f[:, -1] + ((dm1 - (f[:, -1:] - f) * dm / s) / c).sum(axis=1)
    survival = s[:, -1], s[:, -1] * (1 - (dm / (s * c)).sum(axis=1))

    for model, (m, z) in ((study.risk(3, 1), risk), (study.survival(3.5), survival)):
        for found, g in zip(model.scores(gamma=gamma), (1 / gamma, gamma), strict=True):
            high = m > 1 / (1 + g)
            theirs = np.where(high, 1 - (1 - m) / g, g * m)
            ours = z + (1 - p) / p * np.where(high, 1 / g, g) * (z - m)
            assert_allclose(found[:, 1], np.where(own, ours, theirs), atol=1e-10)


def test_the_restricted_means_scores_are_the_integral_of_survivals():
    study = cb.SurvivalCATE(horizon=4).fit(cohort(whole=True), **ROLES)
    lengths = {0: 1, 1: 1, 2: 1, 3: 0.4}
    total = sum(size * np.array(study.survival(t).scores(gamma=2)) for t, size in lengths.items())
    assert_allclose(study.restricted_mean(3.4).scores(gamma=2), total, atol=1e-10)


@pytest.mark.parametrize("target", ["all", "treated", "control"])
@pytest.mark.parametrize("design", ["plain", "weighted", "clustered"])
def test_curves_agree_with_the_model_of_each_time(target, design):
    frame, random = cohort(700, causes=2), np.random.default_rng(2)
    more = {}
    if design != "plain":
        more["sample_weight"] = random.uniform(0.2, 3, 700) * (np.arange(700) % 50 > 0)
    if design == "clustered":
        more["groups"] = random.integers(0, 60, 700)
    study = cb.SurvivalCATE(horizon=3, target=target).fit(frame, **ROLES, **more)
    by, models = pd.Series(frame.a > 0, name="high"), {None: study.survival(2.2)}
    models[1] = study.risk(2.2, 1)
    for scale, arm, cause in [
        *[("difference", 1, None), ("difference", 1, 1), ("mean", 0, None), ("mean", 1, 1)],
        *[("ratio", 1, 1), ("odds_ratio", 1, None)],
    ]:
        asked = {"gamma": [2, 1.2], "scale": scale, "arm": arm, "by": by if cause else None}
        expected = models[cause].average_bounds(level=0.9, **asked)
        found = study.curves([2.2], level=0.9, cause=cause, **asked)
        band = study.curves([3, 2.2, 1], level=0.9, cause=cause, **asked)
        plain = study.curves([2.2], level=None, cause=cause, **asked)
        columns = expected.to_frame(errors=True).select_dtypes(float).columns
        table = expected.to_frame(errors=True)[columns]
        assert_allclose(found.to_frame(errors=True)[columns], table, rtol=1e-9)
        assert_allclose(plain.upper.ravel(), table.point_upper, rtol=1e-9)
        assert_allclose(band.standard_errors.lower[1::3], expected.standard_errors.lower, rtol=1e-9)
        assert (band.lower[1::3] <= expected.lower).all()
        assert (band.upper[1::3] > expected.upper).all()
