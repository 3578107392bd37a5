"""Slips in preparing data get a warning, and ordinary data that resemble them get none."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import catebounds as cb
from catebounds._data.reading import read_study
from catebounds._data.slips import copied_rows, disguised_outcome, outlying_spike
from samples import cohort, fit_cohort, sharp

pytestmark = pytest.mark.filterwarnings("ignore:outcome .y. is . in every row")

F = cohort(1000)
R = np.random.default_rng(1)
NOISE, CHANCE = R.normal(size=1000), R.random(1000)
EVENT = (F.y > 2) * 1
STANDARD = (F.y - F.y.mean()) / F.y.std()


def study_of(frame, **roles):
    given = dict.fromkeys(["propensity", "sample_weight", "groups"])
    given |= {"treatment": "t", "outcome": "y"} | roles
    return read_study(frame, (), given, treated=None, missing="model")


@pytest.mark.parametrize("fit", [fit_cohort, sharp])
@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (F.assign(pounds=2.2 * F.y), "'pounds' all but determines the outcome.*Drop it"),
        (F.assign(y=F.y.mask(CHANCE < 0.03, -999)), "exactly -999 in 29 rows.*na_values"),
        (pd.concat([F[:300]] * 2), "100% of the rows are identical.*drop_duplicates.*groups="),
    ],
)
def test_both_estimators_warn_at_fit(fit, frame, message):
    with pytest.warns(cb.CateboundsWarning) as said:
        fit(frame.reset_index(drop=True))
    assert re.search(message, str(said[0].message))


def test_the_end_of_follow_up_is_no_spike():
    frame = F.drop(columns="y").assign(days=np.where(CHANCE < 0.3, 100 * CHANCE, 999))
    roles = {"treatment": "t", "time": "days", "event": CHANCE < 0.3}
    assert cb.SurvivalCATE(horizon=20).fit(frame, **roles)._fit().warnings == ()


DISGUISES = {
    "rescaled": (F.y, 5 - 3 * F.y),
    "rounded": (F.y, F.y.round()),
    "the outcome is rounded": (F.y.round(), F.y),
    "exponential": (F.y, np.exp(3 * F.y)),
    "squared": (F.y, STANDARD**2),
    "slightly noisy": (F.y, F.y + 0.01 * NOISE),
    "a few corrections": (F.y, F.y.mask(F.index % 200 == 0, NOISE)),
    "partly missing": (F.y, F.y.mask(CHANCE < 0.4)),
    "outcome partly missing": (F.y.mask(CHANCE < 0.4), F.y),
    "split at a value": (F.y, EVENT),
    "cut into labels": (F.y, pd.qcut(F.y, 4, labels=["low", "fair", "good", "best"])),
    "relabelled": (EVENT, np.where(EVENT, "dead", "alive")),
    "finer labels": (EVENT, np.where(EVENT, F.region, "alive " + F.region)),
    "the measurement behind an event": (EVENT, F.y),
    "recorded only after an event": (EVENT, F.age.where(EVENT == 1)),
    "any cost": (np.maximum(F.y - 2, 0), EVENT),
}


@pytest.mark.parametrize("case", DISGUISES)
@pytest.mark.parametrize("rows", [150, 1000])
def test_the_outcome_in_disguise_is_named(case, rows):
    y, other = DISGUISES[case]
    message = disguised_outcome(study_of(F.assign(y=y, other=other)[:rows]))
    assert message.startswith("The covariate 'other' all but")


def test_a_rare_event_in_disguise_is_named_in_a_large_study():
    frame = cohort(50_000).assign(y=lambda f: f.index % 1000 == 7, dead=lambda f: 1 + f.y)
    assert "'dead'" in disguised_outcome(study_of(frame))


PREDICTORS = {
    "baseline correlated at 0.99": (F.y, STANDARD + 0.14 * NOISE),
    "rounded baseline": (F.y.round(), (STANDARD + 0.2 * NOISE).round()),
    "baseline status": (EVENT, EVENT ^ (CHANCE < 0.05)),
    "many small levels": (EVENT, pd.Categorical(R.permutation(1000) // 5).rename_categories(str)),
    "levels with no events": (CHANCE < 0.02, "c" + (F.index // 5).astype(str)),
    "a level that rules an event out": (EVENT * (F.region != "east"), F.region),
    "one marked outlier": (F.y.mask(F.index == 0, 50), F.index == 0),
    "constant": (F.y, 1.0),
    "one value recorded": (F.y, F.y.where(F.index == 0)),
}


@pytest.mark.parametrize("case", PREDICTORS)
def test_strong_predictors_are_not_named(case):
    y, other = PREDICTORS[case]
    frame = F.assign(y=y, other=other)
    assert disguised_outcome(study_of(frame)) is None
    assert disguised_outcome(study_of(frame.sort_values("y"))) is None


def test_repeated_rows_do_not_make_a_disguise():
    assert disguised_outcome(study_of(pd.concat([F[:60]] * 30, ignore_index=True))) is None


SCALE = (F.y.round().clip(1, 5), CHANCE < 0.04)


@pytest.mark.parametrize(
    ("y", "values"),
    [
        (F.y.mask(CHANCE < 0.6, -999), "-999"),
        (F.y.mask(F.index == 5, 9999), "9999"),
        (F.y.mask(CHANCE < 0.02, 1234.5), "1234.5"),
        (F.y.mask(CHANCE < 0.02, -999).mask(CHANCE > 0.98, 999), "-999 or 999"),
        (SCALE[0].mask(CHANCE < 0.02, 98).mask(CHANCE > 0.98, 99), "98 or 99"),
        (SCALE[0].mask(SCALE[1], 9), "9"),
        (EVENT.mask(SCALE[1], 9), "9"),
        (F.income.mask(SCALE[1], -99), "-99"),
    ],
)
def test_codes_among_the_outcomes_are_named(y, values):
    assert f"exactly {values} in" in outlying_spike(study_of(F[["age", "t"]].assign(y=y)))


@pytest.mark.parametrize(
    "y",
    [
        (100 + F.y) * (CHANCE < 0.7),
        np.exp(3 * NOISE) * (CHANCE < 0.1),
        np.minimum(95 + 10 * NOISE, 99).round(),
        np.minimum(5 + 3 * NOISE, 9).round(),
        (CHANCE < 0.01) * 999,
        R.poisson(0.05, 1000),
        R.standard_cauchy(1000).round(),
        np.ones(1000),
    ],
)
def test_floors_ceilings_and_rare_events_are_no_spikes(y):
    assert outlying_spike(study_of(F.assign(y=y))) is None


def test_rows_of_no_weight_are_not_judged():
    frame = pd.concat([F, F, F.assign(y=-999)], ignore_index=True)
    study = study_of(frame, sample_weight=frame.index < 1000)
    assert (outlying_spike(study), copied_rows(study)) == (None, None)


def coarse(n, levels, outcome, seed=0):
    """Two related covariates of few values, which predict the treatment and the outcome well."""
    random = np.random.default_rng(seed)
    a = random.integers(0, levels, n)
    frame = pd.DataFrame({"a": a, "b": (a + random.integers(0, 3, n)) // 2})
    z = 3.5 * (a / levels - 0.5)
    frame["t"] = random.random(n) < expit(z)
    return frame.assign(y=outcome(2 * z + random.normal(size=n)))


OUTCOMES = {
    "continuous": lambda y: y,
    "rounded": np.round,
    "binary": lambda y: y > 0,
    "rare": lambda y: y > 4,
    "mass at zero": lambda y: np.maximum(y, 0),
}


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("levels", [2, 20, 500])
def test_few_distinct_rows_are_not_duplicates(outcome, levels):
    for n in (100, 2000, 15_000):
        assert copied_rows(study_of(coarse(n, levels, OUTCOMES[outcome]))) is None


@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("n", [1000, 15_000])
def test_doubled_rows_are_found_unless_groups_hold_them(outcome, n):
    few = coarse(n, 20, OUTCOMES[outcome])
    rich = few.assign(c=np.random.default_rng(1).normal(size=n))
    for frame, copied in ((few, few), (rich, rich), (rich, rich[: n // 2])):
        merged = pd.concat([frame, copied]).sample(frac=1, random_state=0)
        person, merged = merged.index.to_numpy(), merged.reset_index(drop=True)
        if frame is rich or n == 1000:
            assert "identical" in copied_rows(study_of(merged))
        assert copied_rows(study_of(merged, groups=person)) is None
    assert "identical" in copied_rows(study_of(merged, groups=merged.index.to_numpy() % 50))


def test_covariates_of_whole_clusters_are_not_duplicates():
    school = F.iloc[np.arange(1000) // 20].reset_index(drop=True)
    for y in (CHANCE < 0.02, CHANCE < 0.5, NOISE.round(1)):
        assert copied_rows(study_of(school.assign(y=y))) is None


@pytest.mark.parametrize(
    "bands",
    [
        ["<65", ">=65"],
        ["<20", "20-50", ">50"],
        ["≤ 64", "65+"],
        ["<18.5", "18.5-25", "25-29.9", "30-34.9", ">=35"],
        ["0", "1-2", ">2"],
        ["<$10,000", "$10,000 to $50,000", ">$50,000"],
        ["<1%", ">=1%", "unknown"],
    ],
)
def test_bands_are_labels(bands):
    labels = np.resize(bands, 1000)
    found, expected = (
        fit_cohort(F.assign(band=column)).bounds({"age": [40]}, gamma=2).upper
        for column in (labels, pd.Categorical(labels))
    )
    assert found == expected


@pytest.mark.parametrize(
    "values", [["<0.1", *map(str, np.arange(1, 40) / 10)], ["<0.1", "0.5", ">9"], ["<5", "1200"]]
)
def test_measurements_with_detection_limits_are_refused(values):
    with pytest.raises(ValueError, match=r"'crp'.*numbers as text, such as '<"):
        fit_cohort(F.assign(crp=np.resize(values, 1000)))
