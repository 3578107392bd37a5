"""Each correction for choosing among several arms, rules or ranks."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.dummy import DummyRegressor

import catebounds as cb

BETTER = {"gamma": 1, "higher_is_better": True}


def trial(X, t, y, modifiers=(), **options):
    """Fit a trial with equal chances, and an outcome model that predicts zero."""
    zero, arms = DummyRegressor(strategy="constant", constant=0), t.max() + 1
    chances = {"propensity": 0.5} if arms == 2 else {"propensity": [1 / arms] * arms, "control": 0}
    model = cb.SharpCATE(modifiers, outcome_model=zero, **options)
    return model.fit(X, treatment=t, outcome=y, **chances)


def with_scores(X, scores):
    """Fit a trial in which each row's score for the effect is the one given."""
    t = np.arange(len(scores)) % 2
    return trial(X, t, (t - 0.5) * scores)


@pytest.mark.parametrize(("arms", "level"), [(2, 0.95), (3, 0.975), (5, 0.9875)])
def test_the_arms_that_could_replace_the_default_share_its_chance_of_error(arms, level):
    random, t = np.random.default_rng(0), np.arange(1500) % arms
    x, at = random.uniform(-2, 2, 1500), np.linspace(-1, 1.5, 250)
    model = trial(x, t, (t == 1) * x - (t > 1) + random.normal(size=1500), [0], bandwidth=0.7)
    is_assured = model.confidence_bounds(at, gamma=1, level=level, arm=1).lower > 0
    assert 0 < is_assured.mean() < 1
    assert_array_equal(model.policy(at, level=0.95, **BETTER), 1 * is_assured)


def test_among_several_arms_four_rows_do_not_overturn_the_default():
    rows = np.arange(600)
    X, t = pd.DataFrame({"site": np.where(rows < 12, "rare", "usual")}), rows % 3
    model = trial(X, t, 5 * (t == 1) + np.random.default_rng(0).normal(size=600), ["site"])
    with pytest.warns(cb.ThinDataWarning):
        assert list(model.policy(["rare", "usual"], level=None, **BETTER)) == [0, 1]


@pytest.mark.parametrize("arms", [2, 3, 5])
def test_only_the_upper_end_of_the_gain_over_the_best_arm_pays_for_their_number(arms):
    random, t = np.random.default_rng(0), np.arange(4000) % arms
    x = random.choice([-1, 1, 1], 4000)
    model = trial(x, t, (t == 1) * x - (t > 1) + random.normal(size=4000))
    found = cb.policy_tree(model, depth=1, **BETTER).gain_over_best_arm
    below = (found.estimate - found.lower) / found.standard_errors.lower
    above = (found.upper - found.estimate) / found.standard_errors.upper
    assert_allclose(np.r_[below, above], stats.norm.isf([0.025, 0.05 / arms]), rtol=0.02)


@pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")
@pytest.mark.parametrize(("n", "few", "least"), [(600, 30, 20), (6000, 80, 60)])
def test_by_default_a_leaf_has_twenty_rows_and_a_fiftieth_of_those_searched(n, few, least):
    is_rare = np.arange(n) < few
    scores = np.where(is_rare, 2, -1) + np.random.default_rng(0).normal(size=n) / 10
    model = with_scores(1 * is_rare, scores)
    assert is_rare[model._fit().sampling.halves()[0]].sum() < least
    assert len(cb.policy_tree(model, depth=1, min_leaf=1, **BETTER).to_frame()) == 2
    assert len(cb.policy_tree(model, depth=1, **BETTER).to_frame()) == 1


def crossed(seed):
    """Treatment helps where just one of two flags is set, which takes three splits to say."""
    random = np.random.default_rng(seed)
    X = random.integers(0, 2, (2000, 2))
    helps = X[:, 0] != X[:, 1]
    scores = np.where(helps, 0.1 + random.normal(size=2000), random.normal(-1, 0.1, 2000))
    model = with_scores(X, scores)
    gains = (helps * scores)[model._fit().sampling.halves()[0]]
    return model, stats.ttest_1samp(gains, 0, alternative="greater").pvalue


def test_three_more_splits_must_pass_at_a_third_of_the_level_of_one():
    (faint, p_faint), (clear, p_clear) = crossed(128), crossed(6)
    assert p_clear < 0.015 / 3 < p_faint < 0.015
    assert [len(cb.policy_tree(each, **BETTER).to_frame()) for each in (faint, clear)] == [1, 4]


def test_people_ranked_alike_are_neighbours_in_normal_scores_that_stop_at_one_percent():
    random, ranks = np.random.default_rng(0), (np.arange(1000) + 0.5) / 1000
    z = stats.norm.ppf(0.01 + 0.98 * random.permutation(ranks))
    t, X = np.arange(1000) % 2, pd.DataFrame({"z": z})
    model = trial(X, t, t * z**2 + random.normal(size=1000), ["z"])
    ranking, first = cb.targeting(model, priority="z", **BETTER), X.nlargest(3, "z")
    assert_allclose(
        ranking.confidence_bounds(first).estimate, model.bounds(first, gamma=1).estimate
    )
