"""Each correction to SharpCATE's intervals, against its formula in plain NumPy."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression

import catebounds as cb

# These studies are thin on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")


def fit(X, t, y, modifiers=(), *, mean=0.0, propensity=0.5, options=None, **roles):
    """Fit with a known propensity, and an outcome model that predicts a constant."""
    settings = {"outcome_model": DummyRegressor(strategy="constant", constant=mean), "bandwidth": 1}
    model = cb.SharpCATE(modifiers, **settings | (options or {}))
    return model.fit(X, treatment=t, outcome=y, propensity=propensity, **roles)


def binary_study(n=300):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, n)
    p = expit(x)
    return x, 1 * (random.random(n) < p), 1.0 * (random.random(n) < 0.5 + 0.45 * x), p


def upper_differences(model, gamma):
    lower, upper = model.scores(gamma=gamma)
    return upper[:, 1] - lower[:, 0]


def two_more_events(shares, gamma=1):
    """Give their variance, where one row of each arm has this share of the estimate."""
    return 2 * np.sum((np.asarray(shares) * (1 + np.asarray(gamma)) / 2) ** 2)


def quantile_used(bounds):
    return (bounds.upper - bounds.estimate) / bounds.standard_errors.upper


def test_a_row_that_outweighs_the_rest_inflates_the_variance_at_most_fivefold():
    x, t, y, _ = binary_study(40)
    weight = np.r_[400, np.ones(39)]
    model = fit(x, t, y, mean=0.5, sample_weight=weight)
    scores, share = upper_differences(model, 1), weight / weight.sum()
    sandwich = np.sum((share * (scores - share @ scores)) ** 2)
    expected = sandwich / (1 - 0.8) + two_more_events([2 * share @ share] * 2)
    found = model.average_bounds(gamma=1, level=0.95)
    assert_allclose(found.standard_errors.estimate**2, expected)


def test_a_row_that_outweighs_the_rest_leaves_one_and_a_half_degrees_of_freedom():
    x, t, _, _ = binary_study(40)
    model = fit(x, t, np.sin(9 * x), sample_weight=np.r_[400, np.ones(39)])
    found = model.average_bounds(gamma=1, level=0.95)
    assert_allclose(quantile_used(found), stats.t.ppf(0.975, 1.5), rtol=1e-6)


def test_a_few_quiet_rows_are_drawn_towards_their_arms_pseudo_observation():
    random, t, is_quiet = np.random.default_rng(0), np.arange(400) % 2, np.arange(400) < 10
    y = random.normal(size=400) * np.where(is_quiet, 0.01, 1)
    model = fit(pd.DataFrame({"quiet": is_quiet}), t, y)

    def large_residual(values):
        return np.sqrt(np.sum(values**4) / np.sum(values**2))

    expected = np.var(2 * (2 * t - 1)[is_quiet] * y[is_quiet], ddof=1) / 10
    for arm in (0, 1):
        # Five rows count as much as their whole arm does, and a factor of two is forgiven.
        size = 2 * np.sqrt(large_residual(y[t == arm]) * large_residual(y[is_quiet & (t == arm)]))
        expected += (size / 5) ** 2
    found = model.average_bounds(gamma=1, level=0.95, by="quiet")
    assert_allclose(found.standard_errors.estimate[found.at["quiet"] == 1] ** 2, expected)


@pytest.mark.parametrize(
    ("sizes", "chances"),
    [([20] * 3, [0.2] * 3), ([20] * 6, [0.07] + [0.25] * 5), ([45, 20, 5], [0.2] * 3)],
    ids=["three alike", "one was unlikely", "one is most of the arm"],
)
def test_the_degrees_of_freedom_count_each_arms_clusters_by_their_weight(sizes, chances):
    sizes, chances = np.r_[sizes, [20] * 24], np.r_[chances, [0.2] * 24]
    is_treated = np.arange(len(sizes)) < len(sizes) - 24
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    x, y = np.random.default_rng(0).normal(size=(2, len(cluster)))
    model = fit(x, is_treated[cluster], y, propensity=chances[cluster], groups=cluster)

    masses = (sizes / chances)[is_treated], (sizes / (1 - chances))[~is_treated]
    counts = np.array([m.sum() * np.sum(m**2) / np.sum(m**3) for m in masses])
    satterthwaite = np.sum(1 / counts) ** 2 / np.sum(1 / counts**2 / (counts - 1))
    found = model.average_bounds(gamma=1, level=0.95)
    assert_allclose(quantile_used(found), stats.t.ppf(0.975, max(satterthwaite, 1)), rtol=1e-6)


def test_a_quadratic_through_three_clusters_has_no_interval_however_evenly_they_count():
    cluster, t = np.arange(300) % 3, np.arange(300) % 2
    y = np.random.default_rng(0).normal(size=300)
    model = fit(cluster / 10, t, y, [0], groups=cluster)
    with pytest.warns(cb.ThinDataWarning):
        found = model.confidence_bounds([0.05], gamma=1)
    assert np.isfinite(found.estimate).all()
    assert np.isnan([found.lower, found.upper]).all()


def test_a_ratios_error_allows_for_the_covariance_of_its_arms():
    x, t, y, p = binary_study()
    model = fit(x, t, y, propensity=p, options={"outcome_model": LinearRegression()})
    scores = model.scores(gamma=1).upper
    shares = np.mean([1 / (1 - p), 1 / p], axis=1) / len(y)
    covariance = np.cov(scores.T) / len(y) + np.diag(2 * shares**2)
    slopes = [-1, 1] / scores.mean(axis=0)
    found = model.average_bounds(gamma=1, level=0.95, scale="ratio")
    assert_allclose(found.standard_errors.estimate**2, slopes @ covariance @ slopes)


def test_on_the_treated_gamma_and_the_odds_weigh_up_only_the_controls_unseen_events():
    x, t, y, p = binary_study()
    model, size = fit(x, t, y, mean=0.5, propensity=p), t.sum()
    scores = y - model.scores(gamma=3).lower[:, 0]
    sandwich = np.sum((scores - t * scores.sum() / size) ** 2) / (size * (size - 1))
    shares = np.sum([p**2 / (1 - p), p], axis=1) / size**2
    found = model.average_bounds(gamma=3, level=0.95, target="treated")
    assert_allclose(found.standard_errors.upper**2, sandwich + two_more_events(shares, [3, 1]))


def test_an_unseen_event_never_stands_for_more_than_the_whole_study():
    x, t, y, p = binary_study()
    p[np.argmin(t)] = 1e-9
    model, n = fit(x, t, y, mean=0.5, propensity=p), len(y)
    shares = np.minimum([1 / (1 - p), 1 / p], n).mean(axis=1) / n
    expected = upper_differences(model, 2).var(ddof=1) / n + two_more_events(shares, 2)
    assert_allclose(model.average_bounds(gamma=2, level=0.95).standard_errors.upper ** 2, expected)


def test_an_unseen_event_also_stands_for_those_whose_outcome_is_missing():
    x, t, y, p = binary_study()
    y[::2], n = np.nan, len(y)
    model = fit(x, t, y, mean=0.5, propensity=p, options={"missing": "model"})
    observed = [arm.observed for arm in model._fit().models]
    shares = np.mean(1 / np.multiply([1 - p, p], observed), axis=1) / n
    expected = upper_differences(model, 2).var(ddof=1) / n + two_more_events(shares, 2)
    assert_allclose(model.average_bounds(gamma=2, level=0.95).standard_errors.upper ** 2, expected)


def test_an_unseen_event_counts_in_full_however_few_people_a_policy_moves():
    x, t, y, _ = binary_study()
    model, moved, n = fit(x, t, y, mean=0.5), 1 * (x > 0.8), len(y)
    sandwich = np.var(moved * upper_differences(model, 2), ddof=1) / n
    found = cb.policy_gain(model, moved, gamma=2, higher_is_better=True)
    assert_allclose(found.standard_errors.upper**2, sandwich + two_more_events([2 / n] * 2, 2))


def test_a_gain_is_never_more_than_the_outcome_could_change():
    t = np.arange(24) % 2
    model = fit(np.arange(24.0), t, 1.0 * t, mean=0.5)
    for better, end in ((True, "upper"), (False, "lower")):
        found = cb.policy_gain(model, 1, gamma=2, higher_is_better=better)
        assert abs(getattr(found, end)) == 1


def test_a_bound_whose_scores_fall_short_of_the_estimate_stops_at_it():
    rows = np.arange(100)
    model = fit(1.0 * rows, rows >= 10, 1.0 * (rows % 5 == 0), mean=0.3)
    found = model.average_bounds(gamma=2, scale="mean")
    assert model.scores(gamma=2).upper[:, 1].mean() < found.estimate[0]
    assert found.upper == found.estimate


def test_a_band_over_very_many_independent_cells_is_sidaks():
    cells = pd.DataFrame(itertools.product("abcdefghijk", repeat=3), columns=list("uvw"))
    X = pd.concat([cells] * 10, ignore_index=True)
    y = np.random.default_rng(0).normal(size=len(X))
    model = fit(X, X.index // len(cells) % 2, y, list("uvw"), options={"bandwidth": "auto"})
    band = model.confidence_bounds(cells, gamma=1, level=0.8, simultaneous=True)
    fewer, more = (
        model.confidence_bounds(cells[:1], gamma=1, level=0.8 ** (1 / (share * len(cells))))
        for share in (0.8, 1.2)
    )
    assert fewer.upper[0] < band.upper[0] < more.upper[0]


def test_a_band_also_covers_the_next_narrower_bandwidth():
    random, t, points = np.random.default_rng(0), np.arange(4000) % 2, [-6, -2, 2, 6]
    x, y = random.uniform(-10, 10, 4000), random.normal(size=4000)
    model = fit(x, t, y, [0])
    band, each = (
        model.confidence_bounds(points, gamma=1, level=0.8, simultaneous=flag)
        for flag in (True, False)
    )
    found = stats.norm.ppf(0.9) * (band.upper - band.lower) / (each.upper - each.lower)

    influences = []
    for point, bandwidth in itertools.product(points, (1, 2**-0.5)):
        terms, kernel = np.vander(x - point, 3), stats.norm.pdf(x, point, bandwidth)
        influences.append(y * np.linalg.solve(terms.T * kernel @ terms, terms.T * kernel)[-1])
    draws = random.multivariate_normal(np.zeros(8), np.corrcoef(influences), 50_000)
    assert_allclose(found, np.quantile(np.abs(draws).max(axis=1), 0.8), atol=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_the_draws_never_take_a_band_beyond_bonferronis_or_inside_one_interval(seed):
    rows = np.arange(200)
    y = np.random.default_rng(seed).normal(size=200)
    model = fit(rows // 100, rows % 2, y, [0], options={"random_state": seed, "bandwidth": "auto"})
    two, same = (model.confidence_bounds(at, gamma=1, simultaneous=True) for at in ([0, 1], [0, 0]))
    assert (two.upper <= model.confidence_bounds([0, 1], gamma=1, level=0.975).upper + 1e-9).all()
    assert_allclose(same.upper, model.confidence_bounds([0, 0], gamma=1).upper)


def test_a_small_arm_without_buyers_borrows_their_amounts_from_the_other():
    rows = np.arange(2000)
    t, y = rows >= 100, np.where((rows >= 100) & (rows % 50 == 0), 10.0 + rows % 7 * 20, 0)
    found = fit(1.0 * rows, t, y, propensity=0.95).average_bounds(gamma=1, level=0.95)
    # Nobody of 100 buys in 13% of such trials, so the effect may well be zero.
    assert found.lower < 0 < found.estimate
    assert found.estimate > 4 * found.standard_errors.estimate


def test_a_small_arms_risk_has_wilsons_upper_limit():
    rows = np.arange(4000)
    t = rows < 400
    model = fit(1.0 * rows, t, 1.0 * (rows % 40 == 0), mean=0.025, propensity=0.1)
    found = model.average_bounds(gamma=1, level=0.95, scale="mean")
    wilson = stats.binomtest(10, 400).proportion_ci(method="wilson")
    assert_allclose(found.upper, wilson.high, rtol=0.02)


def test_the_skews_of_two_equal_arms_cancel():
    rows = np.arange(2000)
    y = np.random.default_rng(0).lognormal(size=2000) * (rows % 20 < 2)
    found = fit(1.0 * rows, rows % 2, y).average_bounds(gamma=1, level=0.95)
    assert_allclose(found.upper - found.estimate, found.estimate - found.lower)


@pytest.mark.parametrize("treats", [1, 0])
def test_a_gain_leans_as_the_average_does(treats):
    rows = np.arange(2000)
    y = np.random.default_rng(0).lognormal(size=2000) * (rows % 19 == 0)
    model = fit(1.0 * rows, rows >= 200, y, propensity=0.9)
    average = model.average_bounds(gamma=1, level=0.95)
    gain = cb.policy_gain(model, treats, default=1 - treats, gamma=1, higher_is_better=True)
    assert_allclose(gain.lower if treats else -gain.upper, average.lower)


def test_an_unseen_event_weighs_what_the_events_do_where_the_others_were_thinned():
    rows = np.arange(1000)
    t, y = rows % 2, 1.0 * (rows < 500)
    weight = np.where(y, 1, 100)
    model = fit(1.0 * rows, t, y, mean=0.01, sample_weight=weight)
    scores, share = upper_differences(model, 1), weight / weight.sum()
    sandwich = np.linalg.norm(share * (scores - share @ scores))
    found = model.average_bounds(gamma=1, level=0.95).standard_errors.estimate
    assert sandwich < found < 1.1 * sandwich


@pytest.mark.parametrize("clusters", [15, 300])
def test_a_slopes_variance_is_the_jackknifes(clusters):
    random, rows = np.random.default_rng(0), np.arange(300)
    cluster = rows * clusters // 300
    X = random.exponential(size=(clusters, 2))[cluster]
    y = 1.0 * (random.random(300) < random.random(clusters)[cluster] * (rows % 2))
    model = fit(X, rows % 2, y, mean=0.5, groups=cluster if clusters < 300 else None)
    terms, scores = np.c_[np.ones(300), X], upper_differences(model, 1)
    left_out = [
        np.linalg.lstsq(terms[cluster != g], scores[cluster != g], rcond=None)[0]
        for g in range(clusters)
    ]
    weights = np.linalg.pinv(terms)
    shares = 2 * (weights**2).sum(axis=1) / np.abs(weights).sum(axis=1)
    expected = (clusters - 1) * np.var(left_out, axis=0) + 4 * shares**2
    found = cb.best_linear_projection(model, [0, 1], gamma=1)
    assert_allclose(found.standard_errors.estimate**2, expected)
