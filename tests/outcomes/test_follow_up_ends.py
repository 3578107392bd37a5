"""Subgroups whose follow-up ends early, and arms that die out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import catebounds as cb

ROLES = {"treatment": "t", "time": "time", "event": "event"}


def observed(death, lost, **columns):
    return pd.DataFrame({**columns, "time": np.minimum(death, lost), "event": death <= lost})


@pytest.fixture(scope="module")
def late_cohort():
    """Those who joined in the last 4% of the period are followed for 1.5 years at most."""
    random, joined = np.random.default_rng(0), np.linspace(0, 1, 3000)
    lost = np.where(joined > 0.96, random.uniform(1, 1.5, 3000), random.uniform(3, 10, 3000))
    columns = {"joined": joined, "late": joined > 0.96, "t": np.arange(3000) % 2}
    frame = observed(random.exponential(20, 3000), lost, **columns)
    return cb.SurvivalCATE(["joined"], horizon=5, bandwidth=0.005, n_repeats=1).fit(frame, **ROLES)


@pytest.mark.parametrize("question", ["survival", "risk", "restricted_mean"])
def test_subgroups_and_points_past_their_follow_up_are_flagged(late_cohort, question):
    early, late = (getattr(late_cohort, question)(time) for time in (1, 5))
    assert not early.average_bounds(gamma=1, level=0.95, by="late").flags
    assert not late.average_bounds(gamma=1, level=0.95).flags
    with pytest.warns(cb.ThinDataWarning, match="1 of 2 points, follow-up"):
        found = late.average_bounds(gamma=1, level=0.95, by="late")
    assert found.flags["past_follow_up"].tolist() == [bool(v) for v in found.at["late"]]
    with pytest.warns(cb.ThinDataWarning, match="follow-up"):
        assert late.bounds([0.5, 0.985], gamma=1).flags["past_follow_up"].tolist() == [False, True]


def test_a_curve_is_flagged_from_where_nobody_is_at_risk(late_cohort):
    with pytest.warns(cb.ThinDataWarning, match="follow-up"):
        curves = late_cohort.curves([0.5, 1.2, 2, 5], gamma=1, by="late")
    assert curves.flags["past_follow_up"].tolist() == (curves.at_risk[0] == 0).tolist()


def two_arms(end_of_controls):
    random, t = np.random.default_rng(0), np.arange(600) % 2
    death = np.where(t, random.exponential(20, 600), random.uniform(0, 10, 600))
    lost = random.uniform(0, np.where(t, 60, end_of_controls))
    return observed(death, lost, x=random.normal(size=600), t=t)


def test_an_arm_that_has_died_out_has_no_survivors():
    study = cb.SurvivalCATE(horizon=12).fit(two_arms(60), **ROLES)
    controls = study.curves([11, 12], gamma=2, arm=0, scale="mean")
    assert_allclose([controls.lower, controls.estimate], 0, atol=1e-9)
    assert (controls.upper < 0.05).all()
    effect = study.survival(12).average_bounds(gamma=1, level=0.95)
    assert effect.lower < np.exp(-0.6) < effect.upper < effect.lower + 0.15
    mean = study.restricted_mean(12).average_bounds(gamma=1, level=0.95, arm=0, scale="mean")
    assert mean.lower < 5 < mean.upper


def test_one_last_death_after_much_censoring_does_not_show_that():
    frame = two_arms(3)
    frame.loc[frame.time[frame.t == 0].idxmax(), "event"] = True
    with pytest.raises(ValueError, match="follow-up in the arm 'control' ends"):
        cb.SurvivalCATE(horizon=12).fit(frame, **ROLES)
