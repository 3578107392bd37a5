import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from trials import BETTER, draw, quick

import catebounds as cb
from people import ends


@pytest.mark.parametrize("quantile", [0.5, 0.7])
def test_died_and_survived_give_one_verdict(quantile):
    X, t, noise = draw(1)
    died = (risk := noise + t * X.a) > risk.quantile(quantile)
    found = []
    for outcome, is_higher in ((died, False), (~died, True)):
        model = cb.SharpCATE(n_repeats=1).fit(X, treatment=t, outcome=outcome)
        asked = {"gamma": 1.2, "higher_is_better": is_higher}
        gains = cb.policy_tree(model, **asked).gain, cb.targeting(model, **asked).gain()
        found.append(np.hstack(list(map(ends, gains))))
    np.testing.assert_allclose(*found, atol=1e-6)


def test_a_survival_ranking_ignores_the_order_of_tied_rows():
    random = np.random.default_rng(0)
    frame = pd.DataFrame(random.integers(0, 2, (400, 3)), columns=["sex", "old", "t"])
    death, loss = np.ceil(random.exponential(np.exp(1 + frame.t * frame.old))), 1 + frame.index % 7
    frame = frame.assign(years=np.minimum(death, loss), died=death <= loss)

    def gain(rows):
        roles = {"treatment": "t", "time": "years", "event": "died"}
        study = cb.SurvivalCATE(horizon=3, n_repeats=1).fit(rows, **roles)
        return ends(cb.targeting(study.survival(3), **BETTER).gain(0.3))

    np.testing.assert_allclose(gain(frame), gain(frame.sort_values("died")), atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*identical to another row")
def test_copies_stay_on_one_side_of_a_ranking():
    X, t, noise = (np.concatenate([part] * 4) for part in draw(0, 300))
    ranking = cb.targeting(quick(X, t, t + noise), **BETTER)
    assert set(np.bincount(ranking._rows % 300)) == {0, 4}
    assert "copies" in repr(ranking)


@pytest.mark.parametrize("arms", [2, 4])
def test_one_arm_for_everyone_is_tested_on_all_rows_at_its_share_of_the_level(arms):
    X, t, noise = draw(0, 2000, arms)
    model = quick(X, t, 0.25 * (t == 1) + noise, control=0)
    tree, scores = cb.policy_tree(model, **BETTER), model.scores(gamma=1).lower
    gains = scores[:, 1] - scores[:, 0]
    reach = norm.isf(0.0125 / (arms - 1)) * gains.std() / 2000**0.5
    assert tree.gain.estimate[0] == pytest.approx(gains.mean())
    assert gains.mean() - tree.gain.lower[0] == pytest.approx(reach, rel=0.02)
    assert (tree.predict(X) == 1).all()
    assert "on all 2,000 rows" in repr(tree)


def test_a_split_that_the_held_out_rows_do_not_bear_out_gives_way():
    X, t, noise = draw(0, 2000)
    first = quick(X, t, noise)
    learning, held = halves = first._fit().sampling.halves()
    effect = np.ones(2000)
    effect[learning] = np.where(X.a[learning] > -0.7, 2, -2)
    model = quick(X, t, t * effect + noise)
    model._fit().sampling.halves = lambda: halves
    tree = cb.policy_tree(model, **BETTER)
    assert tree.predict(X).all()
    assert tree.to_frame().held_out.sum() > len(held)
