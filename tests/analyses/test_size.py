"""A tree splits only where that helps, and says whether it beats the best single arm."""

import numpy as np
import pandas as pd
import pytest
from trials import BETTER, draw, quick

import catebounds as cb


def leaves(X, t, y, **roles):
    return len(cb.policy_tree(quick(X, t, y, control=0, **roles), **BETTER).to_frame())


def test_equal_arms_seldom_get_a_split():
    assert sum(leaves(*draw(seed, arms=3)) > 1 for seed in range(12)) <= 1


def test_levels_that_were_ordered_by_noise_do_not_vouch_for_themselves():
    def one(seed):
        _, t, noise = draw(seed)
        return leaves({"ward": [f"w{k % 50}" for k in range(600)]}, t, noise, propensity=0.5)

    assert sum(one(seed) > 1 for seed in range(6)) <= 1


@pytest.mark.parametrize(
    ("helped", "size"),
    [
        (lambda X: X.a > -9, 1),
        (lambda X: X.a > 0, 2),
        (lambda X: (X.a > -0.5) & (X.b > -0.5), 3),
        (lambda X: X.a * X.b > 0, 4),  # no first split helps by itself
    ],
)
def test_the_tree_has_as_many_leaves_as_the_truth(helped, size):
    X, t, noise = draw(0, 1500)
    assert leaves(X, t, t * np.where(helped(X), 1, -1) + noise) == size


def test_depth_three_is_used_only_as_far_as_it_helps():
    X, t, noise = draw(0, 1500)
    X = X.round()
    model = quick(X, t, t * np.where((X >= 0).all(axis=1), 2, -2) + noise)
    tree = cb.policy_tree(model, **BETTER, depth=3)
    assert len(tree.to_frame()) == 4
    assert (tree.predict(X) == (X >= 0).all(axis=1)).all()


def test_the_gain_over_the_best_arm_is_the_least_over_any_arm_on_the_held_out_rows():
    X, t, noise = draw(0, 1500, 3)
    model = quick(X, t, np.choose(t, [0, 1 + 2 * X.a, 1.3]) + noise, control=0)
    costs = np.array([0, 0.1, 0.2])
    tree = cb.policy_tree(model, gamma=1.2, higher_is_better=True, cost={1: 0.1, 2: 0.2})
    held = model._fit().sampling.halves()[1]
    lower, upper = (scores[held] - costs for scores in model.scores(gamma=1.2))
    chosen = tree.predict(X)[held]
    gains = (lower[np.arange(750), chosen][:, None] - upper) * (chosen[:, None] != np.arange(3))
    found = tree.gain_over_best_arm.to_frame(errors=True).iloc[0]
    assert found.point_lower == pytest.approx(gains.mean(axis=0).min())
    assert found.se_lower == pytest.approx(gains[:, 2].std() / 750**0.5, rel=0.05)
    truth = np.maximum(0.9 + 2 * X.a, 1.1).mean() - 1.1
    assert 0 < found.lower < truth < found.upper < tree.gain.lower[0]
    assert "The rule beats giving everyone the best arm" in repr(tree)


def test_the_printout_says_when_one_arm_for_all_may_do_as_well():
    X, t, noise = draw(0, 1500)
    alike = cb.policy_tree(quick(X, t, t + noise), **BETTER)
    assert alike.gain_over_best_arm.lower[0] == alike.gain_over_best_arm.upper[0] == 0
    assert "cannot beat giving everyone the best arm" in repr(alike)
    # Under confounding, withholding may lose what treating may gain.
    model = quick(X, t, t * np.where(X.a > 0, 4, -0.3) + noise)
    tree = cb.policy_tree(model, gamma=2, higher_is_better=True)
    assert tree.assured
    assert "treating everyone may do as well" in " ".join(repr(tree).split())


@pytest.mark.parametrize("clusters", [False, True])
def test_the_order_of_rows_and_the_names_of_clusters_change_nothing(clusters):
    X, t, noise = draw(3)
    y, groups = t * np.where(X.a > 0, 0.8, -0.8) + noise, np.arange(600) // 5
    trees = [
        cb.policy_tree(
            quick(X[rows], t[rows], y[rows], groups=labels[rows] if clusters else None), **BETTER
        )
        for rows, labels in ((slice(None), groups), (slice(None, None, -1), 7 * groups % 120))
    ]
    assert trees[0]._rule.split
    assert repr(trees[0]) == repr(trees[1])


@pytest.mark.filterwarnings("ignore:.*identical to another row")
def test_doubled_rows_give_no_more_evidence_than_single_ones():
    X, t, noise = draw(0)
    y = t * np.where(X.a > 0, 1, -1) + noise
    doubled = quick(pd.concat([X, X], ignore_index=True), np.r_[t, t], np.r_[y, y])
    twice, once = (cb.policy_tree(model, **BETTER) for model in (doubled, quick(X, t, y)))
    assert "600 rows are copies" in " ".join(repr(twice).split())
    assert not (twice.to_frame().held_out % 2).any()
    errors = [tree.gain.standard_errors.estimate[0] for tree in (twice, once)]
    assert errors[0] == pytest.approx(errors[1], rel=0.15)  # and not 0.71 of it


@pytest.mark.filterwarnings("ignore:.*identical to another row")
@pytest.mark.parametrize("copies", [1, 2])
def test_data_with_few_distinct_rows_are_not_taken_for_copies(copies):
    X, t, noise = (np.concatenate([part] * copies) for part in draw(0))
    tree = cb.policy_tree(quick(X > 0, t, (noise + t > 0) * 1.0), **BETTER)
    assert "copies" not in repr(tree)
    assert tree.gain.standard_errors.estimate[0] < 0.05 / copies**0.5  # every row counts


@pytest.mark.filterwarnings("ignore:groups has only")
def test_a_gain_that_rests_on_one_cluster_is_not_assured():
    X, t, noise = draw(0)
    model = quick(X, t, t + noise, groups=np.digitize(np.arange(600), [560, 580]))
    with pytest.warns(cb.ThinDataWarning, match="one cluster"):
        tree = cb.policy_tree(model, **BETTER)
    assert not tree.predict(X).any()
    assert "too few clusters" in repr(tree)
    assert "nan" not in repr(tree)
