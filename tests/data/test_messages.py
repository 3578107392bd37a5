"""Data that could mislead must get a message with the column, the cause and the remedy."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import catebounds as cb
from samples import AGES, cohort, fit_cohort, one_arm, points, two_arms

F = cohort()


def with_mark(column, mark):
    return F[column].astype(str).mask(F.index == 3, mark)


@pytest.mark.parametrize(
    "library", [pd.DataFrame, pd.DataFrame.convert_dtypes, pl.from_pandas, pa.table]
)
def test_missing_values_are_counted_by_column(library):
    frame = F.assign(
        age=F.age.mask(F.index < 2), region=F.region.mask(F.index < 3), t=F.t.mask(F.index < 1)
    )
    counts = "2 in column 'age' of X; 3 in column 'region' of X; 1 in treatment 't'"
    with pytest.raises(ValueError, match=f"Missing.*{counts}. Drop"):
        fit_cohort(library(frame))


BAD_COLUMNS = {
    "infinity": ({"income": F.income.mask(F.index == 0, np.inf)}, "Infinite.*'income'"),
    "blank": ({"region": with_mark("region", " ")}, "Missing.*1 in column 'region'"),
    "decimal commas": (
        {"income": (F.income / 7).astype(str).str.replace(".", ",")},
        "'income'.*numbers as text.*decimal=",
    ),
    "few decimal commas": ({"dose": np.where(F.age > 40, "0,5", "1,5")}, "'dose'.*numbers as text"),
    "thousands": ({"income": F.income.map("{:,.0f}".format)}, "'income'.*thousands="),
    "currency": ({"income": F.income.map("${:,.0f}".format)}, "'income'.*numbers as text"),
    "dot": ({"age": with_mark("age", ".")}, r"'age'.*such as '\.'.*na_values="),
    "n/a": ({"y": with_mark("y", "n/a")}, "outcome 'y'.*such as 'n/a'"),
    "dates as text": ({"seen": "2020-01-" + (F.age % 9 + 10).astype(str)}, "'seen'.*to_datetime"),
    "identifier": ({"who": "p" + F.index.astype(str)}, "'who'.*identifier. Drop"),
    "labels 1 and 2": ({"t": F.t + 1}, "'t' has the labels 1, 2.*treated=, or"),
    "one arm": ({"t": 1}, "'t' has only one arm: no control rows"),
    "three arms": ({"t": F.index % 3}, "'t' has 3 different values.*Recode"),
    "a copy of treatment": ({"dose": 5 * F.t}, "'dose' of X predicts treatment perfectly.*Remove"),
    "labels by arm": ({"ward": np.where(F.t, "a", "b")}, "'ward' of X predicts treatment"),
    "a sum that separates": ({"score": F.age + F.t}, "Together the covariates predict treatment"),
}


@pytest.mark.parametrize("case", BAD_COLUMNS)
def test_bad_columns(case):
    columns, message = BAD_COLUMNS[case]
    with pytest.raises(ValueError, match=message):
        fit_cohort(F.assign(**columns))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"region": with_mark("region", "East ")}, "'region'.*'East ' and 'east'"),
        ({"region": with_mark("region", "<b>east</b>")}, "'<b>east</b>' and 'east'"),
        ({"region": with_mark("region", "east\u200b")}, "'region'.*spaces or formatting"),
        ({"region": with_mark("region", "east\tmore")}, "'region'.*a tab or a line break"),
        ({"region": with_mark("region", "n/a")}, "'n/a'.*looks like a missing value"),
        ({"grade": (F.age % 3).astype(str)}, "'grade'.*used as a category"),
        ({"Unnamed: 0": F.index}, "saved index"),
        ({"patient_id": F.index}, "identifier"),
        ({"copy": F.y}, "copy of the outcome"),
    ],
)
def test_doubtful_columns(columns, message):
    with pytest.warns(cb.DataWarning, match=message):
        fit_cohort(F.assign(**columns))


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"outcome": F.y[::-1]}, "index of outcome differs.*align"),
        ({"outcome": F.y.to_numpy()[1:]}, "outcome has 599 rows, but X has 600"),
        ({"outcome": "incom"}, "Did you mean 'income'"),
        ({"outcome": "t"}, "both name 't'"),
        ({"treated": "Drug"}, "treated is 'Drug', but the labels"),
        ({"propensity": F.t}, "looks like labels.*predict_proba"),
        ({"propensity": F.age}, "percentages, divide by 100"),
        ({"propensity": np.full((600, 2), 0.5)}, r"shape \(600, 2\), but must be one column"),
        ({"propensity": np.where(F.index == 0, 1 - F.t, 0.5)}, "no probability of their own"),
        ({"sample_weight": F.age - 30}, "sample_weight has .* negative"),
        ({"sample_weight": F.t}, "no control rows with a positive sample_weight"),
        ({"groups": np.zeros(600)}, "one cluster"),
    ],
)
def test_bad_roles(roles, message):
    with pytest.raises(ValueError, match=message):
        fit_cohort(fit=roles)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"modifiers": ["Age"]}, "Did you mean 'age'"),
        ({"modifiers": ["y"]}, "already has a role"),
        ({"modifiers": []}, "use average_bounds"),
        ({"bandwidth": 0}, "bandwidth is 0, but must be positive"),
        ({"bandwidth": [1, 2]}, "1 numeric column"),
        ({"bandwidth": {"age": 2}}, "keys 'age'"),
        ({"kernel": "gausian"}, "Did you mean 'gaussian'"),
        ({"support": (30, 50)}, "'age', but its rows run from 20 to 69"),
        ({"target": "att"}, "target is 'att', but must be one of"),
        ({"clip_propensity": 0.7}, "between 0 and 0.5"),
        ({"n_threads": 0}, "n_threads is 0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fit_cohort(**options)


def test_duplicate_column_names():
    with pytest.raises(ValueError, match="duplicate column names: 'age'"):
        fit_cohort(pd.concat([F, F.age], axis=1))


@pytest.mark.parametrize(
    ("at", "error", "message"),
    [
        ({"age": [40], "region": ["nort"]}, ValueError, "did not have at fit: 'nort'.*'north'"),
        ({"ages": [40], "region": ["east"]}, ValueError, "lacks the column 'age'.*'ages', unseen"),
        ({"age": [np.nan], "region": ["east"]}, ValueError, "1 in column 'age' of at"),
        ({"age": ["40"], "region": ["east"]}, ValueError, "numbers as text"),
        ({"age": [np.datetime64("2020")], "region": ["east"]}, TypeError, "holds dates"),
        (AGES, ValueError, r"shape \(3, 1\).*2 columns"),
    ],
)
def test_bad_queries(at, error, message):
    with pytest.raises(error, match=message):
        fit_cohort(modifiers=["age", "region"]).bounds(at, gamma=2)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"gamma": 0.5}, ValueError, r"log Gamma.*exp\(0.5\) = 1.649"),
        ({"gamma": [2, np.nan]}, ValueError, "gamma is nan"),
        ({"gamma": 1e7}, ValueError, "between 1 and 1e6"),
        ({"gamma": "2"}, TypeError, "gamma must be a number"),
        ({"bandwidth": "loo"}, TypeError, "select_bandwidth"),
        ({"X": np.zeros((300, 1, 1))}, ValueError, "X has shape"),
        ({"X": np.zeros(300, complex)}, TypeError, "complex"),
        ({"X": [], "outcome": [], "propensity": []}, ValueError, "X has no rows"),
        ({"outcome": np.ma.masked_less(np.arange(300), 2)}, ValueError, "2 in outcome"),
        ({"at": [[0, 0]]}, ValueError, r"at has shape \(1, 2\)"),
        ({"propensity": np.linspace(0, 1, 300)}, ValueError, r"no probability.*positions 0\)"),
    ],
)
def test_bad_arguments_of_the_numpy_functions(change, error, message):
    with pytest.raises(error, match=message):
        cb.outcome_bounds(**one_arm() | {"at": [0], "gamma": 2, "bandwidth": 1} | change)


def test_huge_requests_are_refused_before_they_start(monkeypatch):
    model, at = cb.IntervalCATE(bandwidth=1).fit(**two_arms()), points(10**6)
    with pytest.raises(cb.MemoryLimitError, match=r"16 GB.*limit is 4 GB.*Dask"):
        model.bounds(at, gamma=np.linspace(1, 2, 1000))
    with pytest.raises(cb.MemoryLimitError, match="500 replicates at 1,000,000 points"):
        model.confidence_bounds(at, gamma=2)
    wide = cohort(12_000).assign(clinic=[f"c{i % 2500}" for i in range(12_000)])
    with pytest.raises(cb.MemoryLimitError, match=r"limit is 2,000.*'clinic'"):
        fit_cohort(wide)
    monkeypatch.setenv("CATEBOUNDS_MAX_MEMORY_GB", "0.01")
    with pytest.raises(cb.MemoryLimitError, match=r"limit is 0\.01 GB"):
        model.bounds(at, gamma=2)
