"""Each floor, cap and shrinkage in the folds, the propensities and the outcome models."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import expit, logit, softmax
from sklearn.base import BaseEstimator, RegressorMixin

import catebounds as cb
from catebounds._learners.recalibration import fit_recalibration

# These studies are thin on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")


class FirstColumn(RegressorMixin, BaseEstimator):
    """An outcome model that predicts its first covariate."""

    def fit(self, X, y):
        return self

    def predict(self, X):
        return np.asarray(X, float)[:, 0]


KNOWN = {"outcome_model": FirstColumn(), "model_input": "raw"}


def trial(X, y, t=None, options=None, **roles):
    """Fit a trial, whose odd rows are treated unless `t` says otherwise."""
    t = np.arange(len(y)) % 2 if t is None else t
    model = cb.SharpCATE(**options or {})
    return model.fit(X, treatment=t, outcome=y, propensity=float(np.mean(t)), **roles)


def treated_arm(model):
    return model._fit().models[1]


def test_each_fold_gets_its_share_of_a_rare_arm():
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    t = np.arange(500) < 20
    fold = trial(x, y, t, KNOWN)._fit().sampling.folds().fold
    assert list(np.bincount(fold[t])) == [4] * 5


def test_clusters_that_were_treated_whole_stay_whole_even_if_a_covariate_names_them():
    site, y = np.arange(300) // 10, np.random.default_rng(0).normal(size=300)
    model = trial(pd.DataFrame({"site": pd.Categorical(site)}), y, site % 2, groups=site)
    assert not np.ptp(model._fit().sampling.folds().fold.reshape(30, 10), axis=1).any()


def test_local_n_counts_rows_whatever_the_weights_units():
    x, y = np.random.default_rng(0).normal(size=(2, 100))
    model = trial(x, y, options=KNOWN, sample_weight=np.full(100, 1000))
    assert_allclose(model.average_bounds(gamma=1).local_n, 50)


def test_no_prediction_leaves_the_range_of_the_outcomes():
    X = np.random.default_rng(0).normal(size=(200, 4))
    y = np.clip(X.sum(axis=1), -2, 2)
    predicted = treated_arm(trial(X, y)).mean
    assert_allclose([predicted.min(), predicted.max()], [-2, 2])


def test_no_predicted_risk_is_surer_than_so_few_rows_could_show():
    X = np.random.default_rng(0).normal(size=(400, 2))
    log_odds = logit(treated_arm(trial(X, 1 * (X[:, 0] > 0))).mean)
    # Four folds of the five train each model.
    assert np.abs(log_odds).max() == pytest.approx(np.log(320) + 2)


def test_a_users_predicted_risks_are_clipped_to_0_and_1():
    x = np.linspace(-0.5, 1.5, 200)
    y = 1 * (np.random.default_rng(0).random(200) < x)
    # A control's score for the treated arm is its prediction.
    assert_allclose(trial(x, y, options=KNOWN).scores(gamma=1).upper[::2, 1], np.clip(x[::2], 0, 1))


def test_a_small_arm_borrows_what_the_covariates_do_from_the_other():
    random, t = np.random.default_rng(0), np.arange(1000) < 15
    X = random.normal(size=(1000, 10))
    predicted = treated_arm(trial(X, X.sum(axis=1) + t + random.normal(size=1000), t)).mean
    assert np.std(predicted - X.sum(axis=1)) < 0.6  # of 3.2, which 15 rows could not explain


def test_a_sites_effect_on_the_outcome_is_hardly_shrunk():
    random, site = np.random.default_rng(0), np.arange(600) // 10
    effect = 0.7 * random.normal(size=60)[site]
    y = effect + random.normal(size=600)
    model = trial(pd.DataFrame({"site": pd.Categorical(site)}), y, groups=site)
    # What is lost would confound. Fixed effects would have the outcome's own slope.
    found, fixed = (np.polyfit(effect, values, 1)[0] for values in (treated_arm(model).mean, y))
    assert found == pytest.approx(fixed, rel=0.06)


def test_a_spread_that_falls_to_nothing_stops_at_a_tenth_of_the_usual():
    random = np.random.default_rng(0)
    x = random.uniform(size=240)
    y = np.maximum(x - 0.25, 1e-3) * random.normal(size=240)
    spread = treated_arm(trial(np.column_stack([0 * x, x]), y, options=KNOWN)).spread
    assert spread.min() == pytest.approx(np.abs(y[1::2]).mean() / 10, rel=0.05)


def test_how_far_out_one_residual_lies_does_not_change_the_spread():
    random = np.random.default_rng(0)
    x = random.uniform(1, 4, 2000)
    X, y = np.column_stack([0 * x, x]), x * random.normal(size=2000)
    near, far = (
        treated_arm(trial(X, np.r_[y[0], outlier, y[2:]], options=KNOWN)).spread
        for outlier in (20, 200)
    )
    assert np.corrcoef(near, x)[0, 1] > 0.9
    assert_allclose(near, far)


def test_a_handful_of_rows_do_not_get_a_table_of_residuals_to_themselves():
    random, mean = np.random.default_rng(0), np.repeat([0, 1, 2], [20, 2400, 1580])
    skewed = random.exponential(size=4000) - 1
    # The handful have no residuals, and the others' are skewed in opposite ways.
    model = trial(mean, mean + np.choose(mean, [0, skewed, -skewed]), options=KNOWN)
    shapes = treated_arm(model).shapes
    tables = shapes.atoms[shapes.table]
    assert (tables[mean == 1] ** 3).mean() > 0 > (tables[mean == 2] ** 3).mean()
    assert tables[mean == 0].std(axis=1).min() > 0.5 * tables.std()


def test_the_chance_of_being_observed_is_never_far_below_what_was_borne_out():
    random = np.random.default_rng(0)
    x = random.normal(size=600)
    is_seen = x + random.normal(size=600) / 3 > -0.5
    y = np.where(is_seen, random.normal(size=600), np.nan)
    chances = treated_arm(trial(x, y, options=KNOWN | {"missing": "model"})).observed
    # Whatever stretch of the arm sets the floor has an outcome in it, and at most 300 rows.
    assert chances.min() >= 1 / 300


def three_arms(**options):
    random = np.random.default_rng(0)
    x, y = random.normal(size=(2, 600))
    t = (random.random((600, 1)) > softmax(np.outer(x, [0, 1.5, -1.5]), 1).cumsum(1)).sum(1)
    return cb.SharpCATE(**KNOWN, **options).fit(x, treatment=t, outcome=y, control=0)


def test_several_arms_calibrated_chances_sum_to_one():
    assert_allclose(three_arms()._fit().propensity.sum(axis=1), 1)


def test_each_of_several_arms_chances_is_clipped_on_its_own():
    free, clipped = (three_arms(clip_propensity=limit)._fit().propensity for limit in (None, 0.2))
    assert_allclose(clipped, np.clip(free, 0.2, 0.8))


def cells(log_odds, rows, flagged):
    """Give each row's log-odds and flag, from how many rows have each and how many are flagged."""
    flags = np.concatenate([np.arange(n) < k for n, k in zip(rows, flagged, strict=True)])
    return np.repeat(np.array(log_odds, float), rows), flags


