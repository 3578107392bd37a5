import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.ensemble import RandomForestClassifier
from sklearn.model_selection import cross_val_predict

import catebounds as cb
from catebounds._runtime.execution import Execution
from learning import fit_model

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")


def learn(x, y, binary, clusters):
    model = fit_model(
        x, y, np.ones(len(y)), binary=binary, seed=0, execution=Execution(1), clusters=clusters
    )
    return model.predict(x, Execution(1))


def treated_classes(seed, per_school=1):
    """Sixty classes are treated whole by the toss of a coin, and have covariates of their own."""
    random, unit = np.random.default_rng(seed), np.repeat(np.arange(60), 30)
    x = np.column_stack([random.normal(size=(60, 3))[unit], random.normal(size=1800)])
    t = (random.random(60) < 0.5)[unit]
    y = x[:, 0] + t + random.normal(size=60)[unit] / 2 + random.normal(size=1800)
    return {"X": x, "treatment": t, "outcome": y, "groups": unit // per_school}


def sites(seed, count=40, size=25):
    random, site = np.random.default_rng(seed), np.repeat(np.arange(count), size)
    u, x = random.normal(size=count)[site], random.normal(size=len(site))
    return {
        "X": pd.DataFrame({"x": x, "site": pd.Categorical(site)}),
        "treatment": random.random(len(site)) < expit(u),
        "outcome": u / 2 + x + random.normal(size=len(site)),
        "groups": site,
    }


@pytest.mark.parametrize("per_school", [1, 3])
def test_treated_classes_are_not_memorised(per_school):
    rows = treated_classes(0, per_school)
    aware, unaware = (learn(rows["X"], rows["treatment"], True, g) for g in (rows["groups"], None))
    assert aware.std() < 0.4
    assert unaware.std() > 2


def test_copies_of_a_row_count_once():
    random = np.random.default_rng(0)
    x = random.normal(size=(100, 12))
    y = x.sum(axis=1) / 7 + random.normal(size=100)
    copies = np.repeat(np.arange(100), 20)
    once, aware = learn(x, y, False, None), learn(x[copies], y[copies], False, copies)[::20]
    assert (
        np.abs(aware - once).mean()
        < 0.25 * np.abs(learn(x[copies], y[copies], False, None)[::20] - once).mean()
    )


def test_few_clusters_do_not_hide_a_curve_within_them():
    random, clusters = np.random.default_rng(0), np.arange(3000) % 6
    x = random.normal(size=(3000, 3))
    y = np.sin(2 * x[:, 0]) + random.normal(size=6)[clusters] / 3 + random.normal(size=3000)
    assert np.std(learn(x, y, False, clusters) - np.sin(2 * x[:, 0])) < 0.15


def test_a_site_in_the_covariates_is_adjusted_for_as_by_fixed_effects():
    gaps = []
    for seed in range(6):
        rows = sites(seed)
        terms = np.column_stack([rows["treatment"], pd.get_dummies(rows["X"])]).astype(float)
        fixed = np.linalg.lstsq(terms, rows["outcome"], rcond=None)[0][0]
        gaps.append(cb.SharpCATE().fit(**rows).average_bounds(gamma=1).estimate[0] - fixed)
    assert abs(np.mean(gaps)) < 0.025  # without adjustment, 0.4


def test_sites_without_events_give_finite_bounds():
    rows = sites(0)
    rows["outcome"] = rows["outcome"] > 2.5
    assert (np.bincount(rows["groups"], rows["outcome"]) == 0).sum() > 10
    found = cb.SharpCATE().fit(**rows).average_bounds(gamma=1.5, level=0.95)
    assert -0.2 < found.lower[0] < 0 < found.upper[0] < 0.2


@pytest.mark.parametrize("model", ["auto", RandomForestClassifier(10)])
def test_where_clusters_are_treated_no_cluster_gets_a_huge_weight(model):
    for seed in range(3):
        fitted = cb.SharpCATE(propensity_model=model).fit(**treated_classes(seed))
        assert 0.15 < fitted.propensity_.min() <= fitted.propensity_.max() < 0.85


@pytest.mark.parametrize("groups", [None, np.arange(600) % 50])
def test_a_users_classifier_is_left_alone_where_treatment_is_not_clustered(groups):
    random = np.random.default_rng(0)
    x = random.normal(size=(600, 2))
    t = random.random(600) < expit(x[:, 0])
    forest = RandomForestClassifier(1, max_depth=1, bootstrap=False, max_features=None)
    model = cb.IntervalCATE([0], bandwidth=1, propensity_model=forest)
    model.fit(x, treatment=t, outcome=x[:, 1], groups=groups)
    splits = model._fit().sampling.folds().splits(np.ones(600, bool))
    expected = cross_val_predict(forest, x, t, cv=splits, method="predict_proba")[:, 1]
    np.testing.assert_allclose(model.propensity_, expected)
