"""The outcome is found among the covariates and in questions, whatever form it takes."""

import pickle

import numpy as np
import pandas as pd
import pytest

import catebounds as cb
from catebounds._data.slips import disguised_outcome, follows_treatment
from untidy import censored, people, said_by, study_of

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")

BETTER = {"gamma": 1, "higher_is_better": True}
DERIVED = {
    "change": lambda old, new: new - old,
    "change in other units": lambda old, new: ((old - new) * 0.4536).round(2),
    "percent": lambda old, new: 100 * (new / old - 1),
    "log ratio": lambda old, new: np.log(new / old),
    "responder": lambda old, new: new - old > 4,
}


@pytest.mark.parametrize("rows", [150, 30_000])
@pytest.mark.parametrize("kind", DERIVED)
def test_the_columns_behind_an_outcome_are_named(kind, rows):
    frame, random = people(rows), np.random.default_rng(1)
    frame["old"] = random.normal(170, 20, rows)
    frame["new"] = frame.old + 3 * frame.t + random.normal(0, 9, rows)
    frame["y"] = DERIVED[kind](frame.old, frame.new)
    frame["twice"], frame["gappy"] = 2 * frame.age, frame.score.where(frame.age > 60)
    assert "Together, 'old', 'new' all but determine" in disguised_outcome(study_of(frame))
    assert disguised_outcome(study_of(frame.drop(columns="new"))) is None


def test_the_items_of_a_total_are_named():
    items = pd.DataFrame(np.random.default_rng(1).integers(0, 4, (500, 6))).add_prefix("q")
    frame = people(500).join(items).assign(y=items.sum(axis=1))
    assert "Together, 'q0', 'q1', 'q2', 'q3', 'q4', 'q5' all" in disguised_outcome(study_of(frame))


def test_one_far_row_or_many_columns_determine_nothing():
    frame = people(400)
    frame.loc[0, ["y", "score"]] = 1e5
    assert disguised_outcome(study_of(frame)) is None
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(80, 150))).add_prefix("gene")
    for y in (frame.y, frame.y > 0.5):
        assert disguised_outcome(study_of(frame.assign(y=y)[1:80].join(noise))) is None


def fit_survival(frame, **roles):
    roles = {"treatment": "t", "time": "time", "event": "event"} | roles
    return cb.SurvivalCATE(horizon=3, n_repeats=1).fit(frame, **roles)


C = censored(700)
ENTRY = pd.Timestamp("1990") + pd.to_timedelta(np.arange(700) * 37 % 9000, unit="D")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"weeks": np.ceil(52 * C.time)}, "'weeks' all but determines the time"),
        ({"logged": np.log(C.time)}, "'logged' all but determines the time"),
        ({"dead": C.event}, "'dead' all but determines the event"),
        ({"left_at": np.floor(C.age + C.time)}, "'age', 'left_at' all but determine the time"),
        (
            {"came": ENTRY, "went": ENTRY + pd.to_timedelta(np.ceil(365 * C.time), unit="D")},
            "'came', 'went' all but determine the time",
        ),
    ],
)
def test_the_time_and_the_event_are_found_among_the_covariates(columns, message):
    assert message in said_by(lambda: fit_survival(C.assign(**columns)))


def test_an_entry_date_may_fix_the_censored_times():
    frame = people(6000).drop(columns="y").assign(entry=np.linspace(0, 3, 6000))
    frame["event"] = frame.index % 200 == 0
    frame["time"] = (7 - frame.entry) * np.where(frame.event, frame.age / 100, 1)
    frame = frame.drop(columns="age")
    fit_survival(frame).curves([2], gamma=1, by=frame.entry > 1.5)


