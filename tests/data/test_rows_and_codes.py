"""Rows that are not people, codes that are not values, and weights that are not for sampling."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import catebounds as cb
from catebounds._data.slips import find_slips, repeated_people
from untidy import censored, people, said_by, study_of


def slips(frame, **roles):
    return "\n".join(filter(None, find_slips(study_of(frame.reset_index(drop=True), **roles))))


def panel(count, waves, is_switching=False):
    random = np.random.default_rng(2)
    frame = people(count).drop(columns="score").assign(member=7 * np.arange(count))
    frame = frame.loc[frame.index.repeat(random.integers(*waves, count))]
    frame["y"] += 0.6 * random.normal(size=len(frame))
    frame["t"] ^= is_switching & (random.random(len(frame)) < 0.5)
    return frame.sample(frac=1, random_state=0)


@pytest.mark.parametrize(("count", "waves"), [(100, (2, 5)), (20_000, (1, 4)), (300, (20, 40))])
def test_a_long_panel_needs_groups(count, waves):
    frame = panel(count, waves)[lambda f: f.columns.drop("age")]
    assert "value of 'member' are far more alike in their treatment" in slips(frame)
    assert "groups=" in slips(frame)
    assert slips(frame, groups=frame.member.to_numpy()) == ""


def test_people_who_switch_treatment_are_known_by_their_outcomes():
    assert "more alike in their outcome" in slips(panel(400, (3, 6), is_switching=True))


def test_a_close_predictor_of_few_values_is_no_identifier():
    frame = people(1800)
    assert repeated_people(study_of(frame.assign(y=frame.age + 0.1 * frame.y))) is None


@pytest.mark.parametrize("copies", [2, 25])
@pytest.mark.parametrize("is_binary", [False, True])
def test_stacked_imputations_need_pooling(copies, is_binary):
    frame, random = people(200), np.random.default_rng(2)
    frame["y"] = frame.y > 0 if is_binary else frame.y
    stack = [frame.assign(score=random.normal(size=200), m=k) for k in range(copies)]
    said = slips(pd.concat(stack).sample(frac=1, random_state=0))
    assert f"Each of the {copies} values of 'm'" in said
    assert "pool" in said


def test_a_balanced_trial_is_no_stack():
    index = np.arange(400)
    assert slips(people(400).assign(sex=index % 2, t=index // 2 % 2, y=index // 4 % 2)) == ""


def in_stretches(length):
    frame = censored(300).rename_axis("who").reset_index()
    frame = frame.loc[frame.index.repeat(np.ceil(frame.time / length).astype(int))]
    number = frame.groupby("who").cumcount()
    stop = np.minimum(length * number + length, frame.time)
    event = frame.event * (stop == frame.time)
    return frame.assign(since=length * number, time=stop, event=event)


@pytest.mark.parametrize("length", [0.3, 2])
def test_start_and_stop_rows_need_one_row_a_person(length):
    frame = in_stretches(length)
    for said in (slips(frame), slips(frame, groups="who")):
        assert "'since' is zero or the time at which a censored row stops" in said
        assert "one row for each person" in said
        assert "Drop" not in said
    assert "only the last row" in slips(frame.drop(columns="since"), groups="who")
    assert "one row for each person" in slips(frame.drop(columns="since"))


def test_pairs_and_small_counts_are_no_stretches():
    frame = censored(600).assign(
        time=lambda f: 3 + np.ceil(30 * f.time), earlier=np.arange(600) % 3
    )
    assert slips(frame, groups=np.arange(600) // 2) == ""


@pytest.mark.parametrize(("rows", "role"), [(600, "y"), (40_000, "y"), (600, "t")])
def test_a_resampled_class_is_noticed(rows, role):
    frame = people(rows).assign(y=lambda f: f.y > 0).assign(**{role: np.arange(rows) % 30 == 0})
    extra = frame[frame[role]].sample(rows, replace=True, random_state=0)
    assert "resampling a rare class" in slips(pd.concat([frame, extra]))


def test_weights_that_follow_the_outcome_make_no_copies():
    frame = people(3000).assign(score=lambda f: f.score.round(), y=lambda f: f.y > 0)
    assert slips(frame, sample_weight=np.where(frame.y, 2, 1 + frame.index / 3000)) == ""


@pytest.mark.parametrize(
    ("scale", "codes"), [((1, 5), [7, 8, 9]), ((0, 6), [8, 9]), ((1, 4), [-9, -8]), ((1, 5), [7])]
)
def test_digits_beside_a_scale_are_codes(scale, codes):
    frame = people(500)
    y = np.resize(np.arange(scale[0], scale[1] + 1), 500)
    y[:24] = np.resize(codes, 24)
    assert f"exactly {' or '.join(map(str, codes))} in 24 rows" in slips(frame.assign(y=y))


@pytest.mark.parametrize("values", [[1, 2, 4, 8], range(1, 10), [0, 1, 2, 3, 4, 5, 6, 7]])
def test_a_scale_may_itself_reach_those_digits(values):
    assert slips(people(500).assign(y=np.resize(list(values), 500))) == ""


def test_a_code_among_the_times_of_events_is_named():
    frame = censored(500)
    frame["time"] = (30 * frame.time).mask((frame.event == 1) & (frame.index < 30), 99999)
    assert "time of the event is exactly 99999" in slips(frame)


def confounded(n=3000):
    frame = people(n)
    chance = expit(frame.score + (frame.age - 60) / 20)
    return frame.assign(t=np.random.default_rng(5).random(n) < chance), chance


@pytest.mark.parametrize(
    "weights",
    [
        lambda p: (1 / p, 1 / (1 - p)),
        lambda p: (p.mean() / p, (1 - p.mean()) / (1 - p)),
        lambda p: (1, p / (1 - p)),
        lambda p: (1 - p, p),
    ],
)
def test_weights_for_the_treatment_are_named(weights):
    frame, chance = confounded()
    roles = {"treatment": "t", "outcome": "y", "sample_weight": np.where(frame.t, *weights(chance))}
    assert "sample_weight removes" in said_by(lambda: cb.IntervalCATE(["age"]).fit(frame, **roles))


def test_a_survey_that_oversampled_the_treated_or_their_stratum_is_quiet():
    frame = people(3000).assign(poor=lambda f: f.index % 2)
    frame["t"] = np.random.default_rng(5).random(3000) < 0.1 + 0.8 * frame.poor
    for weight in (np.where(frame.poor, 1, 60), np.where(frame.t, 1, 9)):
        assert slips(frame, sample_weight=weight) == ""
