import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.special import expit

import catebounds as cb
from reference import assert_agree, ends
from samples import cohort, normal_reach, sharp


def test_dropout_is_modelled_where_dropping_rows_is_biased():
    random, n = np.random.default_rng(0), 30_000
    frame = pd.DataFrame({"x": random.normal(size=n)})
    frame["t"] = random.random(n) < expit(0.5 * frame.x)
    frame["y"] = frame.x + frame.t * (1 + frame.x) + random.normal(size=n)
    frame["y"] = frame.y.where(random.random(n) < expit(0.3 + frame.x + 0.7 * frame.t))
    model, reach = sharp(frame, missing="model"), normal_reach(2)
    assert ends(model.average_bounds(gamma=2))[:, 0] == pytest.approx(
        [1 - reach, 1 + reach], abs=0.05
    )
    assert sharp(frame.dropna()).average_bounds(gamma=1).estimate[0] > 1.2


def test_a_missing_covariate_is_information():
    random, n = np.random.default_rng(1), 6000
    untested = random.random(n) < 0.4
    frame = pd.DataFrame({"test": np.where(untested, np.nan, random.normal(size=n))})
    frame["t"] = random.random(n) < np.where(untested, 0.25, 0.7)
    frame["y"] = frame.t - 2.0 * untested + random.normal(size=n)
    assert sharp(frame, missing="model").average_bounds(gamma=1).estimate[0] == pytest.approx(
        1, abs=0.08
    )
    assert sharp(frame.assign(test=0)).average_bounds(gamma=1).estimate[0] > 1.5


def gappy():
    frame = cohort(900)
    frame.loc[:59, "region"], frame.loc[50:79, "income"], frame.loc[100:119, "y"] = (
        None,
        np.nan,
        np.nan,
    )
    return frame


def test_a_missing_category_is_a_level_in_any_library():
    model = sharp(gappy(), ["region"], missing="model")
    found = model.bounds({"region": [None, "east"]}, gamma=2)
    assert found.at["region"].tolist() == ["(missing)", "east"]
    assert model.average_bounds(gamma=2, by="region").upper[-1] == pytest.approx(found.upper[0])
    other = sharp(pl.from_pandas(gappy()), ["region"], missing="model")
    assert_agree(other.bounds([None, "east"], gamma=2), found)


def test_the_summary_counts_them_and_states_the_assumption():
    summary = sharp(gappy(), missing="model").summary()
    settings = dict(zip(*summary.settings.values(), strict=True))
    assert (settings["missing outcomes"], settings["missing covariate values"]) == (
        "20",
        "90 in 2 columns",
    )
    assert "Gamma does not cover" in " ".join(summary.notes)
    assert "income is missing" in summary.balance["covariate"]


def test_what_cannot_be_modelled_stays_an_error():
    frame = gappy()
    with pytest.raises(ValueError, match=r'60 in column .region.*missing="model"'):
        sharp(frame)
    with pytest.raises(ValueError, match=r'SharpCATE\(missing="model"\)'):
        cb.IntervalCATE().fit(frame, treatment="t", outcome="y")
    with pytest.raises(ValueError, match="30 in the numeric effect modifier 'income'"):
        sharp(frame, ["income"], missing="model")
    for role in ("treatment", "sample_weight"):
        with pytest.raises(ValueError, match=f"1 in {role}") as caught:
            sharp(frame, fit={role: frame.t.mask(frame.index == 3)}, missing="model")
        assert "missing=" not in str(caught.value)
