import numpy as np
import pytest

import catebounds as cb
from paths import check_against_direct, solved_on
from reference import arm_bounds, assert_agree, ends
from samples import one_arm, points

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.EmptyWindowWarning")

N = 6000
LAYOUTS = {
    "uniform": lambda random: random.uniform(-2, 2, N),
    "skewed": lambda random: random.lognormal(0, 1, N) / 3,
    "clustered": lambda random: random.choice([-2, 0, 0.3, 2], N) + random.normal(0, 0.003, N),
    "gaps": lambda random: random.uniform(0, 0.5, N) + random.choice([-2, -1.2, 1.5], N),
}


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("huge_odds", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_series_matches_the_direct_path(monkeypatch, simd, layout, huge_odds, balanced):
    rows = one_arm(N) | {"X": LAYOUTS[layout](np.random.default_rng(1))}
    if huge_odds:
        rows["propensity"][:5] = 1e-15
    at = np.linspace(-4, 5, 700)
    check_against_direct(monkeypatch, "series", rows, at=at, bandwidth=0.04, balanced=balanced)


COMPACT = pytest.mark.parametrize("kernel", ["uniform", "epanechnikov"])


@COMPACT
@pytest.mark.parametrize("variant", ["plain", "huge odds", "balanced"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_running_sums_match_the_direct_path(monkeypatch, kernel, layout, variant):
    rows = one_arm(N) | {"X": LAYOUTS[layout](np.random.default_rng(1))}
    options = {"at": np.linspace(-2.5, 3, 2500), "bandwidth": 0.3, "kernel": kernel}
    if variant == "huge odds":
        rows["propensity"][:5] = 1e-15
    if variant == "balanced":
        options |= {"balanced": True, "support": "data", "sample_weight": np.arange(N) % 4}
    check_against_direct(monkeypatch, "series", rows, **options)


@COMPACT
@pytest.mark.parametrize("offset", [0, 3, 1000])
def test_running_sums_count_decimals_on_a_windows_edge_as_whole_numbers(
    monkeypatch, kernel, offset
):
    rows, at = one_arm(2000), np.arange(-25.0, 26)
    tenths = (10 * rows.pop("X")).round()
    asked = rows | {"gamma": 3, "kernel": kernel}
    expected = arm_bounds(tenths, **asked, at=at, bandwidth=4)
    x, at = offset + tenths / 10, offset + at / 10
    monkeypatch.setenv("CATEBOUNDS_PATH", "series")
    assert solved_on(rows | {"X": x}, at[:, None], 0.4, kernel) == {"series": len(at)}
    assert_agree(cb.outcome_bounds(x, **asked, at=at, bandwidth=0.4), expected, rows["outcome"])


@pytest.mark.parametrize("centre", [0, 37])
def test_a_stepped_grid_and_a_centred_column_keep_a_windows_edges(path, centre):
    rows = one_arm(2000)
    tenths = 370 + (10 * rows.pop("X")).round()
    asked = rows | {"gamma": 3, "kernel": "uniform"}
    expected = arm_bounds(tenths, **asked, at=np.arange(352.0, 388), bandwidth=2)
    at = np.arange(35.2, 38.75, 0.1) - centre
    found = cb.outcome_bounds(tenths / 10 - centre, **asked, at=at, bandwidth=0.2)
    assert_agree(found, expected, rows["outcome"])


@COMPACT
def test_a_row_barely_inside_a_window_keeps_its_weight(monkeypatch, kernel):
    # Beyond the last rows, they alone are in the window, and an Epanechnikov's mass nearly cancels.
    rows = one_arm(1000)
    rows["X"][:3, 0] = 2 + np.array([0, 1e-11, 2e-11])
    at = 2 + (0.5 if kernel == "uniform" else 1) - np.geomspace(1e-12, 1, 300)
    check_against_direct(monkeypatch, "series", rows, at=at, bandwidth=1, kernel=kernel)


@COMPACT
@pytest.mark.parametrize("bandwidth", [0.2, 30])
def test_running_sums_have_the_same_bits_wherever_a_thread_starts(kernel, bandwidth):
    rows, at = one_arm(60_000), points(20_000)
    assert solved_on(rows, at, bandwidth, kernel)["series"] > 19_800
    asked = {"at": at, "gamma": 3, "bandwidth": bandwidth, "kernel": kernel}
    alone, *others = (cb.outcome_bounds(**rows, **asked, n_threads=k) for k in (1, 2, 16))
    for other in others:
        np.testing.assert_array_equal(ends(other), ends(alone))
        np.testing.assert_array_equal(other.local_n, alone.local_n)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("kernel", ["gaussian", "uniform", "epanechnikov"])
def test_nearby_rows_match_the_direct_path(monkeypatch, kernel, d):
    rows = one_arm(N, d)
    rows["propensity"][:5] = 1e-15
    bandwidth = 0.06 if kernel == "gaussian" else 0.2 * d
    options = {"at": 1.6 * points(500, d), "bandwidth": bandwidth, "kernel": kernel}
    check_against_direct(monkeypatch, "nearby", rows, **options)


@pytest.mark.parametrize(
    ("d", "kernel", "bandwidth", "expected"),
    [
        (1, "gaussian", 0.04, "series"),
        (1, "uniform", 0.05, "nearby"),
        (1, "uniform", 0.3, "series"),
        (1, "epanechnikov", 0.1, "series"),
        (2, "epanechnikov", 0.1, "nearby"),
        (2, "gaussian", 0.05, "nearby"),
        (3, "gaussian", 0.5, "direct"),
    ],
)
def test_the_path_follows_the_shape_and_not_the_threads(d, kernel, bandwidth, expected):
    problem = (one_arm(20_000, d), points(5000, d), bandwidth, kernel)
    counts = solved_on(*problem, threads=1)
    assert counts[expected] > 4900
    assert solved_on(*problem, threads=3) == counts


def test_a_failed_error_bound_leaves_the_series():
    rows = one_arm(20_000)
    rows["propensity"][0] = 1e-30
    counts = solved_on(rows, points(5000), 0.04)
    assert sum(counts.values()) == 5000
    assert counts.get("series", 0) < 4000


@pytest.mark.parametrize("d", [1, 2])
def test_repeated_points_are_solved_once(d):
    rows, at = one_arm(d=d), np.tile(points(10, d), (300, 1))
    assert sum(solved_on(rows, at, 0.5).values()) == 10
    upper = cb.outcome_bounds(**rows, at=at, gamma=2, bandwidth=0.5).upper
    once = cb.outcome_bounds(**rows, at=at[:10], gamma=2, bandwidth=0.5).upper
    np.testing.assert_allclose(upper, np.tile(once, 300), rtol=1e-12)


@pytest.mark.parametrize("variable", ["CATEBOUNDS_PATH", "CATEBOUNDS_SIMD"])
def test_an_unknown_choice_is_refused(monkeypatch, variable):
    monkeypatch.setenv(variable, "warp")
    with pytest.raises(ValueError, match="warp"):
        cb.outcome_bounds(**one_arm(), at=[0], gamma=2, bandwidth=1)
