import numpy as np
import pytest

from catebounds import _core
from catebounds._inference.smoother import Smoothed
from sharp_reference import local_fit


def problem(n, d, seed=0):
    random = np.random.default_rng(seed)
    x = random.lognormal(0, 0.5, (n, d))
    x = x[np.argsort(x[:, 0])] if d else x
    values = 1000 + x.sum(axis=1) ** 2 + random.standard_t(3, (2, n))
    return x, values, random.uniform(0.2, 3, n), (random.random(n) < 0.6) * 1.0


def smooth(x, values, at, h, weight=None, member=None, groups=None, threads=0):
    labels = None if groups is None else groups.astype(np.uint32)
    rows = (x.T, weight, member, values, values[:1], labels, groups is not None, 1, 0)
    return Smoothed(*_core.smooth(*rows, [h] * x.shape[1], at, True, threads, None))


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("d", [0, 1, 2, 3])
def test_it_matches_weighted_least_squares(simd, d, clustered):
    x, values, weight, member = problem(3001, d)
    values, groups = values * member, np.arange(3001) % 97 if clustered else None
    at = np.random.default_rng(1).uniform(0.2, 2.5, (9, d))
    found = smooth(x, values, at, 0.4, weight, member, groups)
    for q, point in enumerate(at):
        line = local_fit(x, values[1], point, 0.4, 1, weight, member)[0]
        *expected, shares = local_fit(x, values[1], point, 0.4, 2, weight, member, groups)
        got = [found.quadratic[q, 1], found.variance[q, 1], found.leverage[q]]
        np.testing.assert_allclose([found.linear[q, 1], *got], [line, *expected], rtol=1e-9)
        assert found.squared_mass[q, 0] == pytest.approx(shares**2 @ values[0], rel=1e-9)


@pytest.mark.parametrize("layout", ["skewed", "ties", "gaps"])
def test_pooled_rows_give_what_the_rows_themselves_give(monkeypatch, simd, layout):
    x, values, weight, _ = problem(40_000, 1)
    x = {"skewed": x, "ties": x.round(1), "gaps": x + (x > 1) * 0.3}[layout]
    results = []
    for path in ("series", "direct"):
        monkeypatch.setenv("CATEBOUNDS_PATH", path)
        results.append(smooth(x, values, np.linspace(0.2, 4, 50)[:, None], 0.12, weight))
    for pooled, direct in zip(*results, strict=True):
        np.testing.assert_allclose(pooled, direct, rtol=1e-9)


@pytest.mark.parametrize("d", [1, 2])
def test_any_number_of_threads_gives_the_same_bits(d):
    x, values, weight, _ = problem(40_000, d)
    alone, shared = (smooth(x, values, x[::400], 0.2, weight, threads=t) for t in (1, 5))
    for first, second in zip(alone, shared, strict=True):
        np.testing.assert_array_equal(first, second)


def test_too_few_distinct_values_lower_the_degree_and_an_empty_window_is_nan():
    x, values = np.repeat([0.0, 1.0], 50)[:, None], np.repeat([[2.0, 6.0]], 50, axis=1)
    found = smooth(x, values, np.array([[0.25], [30]]), 1.0)
    assert found.linear[0, 0] == pytest.approx(3) == found.quadratic[0, 0]
    assert np.isnan(found.linear[1, 0])


def test_rows_out_of_order_are_refused():
    x, values, *_ = problem(50, 1)
    with pytest.raises(ValueError, match="in order"):
        smooth(x[::-1], values, x, 1.0)
