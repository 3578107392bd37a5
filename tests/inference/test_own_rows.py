"""An interval follows its own rows: their spread, their events, and not their weights' scale."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LogisticRegression, Ridge

import catebounds as cb
from catebounds._analyses.breakdown import BreakdownSearch
from catebounds._results.flags import flag_stuck, warn_of_flags
from catebounds._results.solution import Solution
from catebounds._runtime.execution import Execution
from reference import assert_agree
from samples import AGES, cohort

ROLES = {"treatment": "t", "outcome": "y"}


# At the larger factor, the outcome's size alone tells who is loud, and fit says so.
@pytest.mark.filterwarnings("ignore:The covariate 'loud' all but determines")
@pytest.mark.parametrize("factor", [50, 1e4])
def test_a_quiet_subgroup_keeps_its_own_precision(factor):
    random, n = np.random.default_rng(0), 3000
    frame = pd.DataFrame({"loud": np.arange(n) % 3 == 0, "t": random.random(n) < 0.5})
    frame["y"] = random.normal(size=n) * np.where(frame.loud, factor, 1)
    model = cb.SharpCATE(outcome_model=DummyRegressor(strategy="constant", constant=0))
    model.fit(frame, **ROLES, propensity=0.5)
    found = model.average_bounds(gamma=1, level=0.95, by="loud").standard_errors.estimate
    assert found == pytest.approx([2 / 2000**0.5, 2 * factor / 1000**0.5], rel=0.06)
    gain = cb.policy_gain(model, ~frame.loud, gamma=1, higher_is_better=True)
    assert gain.standard_errors.estimate == pytest.approx(found[0] * 2 / 3, rel=0.03)


def test_a_subgroup_with_no_costs_yet_still_allows_for_one():
    random, n = np.random.default_rng(0), 3000
    frame = pd.DataFrame({"x": random.normal(size=n), "t": np.arange(n) % 2})
    frame["y"] = 100.0 * (random.random(n) < 0.02) * random.uniform(1, 2, n) * (np.arange(n) >= 60)
    model = cb.SharpCATE().fit(frame, **ROLES, propensity=0.5)
    found = model.average_bounds(gamma=1, level=0.95, by=np.arange(n) >= 60, scale="mean")
    assert found.upper[0] > 2 * 150 / 30


def events(treated, controls, n=1000):
    frame = pd.DataFrame({"x": 0, "t": np.arange(2 * n) < n})
    frame["y"] = np.r_[np.arange(n) < treated, np.arange(n) < controls]
    return cb.SharpCATE().fit(frame, **ROLES, propensity=0.5)


@pytest.mark.filterwarnings("ignore:.*ratio is unbounded")
@pytest.mark.parametrize("scale", ["ratio", "odds_ratio"])
def test_fewer_events_are_never_less_evidence(scale):
    counts, asked = [0, 1, 2, 3, 5, 8, 20], {"level": 0.95, "scale": scale}
    uppers = [events(k, 60).average_bounds(gamma=1, **asked).upper[0] for k in counts]
    lowers = [events(60, k).average_bounds(gamma=1, **asked).lower[0] for k in counts]
    gammas = [events(k, 60).average_breakdown_gamma(**asked) for k in counts]
    assert (np.diff(uppers) > 0).all()
    assert (np.diff(gammas) < 0).all()
    assert 1 / np.array(lowers) == pytest.approx(uppers, rel=0.01)
    for k, upper in zip(counts, uppers, strict=True):
        table = [[k, 1000 - k], [60, 940]]
        exact = stats.contingency.odds_ratio(table).confidence_interval().high
        assert 0.95 * exact < upper < 2.3 * exact


@pytest.mark.parametrize("kind", [cb.SharpCATE, cb.IntervalCATE])
@pytest.mark.parametrize("value", [False, True])
def test_no_events_at_all_is_not_certainty(kind, value):
    frame = pd.DataFrame({"x": np.linspace(0, 1, 200), "t": np.arange(200) % 2, "y": value})
    with pytest.warns(cb.DataWarning, match="in every row"):
        model = kind(["x"], bandwidth=1).fit(frame, **ROLES)
    found = model.average_bounds(gamma=1, level=0.95)
    # Newcombe's interval reaches 0.037 each way.
    assert [-found.lower[0], found.upper[0]] == pytest.approx([0.037, 0.037], rel=0.15)


@pytest.mark.parametrize("kind", [cb.SharpCATE, cb.IntervalCATE])
@pytest.mark.parametrize("options", [{}, {"outcome_model": Ridge(100)}])
def test_the_weights_scale_changes_no_decision(kind, options):
    weight = np.random.default_rng(0).uniform(0.5, 2, 600)
    first, *others = (
        kind(["age"], **options).fit(cohort(), **ROLES, sample_weight=factor * weight)
        for factor in (1, 1 / 600, 1e4)
    )
    rule = {"gamma": 1.2, "higher_is_better": True}
    for other in others:
        assert_agree(other.bounds(AGES, gamma=2), first.bounds(AGES, gamma=2))
        assert other.bounds(AGES, gamma=2).local_n == pytest.approx(
            first.bounds(AGES, gamma=2).local_n
        )
        assert (
            other.policy(AGES, **rule).tolist() == first.policy(AGES, **rule).tolist() == [0, 1, 1]
        )


def test_whole_number_weights_do_not_weaken_a_users_penalty():
    weight, models = 1 + np.arange(600) % 3, {"outcome_model": Ridge(100)}
    models["propensity_model"] = LogisticRegression()
    first, second = (
        cb.SharpCATE(**models).fit(cohort(), **ROLES, sample_weight=factor * weight)
        for factor in (1, 1000)
    )
    assert_agree(first.average_bounds(gamma=2), second.average_bounds(gamma=2))


def test_bounds_that_gamma_cannot_move_are_warned_of():
    # Beyond x = 1 everyone treated has the event, and no control does.
    random = np.random.default_rng(0)
    x, t = random.uniform(0, 2, 2000), random.random(2000) < 0.5
    frame = pd.DataFrame({"x": x, "t": t, "y": np.where(x > 1, t, random.random(2000) < 0.5)})
    model = cb.SharpCATE(["x"], bandwidth=0.1).fit(frame, **ROLES, propensity=0.5)
    for call in (
        lambda: model.bounds([0.3, 1.7], gamma=[1, 2]),
        lambda: model.breakdown_gamma([0.3, 1.7]),
        lambda: model.average_bounds(gamma=2, by=np.abs(x - 1.7) < 0.2),
        lambda: model.average_breakdown_gamma(by=np.abs(x - 1.7) < 0.2),
    ):
        with pytest.warns(cb.ThinDataWarning, match="At 1 of 2 points a bound does not move"):
            call()
    assert model.confidence_bounds([1.7], gamma=2).lower[0] < model.bounds([1.7], gamma=1).lower[0]


@pytest.mark.parametrize("unit", [1, 1000, 0.37])
def test_the_effective_size_is_kishs_whatever_the_weights_units(unit):
    frame = cohort()
    weight = unit * (1.0 + 2 * (frame.age > 50))
    model = cb.SharpCATE(n_repeats=1).fit(frame, **ROLES, sample_weight=weight)
    total = weight / np.where(frame.t, model.propensity_, 1 - model.propensity_)
    kish = [total[frame.t == t].sum() ** 2 / (total[frame.t == t] ** 2).sum() for t in (0, 1)]
    np.testing.assert_allclose(model.summary().arms["effective size"], kish)


def test_a_search_warns_of_a_bound_that_moves_and_then_falls_back():
    def bounder(fit, queries, gammas, execution):
        g = np.array([gammas])
        lower = 1 - np.where(g < 1.2, g - 1, np.maximum(g - 19, 0))
        return flag_stuck(Solution(lower, g, np.ones(1), np.array([50.0])), gammas)

    found = BreakdownSearch(bounder, 1e-3)(None, np.zeros(1), 0, Execution())
    with pytest.warns(cb.ThinDataWarning, match="a bound does not move"):
        warn_of_flags(found.flags)
    assert found.gammas[0] == pytest.approx(20, rel=1e-3)
