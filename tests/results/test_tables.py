"""Printed tables: what differs looks different, and what is the same looks the same."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import catebounds as cb
from catebounds._results import digits, table
from samples import cohort, fit_cohort, two_arms


def printed(gamma=2, **given):
    """Give a table's columns, as they are printed."""
    size = len(given.get("estimate", given.get("x")))
    ends = np.ones((size, *np.shape(gamma)))
    at = {"x": given.pop("x")} if "x" in given else {}
    values = {"lower": 0 * ends, "upper": ends, "estimate": np.ones(size)} | given
    bounds = cb.Bounds(**values, gamma=gamma, local_n=np.full(size, 50), at=at)
    head, *rows = (re.split(r"\s{2,}", line.strip()) for line in repr(bounds).splitlines()[1:])
    return dict(zip(head, map(list, zip(*rows, strict=True)), strict=True))


@pytest.mark.parametrize(
    "values",
    [
        [1, 1.25, 1.5, 1000],
        [2019.25, 2019.5, 2019.75, 2020],
        [10000001, 10000002, 10000003],
        [1.0001, 1.0002, 1e6],
        [2019.75],
    ],
)
def test_typed_labels_print_as_they_were_typed(values):
    assert list(map(float, printed(x=np.array(values, float))["x"])) == values
    if max(values) <= 1e6:
        assert list(map(float, printed(values, estimate=[1])["gamma"])) == values


def test_computed_labels_keep_their_steps():
    assert printed(x=2019 + np.arange(3) / 12)["x"] == ["2019.000", "2019.083", "2019.167"]
    assert printed(np.geomspace(1, 1000, 7), estimate=[1])["gamma"][1] == "3.16"
    seconds = np.array([86_400_000, 86_400_001], "m8[s]")
    assert printed(x=seconds)["x"] == ["1000 days", "1000.0000116 days"]
    assert printed(x=np.array([1, "1", "a"], object))["x"] == ["1", "'1'", "a"]


def test_one_huge_limit_does_not_lengthen_the_other_numbers():
    lower, upper = digits.measures([[-1043.018, 18.128, -8.56577e10], [1019.675, 507.509, 8.5e10]])
    assert (lower, upper) == (["-1043", "18.13", "-8.566e+10"], ["1020", "507.5", "8.5e+10"])


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=6), st.booleans())
def test_labels_are_alike_only_where_the_numbers_are(values, aligned):
    values = [*values, np.nextafter(values[0], 0)]
    shown = digits.labels(values, aligned)
    assert len(set(shown)) == len(set(values)) == len(set(zip(shown, values, strict=True)))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.text("ab ", min_size=15, max_size=60), max_size=8), st.integers(18, 32))
def test_shortened_labels_fit_and_stay_apart(middles, width):
    texts = [f"the same long start, {middle}, and the same long end" for middle in middles]
    shown = table.shorten_all(texts, width)
    assert len(set(shown)) == len(set(texts))
    assert all(len(text) <= width for text in shown)


def test_long_levels_show_where_they_differ():
    levels = [f"{'a very long start ' * 4}{word}{' and a long end' * 4}" for word in ("one", "two")]
    first, second = printed(x=np.array(levels, object))["x"]
    assert ("one" in first, "two" in second) == (True, True)


def test_one_number_reads_the_same_across_its_row():
    ends = {"lower": [[0.98765, -0.02]], "upper": [[0.98765, 12.5]], "estimate": [0.98765]}
    shown = printed([1, 3], **ends)
    assert shown["lower"][0] == shown["estimate"][0] == shown["upper"][0] == "0.988"


@pytest.mark.parametrize("centre", [618.0, 6180.0, 6.18e8, 6.18e-6])
def test_a_narrow_interval_does_not_print_as_a_point(centre):
    lower, upper = centre * (1 - 2e-6), centre * (1 + 3e-6)
    shown = printed(lower=[lower], upper=[upper], estimate=[centre])
    width = float(shown["upper"][0]) - float(shown["lower"][0])
    assert width == pytest.approx(upper - lower, rel=0.2)


def test_a_huge_bound_does_not_round_the_others_away():
    shown = printed(lower=[0.512, 0.8], upper=[1.7, 5000.5], estimate=[1.25, 1.4])
    assert shown["estimate"] == ["1.25", "1.40"]


def test_an_arrays_columns_print_as_x0_and_keep_their_names():
    model = cb.IntervalCATE([1], 0.5).fit(**two_arms(300, 2))
    summary, calibration = model.summary(), model.calibrate_gamma()
    starts = [line.split()[0] for line in f"{summary}\n{calibration}".splitlines() if line]
    assert (starts.count("x0"), starts.count("x1")) == (2, 3)
    assert summary.settings["value"][0] == "x1"
    assert (calibration.names, summary.balance["covariate"]) == ((0, 1), ["0", "1"])


def test_the_summary_counts_covariates_and_not_their_levels():
    frame = cohort(900)[["age", "region", "y"]]
    frame["t"] = np.random.default_rng(0).random(900) < 0.3 + 0.4 * (frame.region == "east")
    with pytest.warns(cb.DataWarning, match="still differ"):
        summary = fit_cohort(frame, fit={"propensity": 0.5}).summary()
    unbalanced = np.array(summary.balance["covariate"])[np.abs(summary.balance["after"]) > 0.1]
    assert [name[:6] for name in unbalanced] == ["region"] * 3
    assert "in 1 of the covariates" in summary.notes[-1]
