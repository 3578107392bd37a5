"""Data in other forms must give what the clean data give."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import catebounds as cb
from reference import assert_agree, effect_bounds
from samples import AGES, cohort, fit_cohort, points, two_arms


def check(frame, at=AGES, **options):
    """Compare with the clean cohort, bandwidth selection included."""
    expected = fit_cohort(bandwidth="loo").bounds(AGES, gamma=[1, 2])
    model = fit_cohort(frame, bandwidth="loo", **options)
    assert_agree(model.bounds(at, gamma=[1, 2]), expected, cohort().y)


def through(write, read):
    def convert(frame):
        file = io.BytesIO()
        write(frame, file)
        return read(io.BytesIO(file.getvalue()))

    return convert


FRAMES = {
    "nullable": lambda f: f.convert_dtypes(),
    "arrow-backed": lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda f: f.astype(object),
    "categorical": lambda f: f.astype({"region": "category", "t": "category"}),
    "unused levels": lambda f: f.astype(
        {"region": pd.CategoricalDtype(["west", "south", "north", "east"], ordered=True)}
    ),
    "narrow types": lambda f: f.astype({"age": "int8", "income": "float32", "t": "uint8"}),
    "sparse": lambda f: f.astype({"t": pd.SparseDtype(int, 0)}),
    "polars": pl.from_pandas,
    "polars categories": lambda f: pl.from_pandas(f).cast({"region": pl.Categorical}),
    "polars enum and decimal": lambda f: pl.from_pandas(f).cast(
        {"region": pl.Enum(["west", "north", "east"]), "income": pl.Decimal(12, 2)}
    ),
    "arrow": pa.table,
    "arrow dictionary": lambda f: pa.table(f.astype({"region": "category"})),
    "dict of lists": lambda f: f.to_dict("list"),
    "records": lambda f: f.to_records(index=False),
    "csv": through(lambda f, file: f.to_csv(file, index=False), pd.read_csv),
    "parquet": through(pd.DataFrame.to_parquet, pd.read_parquet),
    "stata": through(
        lambda f, file: f.astype({"region": "category"}).to_stata(file, write_index=False),
        pd.read_stata,
    ),
    "shuffled": lambda f: f.sample(frac=1, random_state=0),
    "filtered index": lambda f: f.set_axis(3 * f.index + 7),
    "repeated index": lambda f: f.set_axis(f.index % 5),
    "reversed columns": lambda f: f[f.columns[::-1]],
    "constant columns": lambda f: f.assign(one=1.0, site="a"),
    "collinear columns": lambda f: f.assign(sum=f.age + f.income, east=f.region == "east"),
    "other units": lambda f: f.assign(income=1e9 + f.income * 1e3),
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames(form):
    frame = FRAMES[form](cohort())
    check(frame)
    if form != "shuffled":
        model = fit_cohort(modifiers=["age", "region"])
        assert_agree(model.bounds(frame, gamma=2), model.bounds(gamma=2))


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), array.dtype, offset=1).reshape(array.shape)


ARRAYS = {
    "list": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=0)[::-2],
    "read-only": read_only,
    "unaligned": unaligned,
    "masked": np.ma.masked_array,
    **{kind: lambda a, kind=kind: a.astype(kind) for kind in ("f2", "f4", ">f8", "g", "O")},
}


@pytest.mark.parametrize("d", [1, 2])
@pytest.mark.parametrize("form", ARRAYS)
def test_arrays(form, d):
    clean = two_arms(d=d) | {"at": points(d=d), "sample_weight": np.arange(400) % 3}
    clean = {name: values.astype("f2").astype(float) for name, values in clean.items()}
    rows = {name: ARRAYS[form](values) for name, values in clean.items()}
    expected = effect_bounds(**clean, gamma=2, bandwidth=1)
    assert_agree(cb.cate_bounds(**rows, gamma=2, bandwidth=1), expected)
    at = rows.pop("at")
    assert_agree(cb.IntervalCATE(bandwidth=1).fit(**rows).bounds(at, gamma=2), expected)


@pytest.mark.parametrize(
    ("labels", "treated"),
    [
        ([False, True], None),
        ([0.0, 1.0], None),
        (["0", "1"], None),
        (["no", "yes", " No", "YES "], None),
        (["FALSE", "true"], None),
        ([2, 1], 1),
        ([1, 0], 0),
        (["placebo", "drug"], "drug"),
    ],
)
def test_treatment_labels(labels, treated):
    frame = cohort()
    frame["t"] = np.array(labels)[(frame.t + 2 * frame.index) % len(labels)]
    check(frame, fit={"treated": treated})


@pytest.mark.parametrize("name", ["âge du patient", 7, 1])
def test_column_names(name):
    at = pd.DataFrame({"extra": list("abc"), "income": np.nan, name: AGES})
    check(cohort().rename(columns={"age": name}), at, modifiers=[name])


DAY, EPOCH = pd.Timedelta(days=1), pd.Timestamp("1990-05-01")


@pytest.mark.parametrize(
    "convert",
    [
        lambda age: age * 365.25,
        lambda age: age * DAY,
        lambda age: EPOCH + age * DAY,
        lambda age: (EPOCH + age * DAY).astype("M8[s]"),
        lambda age: (EPOCH + age * DAY).dt.date,
        lambda age: (EPOCH + age * DAY).dt.tz_localize("Asia/Tokyo"),
    ],
)
@pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas, pa.table])
def test_units_dates_and_durations(convert, library):
    frame, at = cohort(), pd.DataFrame({"age": convert(pd.Series(AGES))})
    check(library(frame.assign(age=convert(frame.age))), library(at))


def test_a_rare_level_in_one_arm_fits():
    frame = cohort()
    frame.loc[0, "region"] = "island"
    expected = fit_cohort(frame[1:]).propensity_
    np.testing.assert_allclose(fit_cohort(frame).propensity_[1:], expected, rtol=1e-7)


def test_the_users_data_and_the_model_are_independent():
    rows, at = two_arms(d=2) | {"sample_weight": np.ones(400)}, points(d=2)
    original = {name: values.copy() for name, values in rows.items()}
    model = cb.IntervalCATE([0]).fit(**rows)
    before, average = model.bounds(at, gamma=2), model.average_bounds(gamma=2)
    for name, values in rows.items():
        np.testing.assert_array_equal(values, original[name])
        values[:] = 0
    at[:] = 0
    assert_agree(model.bounds(points(d=2), gamma=2), before)
    assert_agree(model.average_bounds(gamma=2), average)
    np.testing.assert_array_equal(before.at["x0"], points(d=2)[:, 0])


@pytest.mark.parametrize("beside", [[], ["age"]])
def test_a_categorical_modifier_gives_bounds_within_each_level(beside):
    frame, model = cohort(), fit_cohort(modifiers=["region", *beside])
    bounds = model.bounds({"age": AGES, "region": ["west", "east", "north"]}, gamma=2)
    assert bounds.to_frame().region.tolist() == ["west", "east", "north"]
    for i, level in enumerate(bounds.at["region"]):
        rows = (frame.region == level).to_numpy()
        expected = effect_bounds(
            frame.age.to_numpy()[rows],
            treatment=frame.t.to_numpy()[rows],
            outcome=frame.y.to_numpy()[rows],
            propensity=model.propensity_[rows],
            at=[AGES[i]],
            gamma=2,
            bandwidth=8 if beside else 1e9,
        )
        np.testing.assert_allclose([bounds.lower[i], bounds.upper[i]], expected.ravel())


def test_a_level_that_one_arm_lacks_is_an_empty_window():
    frame = cohort()
    frame.loc[0, "region"] = "island"
    with pytest.warns(cb.EmptyWindowWarning):
        bounds = fit_cohort(frame, ["region"]).bounds(["island", "east"], gamma=2)
    assert np.isnan(bounds.lower).tolist() == [True, False]


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.filterwarnings("ignore:.*identical to another row")
def test_integer_weights_equal_repeated_rows(balanced):
    frame, counts = cohort(), np.arange(600) % 4
    weighted = fit_cohort(frame.assign(w=counts), fit={"sample_weight": "w"}, balanced=balanced)
    repeated = fit_cohort(frame.loc[frame.index.repeat(counts)], balanced=balanced)
    for result in (
        lambda model: model.bounds(AGES, gamma=[1, 2]).to_frame(),
        lambda model: model.average_bounds(gamma=[1, 2]).to_frame(),
        lambda model: model.calibrate_gamma().to_frame(),
        lambda model: model.summary().to_frame(),
    ):
        pd.testing.assert_frame_equal(result(weighted), result(repeated), rtol=1e-8)
    np.testing.assert_allclose(np.repeat(weighted.propensity_, counts), repeated.propensity_)
