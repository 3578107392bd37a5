"""Each correction for censored times, against a textbook's formula or a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import catebounds as cb

# These studies are thin on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")

SIZE = 100  # of each arm


@pytest.fixture(scope="module")
def study():
    """In each arm, 10 have the event at time 1, half of the rest then leave, and 9 have it at 3."""
    time, event = np.tile(np.repeat([[1, 1, 3, 5], [1, 0, 1, 0]], [10, 45, 9, 36], axis=1), 2)
    roles = {"time": time, "event": event, "propensity": 0.5}
    treated = np.repeat([0, 1], SIZE)
    return cb.SurvivalCATE(horizon=4).fit(np.zeros(2 * SIZE), treatment=treated, **roles)


def added_variance(model, found, gamma):
    """Give what the error of the treated arm's upper bound has beyond its scores' own variance."""
    return found**2 - model.scores(gamma=gamma).upper[:, 1].var(ddof=1) / (2 * SIZE)


@pytest.mark.parametrize("gamma", [1, 3])
@pytest.mark.parametrize(("time", "uncensored"), [(1, 1), (3, 0.5)])
@pytest.mark.parametrize("kind", ["survival", "risk"])
def test_two_unseen_events_stand_for_the_censored_too(study, kind, time, uncensored, gamma):
    model, asked = getattr(study, kind)(time), {"gamma": gamma, "level": 0.95, "scale": "mean"}
    alone = model.average_bounds(**asked).standard_errors.upper[0]
    curve = study.curves([time, 4], cause=1 if kind == "risk" else None, **asked)
    expected = 2 * ((1 + gamma) / 2 / (SIZE * uncensored)) ** 2
    assert added_variance(model, alone, gamma) == pytest.approx(expected)
    assert added_variance(model, curve.standard_errors.upper[0], gamma) == pytest.approx(expected)


@pytest.mark.parametrize("gamma", [1, 3])
@pytest.mark.parametrize("end", [0.8, 3.5])
def test_a_restricted_mean_allows_for_two_unseen_events_at_any_time_alike(study, end, gamma):
    model = study.restricted_mean(end)
    found = model.average_bounds(gamma=gamma, level=0.95, scale="mean").standard_errors.upper[0]
    times = end * (np.arange(70_000) + 0.5) / 70_000
    lost = (end - times) / np.where(times > 1, 0.5, 1)
    expected = 2 * np.mean(lost**2) * ((1 + gamma) / 2 / SIZE) ** 2
    assert added_variance(model, found, gamma) == pytest.approx(expected, rel=1e-4)


def test_a_band_before_any_event_is_near_the_rule_of_three(study):
    band = study.curves([0.5, 3], gamma=1, scale="mean", cause=1)
    assert band.estimate[0] == 0
    assert band.upper[0] == pytest.approx(3 / SIZE, rel=0.25)


class Exponential:
    """A survival model whose first covariate is the hazard."""

    def fit(self, x, y):
        return self

    def predict_survival_function(self, x):
        return [lambda t, rate=rate: np.exp(-rate * t) for rate in np.asarray(x)[:, 0]]


def test_no_row_stands_for_more_than_its_whole_arm():
    random, treated = np.random.default_rng(0), np.arange(2 * SIZE) % 2
    time, event = random.integers(1, 8, 2 * SIZE), random.random(2 * SIZE) < 0.4
    # The model gives row 1 next to no chance of staying uncensored, and yet it does.
    rate = np.full(2 * SIZE, 0.1)
    rate[1], time[1], event[1] = 4, 6, True
    study = cb.SurvivalCATE(horizon=6, censoring_model=Exponential(), model_input="raw")
    study.fit(rate, treatment=treated, time=time, event=event, propensity=0.5)
    assert np.abs(study.risk(6).scores(gamma=1).upper[1, 1]) * 0.5 <= SIZE


def test_a_model_that_predicts_no_hazard_leaves_a_hundredth_of_the_usual():
    random, treated = np.random.default_rng(0), np.arange(400) % 2
    rate = np.where(np.arange(400) < 20, 0, 0.1)
    time = random.exponential(10, 400) + 100 * (rate == 0)
    study = cb.SurvivalCATE(horizon=3, event_model=Exponential(), model_input="raw")
    study.fit(rate, treatment=treated, time=time, event=np.ones(400, bool), propensity=0.5)
    # A control's score for the treated arm is its prediction.
    hazards = -np.log(study.survival(3).scores(gamma=1).upper[[0, 398], 1])
    assert hazards[0] / hazards[1] == pytest.approx(0.01, rel=0.3)


def trial(X, time, event, horizon, groups=None, **options):
    """Fit a trial whose odd rows are treated."""
    roles = {"time": time, "event": event, "propensity": 0.5, "groups": groups}
    study = cb.SurvivalCATE(horizon=horizon, **options)
    return study.fit(X, treatment=np.arange(len(time)) % 2, **roles)


def predicted_hazards(study, time):
    """Give each even row's cumulative hazard if treated, which is all that its score holds."""
    return -np.log(study.survival(time).scores(gamma=1).upper[::2, 1])


