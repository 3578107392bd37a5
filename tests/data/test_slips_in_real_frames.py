"""Slips that take a ratio, an arm or a stray row to show, and honest calls that resemble them."""

import numpy as np
import pandas as pd
import pytest

import catebounds as cb
from samples import cohort, sharp


def weighed(n=1200):
    random, frame = np.random.default_rng(0), cohort(n).drop(columns="y")
    frame["before"] = np.exp(random.normal(4.2, 0.3, n))
    frame["after"] = frame.before * np.exp(random.normal(0.04 * frame.t, 0.12))
    return frame


@pytest.mark.parametrize(
    "outcome",
    ["100 * (after / before - 1)", "log(after / before)", "after / before ** 2 > 0.015"],
)
def test_a_ratio_gives_its_columns_away(outcome):
    frame = weighed()
    with pytest.warns(cb.DataWarning, match="'before', 'after' all but determine"):
        sharp(frame.assign(y=frame.eval(outcome)))


def test_responders_are_made_from_the_outcome():
    frame = cohort(1200)
    with pytest.warns(cb.DataWarning, match="follows from the outcome"):
        sharp(frame).average_bounds(gamma=1, by=(frame.y > frame.y.median()) == (frame.t == 1))


def test_a_models_own_scores_are_no_priority():
    model = sharp(cohort(1200))
    scores = np.diff(model.scores(gamma=1).lower, axis=1)[:, 0]
    with pytest.raises(ValueError, match="own estimate"):
        cb.targeting(model, gamma=1, higher_is_better=True, priority=scores)


def test_a_band_of_a_modifier_is_no_hindsight():
    frame = cohort(1200)
    frame["y"] -= frame.t * ((frame.age - 40) / 10 + ((frame.age - 45) / 10) ** 2)
    model = sharp(frame, ["age"])
    estimates = model.bounds(frame, gamma=1).estimate
    ages = frame.age[estimates > np.median(estimates)]
    assert len(model.average_bounds(gamma=1, by=frame.age.between(ages.min(), ages.max()))) == 2


@pytest.mark.parametrize(("centre", "code"), [(0, 99), (0, -99.9), (150, -1)])
def test_a_code_that_is_not_far_out_is_noticed(centre, code):
    frame, y = cohort(), centre + np.random.default_rng(0).uniform(-50, 50, 600)
    with pytest.warns(cb.DataWarning, match=f"exactly {code}"):
        sharp(frame.assign(y=np.where(frame.index < 30, code, y)))


@pytest.mark.filterwarnings("ignore:Single rows decide")
def test_one_censored_row_does_not_hide_survivors_as_events():
    frame = cohort()
    time = np.random.default_rng(0).exponential(8, 600).clip(0, 5)
    roles = {"time": time, "event": np.arange(600) != time.argmax()}
    with pytest.warns(cb.DataWarning, match="All but 1 of the"):
        cb.SurvivalCATE(horizon=5).fit(frame[["age"]], treatment=frame.t, **roles)


def test_categories_may_be_whole_floats():
    frame = cohort(1500)
    site = pd.Series(np.arange(1500) % 60)
    fits = (sharp(frame.assign(site=site.astype(kind).astype("category"))) for kind in (int, float))
    np.testing.assert_allclose(*(model.average_bounds(gamma=1).estimate for model in fits))


def test_a_treated_clusters_number_is_only_to_be_dropped():
    frame = cohort().assign(person=np.arange(600) // 3, t=np.arange(600) // 3 % 2)
    with pytest.warns(cb.DataWarning, match="Drop it: each cluster has one arm"):
        sharp(frame, fit={"groups": frame.person})
