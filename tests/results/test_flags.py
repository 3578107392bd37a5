"""A result marks the points that its warnings are about, whichever call made it."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pytest

import catebounds as cb
from samples import cohort, fit_cohort, sharp

FRAME = cohort(900)


def heard(call):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return call(), [str(each.message) for each in said]


def flags(bounds):
    return {name: points.tolist() for name, points in bounds.flags.items()}


def test_sound_points_have_no_flags():
    assert sharp(FRAME, ["age"]).confidence_bounds([30, 50], gamma=2).flags == {}


def test_flags_mark_thin_and_empty_points_and_are_stored():
    model = fit_cohort(FRAME, bandwidth=2, kernel="epanechnikov")
    found, said = heard(lambda: model.bounds([45, 70.5, 200], gamma=2))
    expected = {"empty": [False, False, True], "thin": [False, True, True]}
    assert flags(found) == flags(pickle.loads(pickle.dumps(found))) == expected
    assert len(said) == 1


@pytest.fixture(scope="module")
def clustered():
    """The east is one cluster, and the north two."""
    rows = np.arange(len(FRAME))
    groups = np.select([FRAME.region == "east", FRAME.region == "north"], [0, 1 + rows % 2], rows)
    return heard(lambda: sharp(FRAME, ["region"], fit={"groups": groups + 3}))[0]


def test_every_question_warns_once_of_too_few_clusters(clustered):
    at, rule = {"region": ["east", "north", "west"]}, {"gamma": 2, "higher_is_better": True}
    found, said = heard(lambda: clustered.confidence_bounds(at, gamma=[1, 2]))
    assert flags(found) == {"one_cluster": [1, 0, 0], "few_clusters": [0, 1, 0]}
    assert len(said) == 2
    assert heard(lambda: clustered.breakdown_gamma(at, level=0.95))[1] == said
    assert heard(lambda: clustered.policy(at, **rule))[1] == said
    assert heard(lambda: clustered.average_breakdown_gamma(by="region", level=0.95))[1] == said


def test_decisions_and_lazy_bounds_warn_of_a_stuck_bound_too():
    model = sharp(FRAME.assign(y=FRAME.y > 3.5), ["age"], bandwidth=1.5)
    at = np.arange(20.0, 70)
    found, said = heard(lambda: model.bounds(at, gamma=2))
    (message,) = (each for each in said if "does not move" in each)
    lazy, said = heard(lambda: model.bounds(da.from_array(at, 20), gamma=2).compute())
    assert message in said
    assert flags(lazy) == flags(found)
    rule = {"gamma": 2, "higher_is_better": True, "level": None}
    assert message in heard(lambda: model.policy(at, **rule))[1]


def test_the_classes_that_calls_return_are_exported():
    model, times = sharp(FRAME), cb.SurvivalCATE(horizon=2)
    times.fit(FRAME[["age"]], treatment=FRAME.t, time=FRAME.y.abs(), event=FRAME.income > 2e4)
    assert isinstance(model.scores(gamma=2), cb.Scores)
    assert isinstance(model.average_bounds(gamma=2, level=0.9).standard_errors, cb.StandardErrors)
    assert isinstance(times.curves([1], gamma=2), cb.Curves)