@pytest.mark.parametrize(
    "column",
    [
        lambda f: f.t * np.maximum(f.score, 0),
        lambda f: f.score.where((f.t == 1) & (f.age > 50)),
        lambda f: np.where((f.t == 1) & (f.score > 0), "finished", "none"),
    ],
)
def test_a_column_that_only_the_treated_have_is_to_be_dropped(column):
    frame = people(600).assign(course=column)
    model = cb.SharpCATE(missing="model")
    said = said_by(lambda: model.fit(frame, treatment="t", outcome="y"))
    assert "Only treated rows vary in 'course'" in said
    assert "Drop it" in said
    assert "bin such" not in said
    assert "Poor overlap" not in said


def test_eligibility_and_a_treated_cluster_do_not_follow_treatment():
    frame = people(600)
    assert follows_treatment(study_of(frame.assign(may=frame.t | (frame.age > 60)))) is None
    site = frame.index // 60
    frame = frame.assign(t=site % 2, is_second=site == 1)
    assert follows_treatment(study_of(frame, groups=site)) is None


F = people(1200, seed=3)
QUESTIONS = {
    "by": lambda model, v: model.average_bounds(gamma=1, by=pd.qcut(v, 3)),
    "breakdown": lambda model, v: model.average_breakdown_gamma(by=v > v.median()),
    "terms": lambda model, v: cb.best_linear_projection(model, {"v": v.rank()}, gamma=1),
    "priority": lambda model, v: cb.targeting(model, **BETTER, priority=-v.rank()),
    "policy": lambda model, v: cb.policy_gain(model, v > v.median(), **BETTER),
    "default": lambda model, v: cb.policy_gain(model, 1, default=v < v.median(), **BETTER),
}


@pytest.fixture(scope="module")
def model():
    estimator = cb.SharpCATE(["age", "score"], bandwidth=[8, 0.7])
    return estimator.fit(F, treatment="t", outcome="y")


@pytest.fixture(scope="module")
def survival():
    return pickle.loads(pickle.dumps(fit_survival(C)))


@pytest.mark.parametrize("question", QUESTIONS)
def test_every_question_objects_to_hindsight(model, survival, question):
    ask, estimate = QUESTIONS[question], pd.Series(model.bounds(gamma=1).estimate)
    for asked, values, source in (
        (model, F.y, "the outcome"),
        (model, estimate, "this model's own estimates"),
        (survival.survival(2), C.time, "the time"),
    ):
        with pytest.warns(cb.DataWarning, match=f"follows from {source}.*targeting"):
            ask(asked, values)
    ask(model, F.score + F.age / 10)


def test_a_change_from_baseline_follows_from_the_outcome(model):
    with pytest.warns(cb.DataWarning, match="follows from the outcome"):
        model.average_bounds(gamma=1, by=F.y - 2 * F.score > 0)


def test_a_models_own_policy_is_not_judged_in_silence(model):
    policy = model.policy(**BETTER)
    with pytest.warns(cb.DataWarning, match="own estimates"):
        cb.policy_gain(model, policy, **BETTER)


def test_the_papers_estimator_knows_its_own_estimates():
    model = cb.IntervalCATE(["age", "score"], bandwidth=[8, 0.7]).fit(F, treatment="t", outcome="y")
    estimate = model.bounds(gamma=1).estimate
    with pytest.warns(cb.DataWarning, match="own estimates"):
        model.average_bounds(gamma=1, by=pd.qcut(estimate, 2))


def test_bands_of_the_one_modifier_are_not_its_estimates():
    frame = F.assign(y=F.y + 3 * F.t * F.score)
    model = cb.SharpCATE(["score"], bandwidth=2).fit(frame, treatment="t", outcome="y")
    model.average_bounds(gamma=1, by=pd.qcut(F.score, 4))


def test_curves_object_to_subgroups_of_the_event(survival):
    with pytest.warns(cb.DataWarning, match="follows from the event"):
        survival.curves([2], gamma=1, by=np.where(C.event, "died", "lived"))
    with pytest.warns(cb.DataWarning, match="follows from the time and the event"):
        survival.curves([2], gamma=1, by=(C.event == 1) & (C.time < 6))
