"""Studies in clusters: the folds, the bandwidth, and intervals that count the clusters nearby."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor

import catebounds as cb
from catebounds._learners.cloning import fit_clone
from reference import ends

ROLES = {"treatment": "t", "outcome": "y"}
PLAIN = {"outcome_model": LinearRegression(), "propensity_model": LogisticRegression()}


def sites(count=40, size=50, confounding=0.7, seed=0):
    """The sites' own levels raise the chance of treatment and the outcome. The effect is 0."""
    random, site = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    level = random.normal(size=count)[site]
    frame = pd.DataFrame({"x": random.normal(size=len(site)), "site": [f"s{k}" for k in site]})
    frame["t"] = random.random(len(site)) < expit(confounding * level)
    return frame.assign(y=2 * level + frame.x + random.normal(size=len(site))), site


@pytest.mark.parametrize("models", [{}, PLAIN], ids=["automatic", "the user's"])
@pytest.mark.parametrize("form", ["site", "wards", "one-hot"])
def test_a_covariate_that_names_the_clusters_is_adjusted_for(models, form):
    frame, site = sites()
    if form == "one-hot":
        frame = pd.get_dummies(frame, columns=["site"])
    model = cb.SharpCATE(**models).fit(frame, **ROLES, groups=site // (2 if form == "wards" else 1))
    found = model.average_bounds(gamma=1, level=0.95)
    # Least squares with a term for each site has a standard error of 0.047. Without, it gives 1.
    assert abs(found.estimate[0]) < 0.15
    assert found.lower[0] < 0 < found.upper[0] < found.lower[0] + 0.3


def test_a_site_as_a_number_is_not_adjusted_for_and_says_so():
    frame, site = sites(confounding=0)
    with pytest.warns(cb.DataWarning, match="'site' of X numbers the clusters"):
        cb.SharpCATE().fit(frame.assign(site=site + 101), **ROLES, groups=site + 101)


def test_sites_that_fix_the_treatment_are_a_lack_of_overlap():
    frame, site = sites()
    frame["t"] = np.where(site < 20, site % 2 == 0, frame.t)
    with pytest.warns(cb.CateboundsWarning) as caught:
        cb.SharpCATE().fit(frame, **ROLES, groups=site)
    assert any("'site' in X names the clusters, and 50%" in str(w.message) for w in caught)


def test_matched_pairs_of_clusters_never_share_a_fold():
    frame, site = sites(confounding=0)
    frame["site"] = [f"pair {k}" for k in site // 2]
    fold = cb.SharpCATE().fit(frame, **ROLES, groups=site)._fit().sampling.folds().fold
    assert (pd.Series(fold).groupby(site).nunique() == 1).all()
    assert (pd.Series(fold).groupby(site // 2).nunique() == 2).all()


def test_a_users_search_holds_whole_clusters_out():
    random, site = np.random.default_rng(0), np.repeat(np.arange(60), 20)
    rows = random.permutation(1200)
    x, y = random.normal(size=(60, 2))[site][rows], random.normal(size=60)[site][rows]
    search = GridSearchCV(KNeighborsRegressor(), {"n_neighbors": [1, 600]})
    chosen = [
        fit_clone(search, x, y, np.ones(1200), seed=0, groups=g).best_params_
        for g in (None, site[rows])
    ]
    assert chosen == [{"n_neighbors": 1}, {"n_neighbors": 600}]


def trial(count, size=100, seed=0):
    """Each site has its own effect, about 1."""
    random, site = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    frame = pd.DataFrame({"x": random.normal(size=len(site)), "t": np.arange(len(site)) % 2})
    frame["y"] = frame.t * (1 + random.normal(size=count)[site]) + random.normal(size=len(site))
    return frame, site


@pytest.mark.parametrize("kind", [cb.SharpCATE, cb.IntervalCATE])
def test_a_subgroup_of_one_cluster_is_nan_and_says_why(kind):
    frame, site = trial(25)
    model = kind(["x"], bandwidth=1).fit(frame, **ROLES, groups=site, propensity=0.5)
    asked = {"by": np.where(site == 0, "one", "rest"), "level": 0.9}
    with pytest.warns(cb.ThinDataWarning, match="come from one cluster") as caught:
        found = model.average_bounds(gamma=1, **asked)
    assert len(caught) == 1
    assert np.isnan(ends(found)[..., 0]).tolist() == [[True, False], [True, False]]
    assert np.isfinite(found.estimate).all()
    if kind is cb.SharpCATE:
        with pytest.warns(cb.ThinDataWarning, match="come from one cluster"):
            assert np.isnan(model.average_breakdown_gamma(**asked)["one"])


@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_subgroup_of_few_clusters_gets_students_interval_on_their_means(count):
    frame, site = trial(30, 400)
    model = cb.SharpCATE().fit(frame, **ROLES, groups=site, propensity=0.5)
    means = pd.Series(np.diff(model.scores(gamma=1).lower)[:, 0]).groupby(site).mean()[:count]
    expected = stats.ttest_1samp(means, 0).confidence_interval(0.95)
    with pytest.warns(cb.ThinDataWarning, match="two clusters") if count == 2 else nullcontext():
        found = model.average_bounds(gamma=1, level=0.95, by=site >= count)
    assert np.ptp(ends(found)[:, 0, 0]) == pytest.approx(expected.high - expected.low, rel=0.03)


def test_an_arm_in_one_cluster_of_a_subgroup_is_not_enough():
    frame, site = trial(40)
    model = cb.SharpCATE().fit(frame.assign(t=site % 2), **ROLES, groups=site, propensity=0.5)
    with pytest.warns(cb.ThinDataWarning, match="come from one cluster"):
        found = model.average_bounds(gamma=1, level=0.95, by=(site % 4 == 0) | (site == 1))
    assert np.isnan(found.upper).tolist() == [False, True]


def test_a_window_on_three_clusters_is_nan():
    frame, site = trial(30)
    frame["size"] = np.where(site < 3, site / 10, 5 + site / 30)
    model = cb.SharpCATE(["size"], bandwidth=0.5).fit(frame, **ROLES, groups=site, propensity=0.5)
    with pytest.warns(cb.ThinDataWarning, match="too few to tell"):
        found = model.confidence_bounds([0.1, 5.5], gamma=1)
    assert np.isnan(found.upper).tolist() == [True, False]


def test_the_bandwidth_does_not_follow_the_clusters_own_effects():
    frame, site = trial(40, 50)
    frame["size"] = np.random.default_rng(1).uniform(size=40)[site]
    apart, together = (
        cb.SharpCATE(["size"]).fit(frame, **ROLES, groups=groups, propensity=0.5).bandwidth_[0]
        for groups in (None, site)
    )
    assert apart < 0.04 < 0.08 < together


def test_labels_in_several_spellings_are_named():
    frame, site = trial(30)
    frame["clinic"] = [f"Clinic {k}" + " " * (i % 2) for i, k in enumerate(site)]
    with pytest.warns(cb.DataWarning, match="groups 'clinic' has labels that differ only"):
        cb.SharpCATE().fit(frame, **ROLES, groups="clinic")


def test_classes_that_were_treated_whole_share_a_fold():
    frame, site = sites(confounding=0, size=48)
    random, room = np.random.default_rng(1), np.arange(len(site)) // 12
    frame = frame.assign(t=room % 2, years=random.integers(0, 30, 160)[room], sex=frame.x > 0)
    fold = pd.Series(cb.SharpCATE().fit(frame, **ROLES, groups=site)._fit().sampling.folds().fold)
    assert (fold.groupby(room).nunique() == 1).all()
    assert (fold.groupby(site).nunique() > 1).all()
    # A covariate that all but sets the treatment in every site alike marks no unit.
    frame["t"] = frame.sex ^ (random.random(len(site)) < 0.08)
    fold = cb.SharpCATE().fit(frame, **ROLES, groups=site)._fit().sampling.folds().fold
    assert (pd.Series(fold).groupby([site, frame.sex]).nunique() == 5).all()


def test_a_rare_level_in_one_site_does_not_name_the_sites():
    frame, site = sites(confounding=0, size=48)
    room = np.arange(len(site)) // 12
    frame = frame.assign(
        t=room % 2, degree=np.where(room == 0, "rare", np.array(list("aab"))[room % 3])
    )
    assert cb.SharpCATE().fit(frame, **ROLES, groups=site)._fit().sampling.nested == (1,)
