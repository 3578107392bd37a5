"""Input as other programs write it gives the clean answer, or names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import catebounds as cb
from reference import assert_agree
from samples import AGES, cohort, fit_cohort

CLEAN = fit_cohort().bounds(AGES, gamma=2)


@pytest.mark.filterwarnings("ignore::catebounds.EmptyWindowWarning")
@pytest.mark.parametrize("offset", [0, 1_000_000])
@pytest.mark.parametrize(("kernel", "width"), [("uniform", 2), ("epanechnikov", 1)])
def test_decimals_on_an_edge_count_as_whole_numbers_do(simd, path, kernel, width, offset):
    random = np.random.default_rng(0)
    x = offset + random.choice(np.arange(0, 60, 2), (700, 2))
    at = offset + random.integers(0, 60, (90, 2))
    rows = {"outcome": random.normal(size=700), "propensity": 0.5, "gamma": 2, "kernel": kernel}
    whole, decimal = (
        cb.outcome_bounds(x / s, at=at / s, bandwidth=width / s, **rows) for s in (1, 10)
    )
    np.testing.assert_allclose(decimal.upper, whole.upper, atol=1e-7)
    np.testing.assert_allclose(decimal.local_n, whole.local_n, atol=1e-6)


@pytest.mark.parametrize("labelled", [False, True])
@pytest.mark.parametrize("modifier", ["age", "income"])
def test_numbers_that_became_categories_are_named(modifier, labelled):
    frame = cohort(3000)
    ages = frame.age.astype(object).mask(frame.age == 69, "69 or more") if labelled else frame.age
    frame["age"] = pd.Categorical(ages, list(dict.fromkeys(ages)), ordered=True)
    with pytest.warns(cb.DataWarning, match="'age' of X is a category with .* numbers as levels"):
        fit_cohort(frame, [modifier])


@pytest.mark.parametrize("frequency", ["D", "M", "Q"])
def test_periods_are_smoothed_in_days_and_come_back(frequency):
    frame, start = cohort(), pd.Period("2001-01-01", frequency)
    periods, at = (pd.PeriodIndex([start + int(k) for k in ages]) for ages in (frame.age, AGES))
    found = fit_cohort(frame.assign(age=periods), bandwidth=300).bounds(at, gamma=2)
    dated = fit_cohort(frame.assign(age=periods.to_timestamp()), bandwidth=300)
    assert_agree(found, dated.bounds(at.to_timestamp(), gamma=2))
    assert found.to_frame().age.tolist() == at.tolist()


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York", "UTC", "+05:30"])
def test_zoned_dates_come_back_in_their_zone(zone):
    frame, start = cohort(), pd.Timestamp("2020-02-01", tz=zone)
    at = start + pd.to_timedelta(AGES, "D")
    found = fit_cohort(frame.assign(age=start + pd.to_timedelta(frame.age, "D"))).bounds(
        at, gamma=2
    )
    assert_agree(found, CLEAN)
    assert [time.isoformat() for time in found.to_frame().age] == [time.isoformat() for time in at]


@pytest.mark.parametrize("library", ["pandas", "polars", "pyarrow"])
def test_ordered_categories_come_back_ordered(library):
    order, frame = ["west", "unused", "east", "north"], cohort()
    frame["region"] = pd.Categorical(frame.region, order, ordered=True)
    if library == "polars":
        frame = pl.from_pandas(cohort()).with_columns(pl.col("region").cast(pl.Enum(order)))
    frame = pa.table(frame) if library == "pyarrow" else frame
    found = fit_cohort(frame, ["region"]).bounds(["east", "west"], gamma=2).to_frame(library)
    column = found["region"] if library == "pandas" else found["region"].to_pandas()
    assert (column.tolist(), column.cat.categories.tolist()) == (["east", "west"], order)


@pytest.mark.parametrize(
    "name",
    [
        "index",
        "level_0",
        "__index_level_0__",
        "",
        "...1",
        "X",
        "rownames",
        "v1",
        "Unnamed__0",
        "row_nr",
    ],
)
def test_a_saved_index_is_named(name):
    with pytest.warns(cb.DataWarning, match="saved index"):
        fit_cohort(cohort().assign(**{name: np.arange(600) + 1}))


def test_a_real_covariate_may_be_called_index():
    frame = cohort().rename(columns={"income": "X", "age": "index"})
    assert_agree(fit_cohort(frame.assign(X=frame.X / 7), ["index"]).bounds(AGES, gamma=2), CLEAN)


def test_sas_zeros_and_bytes():
    frame, zero = cohort().assign(y=lambda f: (f.y > 2) * 1.0), 5.397605346934028e-79
    sas = frame.assign(t=frame.t.replace(0, zero), y=frame.y.replace(0, zero))
    sas["region"] = [label.encode() for label in frame.region]
    found, expected = (fit_cohort(f, ["region"]).bounds(["east"], gamma=2) for f in (sas, frame))
    assert (found.lower, found.upper) == (expected.lower, expected.upper)
    with pytest.raises(ValueError, match=r"Missing.*2 in column 'region'"):
        fit_cohort(sas.assign(region=[b"", b"  ", *sas.region[2:]]))


@pytest.mark.parametrize("labels", [("No", "Yes"), ("FALSE", " true"), (b"no", b"yes")])
def test_yes_and_no_are_outcomes(labels):
    frame = cohort().assign(y=lambda f: (f.y > 2) * 1)
    worded = frame.assign(y=[labels[value] for value in frame.y])
    assert_agree(fit_cohort(worded).bounds(AGES, gamma=2), fit_cohort(frame).bounds(AGES, gamma=2))


@pytest.mark.parametrize("modifiers", [["age"], ["region", "age"]])
def test_one_row_may_be_a_series(modifiers):
    frame, model = cohort(), fit_cohort(modifiers=modifiers)
    assert_agree(model.bounds(frame.iloc[3], gamma=2), model.bounds(frame.iloc[3:4], gamma=2))
    with pytest.raises(ValueError, match="lacks the column"):
        model.bounds(frame.iloc[3].drop("age"), gamma=2)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])
def test_a_few_rows_of_a_frame_are_read_as_many_are(library):
    frame, model = cohort(40), fit_cohort(modifiers=["income", "age"], bandwidth=[9e3, 9])
    many = model.bounds(library(frame), gamma=2).upper
    np.testing.assert_allclose(model.bounds(library(frame.head(2)), gamma=2).upper, many[:2])
    for wrong, message in (
        (np.nan, "Missing"),
        (pd.Timestamp("2020"), "holds dates"),
        ("old", "labels"),
    ):
        with pytest.raises((ValueError, TypeError), match=message):
            model.bounds(library(frame.head(1).assign(age=wrong)), gamma=2)


@pytest.mark.parametrize(
    "name", ["collect", "toarray", "column_names", "__dask_graph__", "isoformat"]
)
def test_columns_may_be_named_like_methods(name):
    frame = cohort().rename(columns={"income": name})
    assert_agree(
        fit_cohort(frame).bounds(frame.assign(age=45).head(20), gamma=2),
        fit_cohort().bounds([45] * 20, gamma=2),
    )


@pytest.mark.parametrize("label", ["east.", "'east'", "east,", "ea-st"])
def test_stray_punctuation_in_a_label_is_named(label):
    frame = cohort()
    frame.loc[:9, "region"] = label
    with pytest.warns(cb.DataWarning, match="differ only in"):
        fit_cohort(frame)


@pytest.mark.parametrize(
    "outcome",
    [
        ["y", "age"],
        ("y", "age"),
        np.ones((600, 2)),
        np.zeros(600, [("event", "?"), ("time", "f8")]),
    ],
)
def test_a_survival_outcome_is_told_of_censoring(outcome):
    with pytest.raises(ValueError, match="censoring is not handled"):
        fit_cohort(fit={"outcome": outcome})
