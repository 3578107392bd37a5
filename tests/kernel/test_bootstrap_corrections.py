"""Each correction to IntervalCATE's confidence bounds, against a bootstrap in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer

import catebounds as cb

# These studies are thin on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")

Z = stats.norm.ppf(0.975)


def draws(units, count):
    """Give how often each replicate has each row, from the random streams of the default seed."""
    size = units.max() + 1
    drawn = (np.random.default_rng([0, k]).integers(size, size=size) for k in range(count))
    return np.array([np.bincount(each, minlength=size)[units] for each in drawn])


def differences(weights, t, y):
    return weights @ (t * y) / (weights @ t) - weights @ ((1 - t) * y) / (weights @ (1 - t))


def order_statistic(values, share):
    return np.sort(values, axis=0)[int(np.ceil(share * (len(values) + 1))) - 1]


def widening(freedom, tail=0.025):
    return stats.t.isf(tail, freedom) / stats.norm.isf(tail) * np.sqrt(1 + 1 / freedom)


def upper_end(replicates, freedom):
    median = order_statistic(replicates, 0.5)
    return median + (order_statistic(replicates, 0.975) - median) * widening(freedom)


def fit(X, t, y, propensity=0.5, **roles):
    model = cb.IntervalCATE([0], bandwidth=1)
    return model.fit(X, treatment=t, outcome=y, propensity=propensity, **roles)


def average(model, **asked):
    return model.average_bounds(gamma=1, level=0.95, n_bootstrap=50, **asked)


@pytest.mark.parametrize(("size", "freedom"), [(7, 2), (20, 5), (100, 25)])
def test_a_percentile_moves_out_as_t_does_with_a_degree_for_every_four_rows(size, freedom):
    rows = np.arange(2 * size)
    t, (x, y) = rows % 2, np.random.default_rng(0).normal(size=(2, 2 * size))
    expected = upper_end(differences(draws(rows, 50), t, y), freedom)
    assert_allclose(average(fit(x, t, y)).upper, expected)


@pytest.mark.parametrize(("count", "unlikely", "rtol"), [(24, 0.5, 0), (24, 0.1, 0), (640, 0.5, 3)])
def test_clusters_lower_the_degrees_of_freedom_by_their_effective_number(count, unlikely, rtol):
    # Many clusters are counted in random blocks, which is right to a few thousandths.
    cluster, t = np.arange(6 * count) // 6, np.arange(6 * count) % 2
    x, y = np.random.default_rng(0).normal(size=(2, 6 * count))
    p = np.where(cluster == 0, unlikely, 0.5)
    weight = 1 / np.where(t, p, 1 - p)
    masses = np.bincount(cluster, t * weight)
    kish = masses.sum() ** 2 / np.sum(masses**2)
    freedom = 1 / (4 / (3 * count) + 1 / (kish - 1))
    expected = upper_end(differences(draws(cluster, 50) * weight, t, y), freedom)
    assert_allclose(average(fit(x, t, y, p, groups=cluster)).upper, expected, rtol / 1000 + 1e-7)


def test_a_band_widens_for_few_rows_no_more_than_bonferronis_would():
    rows = np.arange(120)
    t, cell, y = rows % 2, rows // 60, np.random.default_rng(1).lognormal(0, 2, 120)
    model = cb.IntervalCATE(["cell"])
    model.fit(pd.DataFrame({"cell": pd.Categorical(cell)}), treatment=t, outcome=y, propensity=0.5)
    found = model.confidence_bounds([0, 1], gamma=1, simultaneous=True, n_bootstrap=200)

    effects = np.column_stack([differences(draws(rows, 200) * (cell == c), t, y) for c in (0, 1)])
    ends = np.hstack([-effects, effects])
    median = order_statistic(ends, 0.5)
    unit = order_statistic(ends, 0.975) - median
    stretch = order_statistic(((ends - median) / unit).max(axis=1), 0.95)
    assert Z * stretch > stats.norm.isf(0.025 / 2)
    expected = median + unit * stretch * widening(30 / 4, 0.025 / 2)
    assert_allclose(np.r_[-found.lower, found.upper], expected)


def test_a_small_study_refits_its_propensity_in_full():
    random, rows = np.random.default_rng(0), np.arange(64)
    x, t = rows // 32, rows % 2
    t[:8], t[-8:] = 0, 1
    y = x + random.normal(size=64)
    counts = draws(rows, 50)
    # A logistic regression on one flag gives the share treated on each side of it.
    p = np.column_stack([counts @ (t * (x == k)) / (counts @ (x == k)) for k in (0, 1)])[:, x]
    expected = differences(counts / np.where(t, p, 1 - p), t, y).std(ddof=1)
    assert_allclose(average(fit(x, t, y, None)).standard_errors.estimate, expected, rtol=1e-5)


def test_propensities_that_are_always_clipped_are_as_good_as_given():
    random, x = np.random.default_rng(0), np.arange(600) % 2
    rows = {"treatment": random.random(600) < 0.15 + 0.7 * x, "outcome": x + random.random(600)}
    clipped = cb.IntervalCATE([0], clip_propensity=0.4).fit(x, **rows)
    given = cb.IntervalCATE([0]).fit(x, **rows, propensity=0.4 + 0.2 * x)
    assert_allclose(average(clipped).upper, average(given).upper)


@pytest.mark.parametrize(("size", "outlier"), [(90, 0), (1000, 500)], ids=["few rows", "outlier"])
def test_a_large_study_gives_whole_replicates_where_few_rows_decide(size, outlier):
    rows = np.arange(5000)
    cluster, t, is_inside = rows % 1000, rows % 2, rows < size
    y = np.random.default_rng(0).uniform(size=5000) + outlier * (rows == 0)
    model = fit(pd.DataFrame({"inside": is_inside}), t, y, groups=cluster)
    found = average(model, by="inside")
    expected = differences(draws(cluster, 50) * is_inside, t, y).std(ddof=1)
    assert_allclose(found.standard_errors.estimate[found.at["inside"] == 1], expected)


def test_three_unseen_events_have_up_to_gamma_times_the_usual_weight():
    rows = np.arange(400)
    model = fit(pd.DataFrame({"safe": rows >= 200}), rows % 2, 1 * (rows < 30))
    found = model.average_bounds(gamma=[1, 3], level=0.95, n_bootstrap=50, by="safe")
    assert_allclose(found.upper[found.at["safe"] == 1][0], Z * 3**0.5 * np.array([1, 3]) / 100)


def test_confidence_bounds_on_a_difference_in_risks_stay_within_one():
    rows = np.arange(24)
    model = fit(1.0 * rows, rows % 2, rows // 2 % 2)
    found = model.average_bounds(gamma=10, level=0.95, n_bootstrap=50)
    assert (found.lower[0], found.upper[0]) == (-1, 1)


def test_an_outcome_model_that_has_learnt_a_wave_does_not_hide_its_own_error():
    random = np.random.default_rng(0)
    X = random.uniform(-2, 2, (1000, 2))
    rows = {"treatment": np.arange(1000) % 2, "propensity": 0.5}
    rows["outcome"] = 3 * np.sin(4 * X[:, 0]) + random.normal(size=1000)
    errors = [
        cb.IntervalCATE([0], outcome_model=model)
        .fit(X, **rows)
        .confidence_bounds([-1.2, -0.4, 0.4, 1.2], gamma=1, n_bootstrap=100)
        .standard_errors.estimate.mean()
        for model in (None, make_pipeline(SplineTransformer(15), LinearRegression()))
    ]
    # The second covariate is noise, so at a crest of the wave the model has nothing to explain.
    assert errors[1] == pytest.approx(errors[0], rel=0.2)


def test_a_larger_gamma_never_has_narrower_confidence_bounds():
    x, y = np.random.default_rng(0).normal(size=(2, 60))
    model, gammas = fit(x, np.arange(60) % 2, y), [1, 2, 5, 20, 100]
    asked = {"at": np.linspace(-2, 2, 9), "n_bootstrap": 40}
    alone = np.column_stack([model.confidence_bounds(gamma=g, **asked).upper for g in gammas])
    assert (np.diff(alone) < 0).any()
    found = model.confidence_bounds(gamma=gammas, **asked)
    assert_allclose(found.upper, np.maximum.accumulate(alone, axis=1))