def test_four_events_teach_nothing_of_the_covariates():
    x = np.r_[8:12, np.random.default_rng(0).normal(size=196)]
    time = np.r_[1:5, np.full(196, 9)]
    hazards = predicted_hazards(trial(x, time, time < 9, 5), 5)
    assert_allclose(hazards, -np.log(1 - 2 / 100))


def test_an_arm_without_events_survives_for_certain():
    random = np.random.default_rng(0)
    x = random.normal(size=200)
    time = np.where(np.arange(200) % 2, 9, random.exponential(5 * np.exp(x)))
    assert_allclose(predicted_hazards(trial(x, time, time < 9, 5), 5), 0, atol=1e-12)


class Weibull(Exponential):
    """A survival model whose first covariate is the shape, so that its hazards cross."""

    def predict_survival_function(self, x):
        return [lambda t, k=k: np.exp(-0.05 * t**k) for k in np.asarray(x)[:, 0]]


@pytest.mark.parametrize("events", [19, 20])
def test_hazards_may_change_their_ratio_once_two_periods_have_ten_events_each(events):
    shape, time = np.tile([0.5, 0.5, 2, 2], 100), np.r_[np.linspace(0.1, 1, events), [2] * 400]
    study = trial(shape, time[:400], time[:400] < 2, 1, event_model=Weibull(), model_input="raw")
    early, late = (np.divide(*predicted_hazards(study, t)[:2]) for t in (0.3, 1))
    assert (early == pytest.approx(late, rel=0.01)) == (events < 20)


def test_it_is_few_events_that_call_for_repeated_cross_fits():
    random = np.random.default_rng(0)
    x = random.normal(size=600)
    time = random.exponential(10 * np.exp(x))
    auto, five = (trial(x, time, time < 2, 1, n_repeats=repeats) for repeats in ("auto", 5))
    assert_allclose(predicted_hazards(auto, 1), predicted_hazards(five, 1))


def test_people_who_leave_early_do_not_seem_safer_for_it():
    random, leaves = np.random.default_rng(0), np.arange(8000) // 2 % 2
    event, end = random.exponential(1, 8000), random.exponential(np.where(leaves, 0.15, 50))
    hazards = predicted_hazards(trial(leaves, np.minimum(event, end), event < end, 2), 0.3)
    assert hazards[1::2].mean() == pytest.approx(hazards[::2].mean(), rel=0.12)


def test_a_gamma_between_two_others_takes_the_wider_of_their_quantiles():
    random = np.random.default_rng(0)
    time = random.exponential(2, 400)
    band = trial(0 * time, time, time < 3, 2).curves([0.3, 1, 2], gamma=[1, 1.2, 1.5, 2, 3])
    ends = band.to_frame(errors=True).query("time == 1").sort_values("gamma")
    quantiles = ((ends.upper - ends.point_upper) / ends.se_upper).to_numpy()
    assert np.ptp(quantiles) > 1e-3
    assert_allclose(quantiles[1::2], np.maximum(quantiles[:-1:2], quantiles[2::2]))


def test_shrinkage_leaves_most_of_a_sites_effect_in_its_hazard():
    site, slopes = np.arange(600) // 10, []
    for random in map(np.random.default_rng, range(5)):
        frailty = 0.7 * random.normal(size=60)[site]
        time = random.exponential(np.exp(-frailty))
        study = trial(pd.DataFrame({"site": pd.Categorical(site)}), time, time < 3, 2, site)
        slopes.append(np.polyfit(frailty[::2], np.log(predicted_hazards(study, 1)), 1)[0])
    # The truth is 1, and what is lost would confound. The usual penalty leaves two thirds.
    assert np.mean(slopes) > 0.8