def calibrated(log_odds, flags, clusters=None):
    return fit_recalibration(log_odds, flags, np.ones(len(flags)), clusters)(log_odds)


LONE_FLAG = cells([-7, -3, 0], [1000, 100, 1000], [1, 5, 500])


def test_one_row_alone_does_not_bear_out_an_extreme_chance():
    log_odds, flags = LONE_FLAG
    assert calibrated(log_odds, flags).min() == pytest.approx(5 / 100)
    assert calibrated(-log_odds, ~flags).max() == pytest.approx(95 / 100)


def test_a_cluster_of_copies_bears_out_no_more_than_one_row():
    copies = np.repeat(np.arange(2100), 10)
    found = calibrated(*(values[copies] for values in LONE_FLAG), copies)
    assert_allclose(found, calibrated(*LONE_FLAG)[copies])


def test_the_floor_on_a_chance_is_at_most_half_of_the_overall_share():
    log_odds, flags = cells([-6, 0], [500, 500], [0, 250])
    assert calibrated(log_odds, flags).min() == pytest.approx(0.25 / 2)
    assert calibrated(-log_odds, ~flags).max() == pytest.approx(1 - 0.25 / 2)


def test_few_rows_move_the_slope_only_part_of_the_way_from_the_models_own():
    log_odds, flags = cells([-0.5, 0.5], [20, 20], [10, 10])

    def loss(line):
        fitted = line[0] + line[1] * log_odds
        prior = 0.01 * line[0] ** 2 + 4 * (line[1] - 1) ** 2
        return np.sum(np.logaddexp(0, fitted) - flags * fitted) + prior / 2

    level, slope = minimize(loss, [0, 1]).x
    assert_allclose(calibrated(log_odds, flags), expit(level + slope * log_odds), rtol=1e-4)
