"""Times and events as they come in real files."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

import catebounds as cb
from censored_reference import ROLES, cohort

FRAME = cohort(300)
NAMES = {"treatment": "treated", "time": "time", "event": "event"}


def fit(frame=FRAME, horizon=3, **roles):
    return cb.SurvivalCATE(horizon=horizon, n_repeats=1).fit(frame, **NAMES | roles)


def answer(study, time=2):
    bounds = study.survival(time).average_bounds(gamma=2, level=0.95)
    return [bounds.lower, bounds.upper]


@pytest.fixture(scope="module")
def study():
    return fit()


@pytest.mark.parametrize(
    ("values", "censored"),
    [
        ((False, True), None),
        (("no", "Yes"), None),
        ((0.0, 1.0), None),
        ((1, 2), 1),
        ((2, 1), 2),
        ((1, 0), 1),
        ((True, False), True),
        (("Alive", "dead"), "alive"),
    ],
)
def test_every_coding_gives_the_same_answer(study, values, censored):
    found = fit(FRAME.assign(event=np.array(values)[FRAME.event]), censored=censored)
    assert found.causes_ == values[1:]
    assert_array_equal(answer(found), answer(study))


def test_several_values_may_mean_censoring(study):
    words = np.where(FRAME.event, "dead", np.where(FRAME.index % 2, "alive", "lost"))
    found = fit(FRAME.assign(event=pd.Categorical(words)), censored=["alive", "lost"])
    assert_array_equal(answer(found), answer(study))


@pytest.mark.parametrize("values", [(1, 2), ("alive", "dead")])
def test_a_coding_that_could_be_read_two_ways_is_refused(values):
    with pytest.raises(ValueError, match=r"does not say who was censored.*as censored=\. "):
        fit(FRAME.assign(event=np.array(values)[FRAME.event]))


@pytest.mark.parametrize("name", ["censored", "CNSR", "is_alive"])
def test_a_flag_named_for_censoring_must_be_explained(study, name):
    frame = FRAME.assign(**{name: 1 - FRAME.event}).drop(columns="event")
    for event, table in ((name, frame), (frame[name], frame.drop(columns=name))):
        with pytest.raises(ValueError, match="censored=1 if 1 means censored"):
            fit(table, event=event)
    assert_array_equal(answer(fit(frame, event=name, censored=1)), answer(study))


def test_codes_of_one_and_two_with_nobody_censored_give_a_warning():
    with pytest.warns(cb.DataWarning, match="pass censored=1"):
        found = fit(FRAME.assign(event=FRAME.event + 1), censored=0)
    assert any("pass censored=1" in note for note in found.summary().notes)


@pytest.mark.parametrize(
    ("change", "arguments", "error", "message"),
    [
        ({"time": FRAME.time - 0.5}, {}, ValueError, "time 'time' has .* negative values"),
        ({"time": FRAME.time.where(FRAME.a < 0.9)}, {}, ValueError, "Missing values.*time"),
        ({"time": FRAME.time.where(FRAME.a < 0.9, np.inf)}, {}, ValueError, "Infinite"),
        ({"event": FRAME.event.where(FRAME.a < 0.9)}, {}, ValueError, "Missing values.*event"),
        ({"time": pd.to_datetime(FRAME.time, unit="D")}, {}, TypeError, "Subtract the date"),
        ({"event": pd.to_datetime(FRAME.time, unit="D")}, {}, TypeError, "notna"),
        ({"event": 0}, {}, ValueError, "No event came by the horizon"),
        ({"event": cohort(300, causes=2).event}, {}, ValueError, "0, 1, 2.*as censored="),
        ({"event": FRAME.time}, {}, ValueError, "swapped"),
        ({}, {"censored": "alive"}, ValueError, "censored is 'alive', but"),
        ({}, {"horizon": 500}, ValueError, "follow-up in the arm '.*' ends at"),
        ({}, {"horizon": 0}, ValueError, "one time after zero"),
        ({}, {"horizon": [1, 2]}, ValueError, "one time after zero"),
        ({}, {"horizon": np.nan}, ValueError, "finite"),
        ({}, {"horizon": None}, TypeError, "horizon must be a number"),
        ({}, {"horizon": datetime.timedelta(3)}, TypeError, "of unknown unit"),
        ({"time": pd.to_timedelta(FRAME.time, unit="D")}, {}, TypeError, "Give it a unit"),
    ],
)
def test_bad_input_is_refused_with_its_cause(change, arguments, error, message):
    with pytest.raises(error, match=message):
        fit(FRAME.assign(**change), **arguments)


def test_a_missing_time_is_refused_even_where_covariates_may_be_missing():
    model = cb.SurvivalCATE(horizon=3, missing="model")
    with pytest.raises(ValueError, match=r"Missing values.*time"):
        model.fit(FRAME.assign(time=FRAME.time.where(FRAME.a < 0.9)), **ROLES)
    with pytest.raises(NotFittedError):
        model.survival(1)
    notes = model.fit(FRAME.assign(b=FRAME.b.where(FRAME.a < 0.8)), **ROLES).summary().notes
    assert any("count as information" in note for note in notes)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.survival(3.01), "past the horizon of 3"),
        (lambda s: s.restricted_mean(-1), "zero or more"),
        (lambda s: s.risk([1, 2]), "use curves"),
        (lambda s: s.risk(1, cause=2), "the causes are 1"),
        (lambda s: s.curves([1, 4], gamma=2), "past the horizon"),
        (lambda s: s.curves([], gamma=2), "finite times"),
        (lambda s: s.curves(gamma=2, arm=[]), "empty list"),
    ],
)
def test_bad_questions_are_refused(study, ask, message):
    with pytest.raises(ValueError, match=message):
        ask(study)


@pytest.mark.parametrize("library", [pd, pl])
def test_durations_count_in_days(library):
    days = FRAME.assign(time=np.round(FRAME.time * 100))
    frame = days.assign(time=pd.to_timedelta(days.time, unit="D"))
    frame = library.DataFrame({name: column.to_numpy() for name, column in frame.items()})
    found, plain = fit(frame, pd.Timedelta(days=300)), fit(days, 300)
    assert_allclose(answer(found, np.timedelta64(4800, "h")), answer(plain, 200), rtol=1e-9)
    times = pd.to_timedelta([100, 200], unit="D")
    assert_array_equal(found.curves(times, gamma=2).at["time"], times)
    assert found.horizon_ == np.timedelta64(300, "D")
    mean = found.restricted_mean(datetime.timedelta(200)).average_bounds(gamma=1, scale="mean")
    assert mean.label.startswith("Restricted mean up to 200 days")
    assert 100 < mean.estimate[0] < 200


def test_the_order_of_tied_rows_plays_no_part():
    frame = cohort(400, causes=2, whole=True).round()
    found = fit(frame.sample(frac=1, random_state=0), censored=0)
    assert_allclose(answer(found), answer(fit(frame, censored=0)), rtol=1e-9)


def test_it_warns_where_few_stay_uncensored():
    horizon = FRAME.groupby("treated").time.max().min()
    with pytest.warns(cb.DataWarning, match="Few people stay uncensored"):
        fit(horizon=horizon)
    # Plenty are followed to the horizon, but none of those who joined late.
    frame = cohort(1500, censoring=1e-9)
    end = 4 + 2 * frame.c
    frame = frame.assign(event=frame.event * (frame.time <= end), time=np.minimum(frame.time, end))
    with pytest.warns(cb.DataWarning, match="chance of staying uncensored"):
        fit(frame, horizon=4)


def test_it_warns_of_a_covariate_that_gives_the_event_away():
    with pytest.warns(cb.DataWarning) as said:
        fit(FRAME.assign(status=FRAME.event + 1))
    assert any("'status' all but determines" in str(each.message) for each in said)


VISITS = FRAME.assign(time=np.minimum(np.ceil(4 * FRAME.time), 9))


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        (10, (VISITS.time / 10).astype("float32")),
        (12, (VISITS.time / 12).astype("float32").astype(float)),
        (10, VISITS.time * 0.1),
        (12, (2001 + FRAME.a + VISITS.time / 12) - (2001 + FRAME.a)),
    ],
)
def test_times_that_differ_by_rounding_are_ties(unit, times):
    exact, found = fit(VISITS, 9), fit(VISITS.assign(time=times), 9 / unit)
    for visit in (1, 2, 3, 7, 9):
        assert_allclose(answer(found, visit / unit), answer(exact, visit), rtol=1e-6)
    assert_allclose(answer(found, np.float32(7 / unit)), answer(exact, 7), rtol=1e-6)


def test_survivors_that_were_recoded_as_events_are_noticed():
    cut = FRAME.assign(time=FRAME.time.clip(upper=2))
    with pytest.warns(cb.DataWarning, match="reach the horizon.*marked as censored"):
        fit(cut.assign(event=cut.event.mask(cut.time == 2, 1)), 2)
    fit(cut.assign(event=cut.event.mask(cut.time == 2, 0)), 2)


def test_the_censored_need_their_follow_up():
    with pytest.raises(ValueError, match=r"in time 'time'\. A row without.*last seen") as refusal:
        fit(FRAME.assign(time=FRAME.time.where(FRAME.event == 1)))
    assert "Drop" not in str(refusal.value)
    with pytest.raises(ValueError, match="Drop those rows"):
        fit(FRAME.reindex(range(302)))


def test_every_covariate_may_be_a_modifier_though_some_are_missing():
    frame = FRAME.assign(b=FRAME.b.where(FRAME.a < 0.8))
    model = cb.SurvivalCATE("all", horizon=3, missing="model").fit(frame, **NAMES).survival(2)
    average = model.average_bounds(gamma=1).estimate[0]
    assert model.bounds(frame, gamma=1).estimate.mean() == pytest.approx(average, abs=0.05)
