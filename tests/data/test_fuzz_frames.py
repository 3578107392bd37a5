"""Any frame gets sound bounds, or an error of ours. Every NaN comes with a warning."""

import traceback
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
from hypothesis import event, given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge

import catebounds as cb
from reference import ends
from samples import KERNELS, TARGETS

NUMBERS = [
    lambda random, n: random.normal(size=n),
    lambda random, n: random.normal(size=n) * 10.0 ** random.integers(-200, 95),
    lambda random, n: random.standard_cauchy(n) ** 3,
    lambda random, n: random.integers(-3, 3, n).astype("int8"),
    lambda random, n: random.random(n) < 0.3,
    lambda random, n: np.full(n, 0.1),
    lambda random, n: 2**62 + random.integers(0, 4000, n),
    lambda random, n: pd.array(random.integers(0, 90, n), "Int64"),
    lambda random, n: pd.to_timedelta(random.integers(0, 900, n), unit="h"),
]
OTHERS = [
    lambda random, n: random.choice(["a", "B", "b ", "$<é>"], n, p=[0.6, 0.3, 0.09, 0.01]),
    lambda random, n: pd.Categorical(random.integers(0, 3, n), categories=range(5)),
    lambda random, n: pd.to_datetime(random.integers(0, 2e9, n), unit="s", utc=True),
]
SPOILERS = [None, np.nan, np.inf, "", ".", "1,5", 1e300, pd.NaT, pd.NA, [1], 1j, b"x"]


@st.composite
def studies(draw):
    n = draw(st.sampled_from([60, 200, 12, 2]))
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    makers = draw(st.lists(st.sampled_from(NUMBERS + OTHERS), min_size=1, max_size=4))
    frame = pd.DataFrame({f"x{j}": make(random, n) for j, make in enumerate(makers)})
    frame["t"], frame["y"] = np.arange(n) % 2, draw(st.sampled_from(NUMBERS))(random, n)
    extras = {
        "sample_weight": random.choice([0, 0.5, 1, 3], n),
        "groups": random.integers(0, 30, n),
        "propensity": random.uniform(1e-9, 1, n),
    }
    roles = {name: values for name, values in extras.items() if draw(st.booleans())}
    if draw(st.integers(0, 4)) == 4:
        name = draw(st.sampled_from(list(frame)))
        frame[name] = pd.Series([draw(st.sampled_from(SPOILERS)), *frame[name][1:]], dtype=object)
    else:
        frame = draw(st.sampled_from([pd.DataFrame, pl.from_pandas, pa.table]))(frame)
    model = cb.IntervalCATE(
        draw(st.sampled_from([None, ["x0"]])),
        bandwidth=draw(st.sampled_from(["loo", "rule_of_thumb", 1.0])),
        kernel=draw(st.sampled_from(KERNELS)),
        support=draw(st.sampled_from([None, "data"])),
        outcome_model=draw(st.sampled_from([None, None, Ridge()])),
        balanced=draw(st.booleans()),
        target=draw(st.sampled_from(TARGETS)),
    )
    return model, frame, roles


def raised_on_purpose(error):
    last = traceback.extract_tb(error.__traceback__)[-1]
    return Path(cb.__file__).parent in Path(last.filename).parents and last.line.startswith("raise")


def exercise(model, frame):
    bounds = model.bounds(frame, gamma=[1, 3])
    known = ~np.isnan(bounds.estimate)
    assert np.isfinite(ends(bounds)[:, known]).all()
    assert (bounds.lower[known] <= bounds.upper[known]).all()
    assert (model.breakdown_gamma()[known] >= 1).all()
    assert len(bounds.to_frame()) == 2 * len(frame)
    assert "nan" not in repr(model.summary())
    with warnings.catch_warnings(record=True) as caught:
        average = model.average_bounds(gamma=2, level=0.5, n_bootstrap=4)
    if np.isnan(average.lower[0]):
        assert any("cluster" in str(each.message) for each in caught)
    else:
        assert average.lower[0] <= average.estimate[0] <= average.upper[0]
    assert (model.calibrate_gamma().values >= 1).all()
    return known.all()


@given(studies())
def test_random_frames(study):
    model, frame, roles = study
    refusal = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cb.CateboundsWarning)
        try:
            is_complete = exercise(model.fit(frame, treatment="t", outcome="y", **roles), frame)
        except (ValueError, TypeError) as error:
            if not raised_on_purpose(error):
                raise
            refusal = error
    event("refused" if refusal else "answered")
    assert refusal or is_complete or cb.EmptyWindowWarning in {w.category for w in caught}
