import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.optimize import linprog
from trials import BETTER, quick

import catebounds as cb
from catebounds._analyses.targeting.steps import find_steps
from people import effect_scores, ends, jackknife

PRICES = {"cheap": 1, "dear": 3}


def offers(n, seed=0, noise=0.1):
    """Effects of x and of 2 x."""
    random = np.random.default_rng(seed)
    X = pd.DataFrame({"x": random.random(n), "fee": random.uniform(0, 4, n)})
    t = random.integers(0, 3, n)
    labels = np.array(["none", "cheap", "dear"])[t]
    return X, labels, t * X.x + noise * random.normal(size=n)


@pytest.fixture(scope="module")
def model():
    return quick(*offers(12_000), control="none")


@pytest.fixture(scope="module")
def ranking(model):
    return cb.targeting(model, **BETTER, arm="all", price=PRICES)


def test_two_offers_match_the_closed_form(ranking):
    np.testing.assert_allclose(ranking.gain([0.5, 1.5, 3]).estimate, [0.375, 0.775, 1], atol=0.015)
    new = {"x": [0.25, 0.35, 0.55, 0.65], "fee": [1] * 4}
    assert ranking.predict(new, budget=1.5).tolist() == ["none", "cheap", "cheap", "dear"]
    new = offers(20_000, 1)[0]
    for budget in (0.5, 1.5):
        spent = pd.Series(ranking.predict(new, budget=budget)).map(PRICES).sum() / len(new)
        assert spent == pytest.approx(budget, rel=0.03)


def test_the_steps_solve_the_linear_programme():
    random = np.random.default_rng(0)
    benefits, prices = random.normal(0.5, 1, (40, 4)), random.integers(0, 5, (40, 4)) * 1.0
    steps = find_steps(benefits, prices, (1, 2, 3, 4), True)
    order = np.argsort(-steps.priority)
    free = np.c_[np.zeros(40), benefits][np.arange(40), steps.start].sum()
    spent, gained = (np.cumsum(np.r_[0, (steps.price * v)[order]]) for v in (1, steps.priority))
    limits = np.vstack([np.kron(np.eye(40), np.ones(4)), prices.ravel()])
    for budget in (0, 7, 30, 55):
        best = -linprog(-benefits.ravel(), limits, np.r_[np.ones(40), budget]).fun
        assert free + np.interp(budget, spent, gained) == pytest.approx(best)
    assert spent[-1] == prices.max(axis=1).sum()


def test_a_gain_is_the_mean_of_the_scores_that_predict_moves(model):
    limited = model.assuming(outcome_share=0.3)
    asked = {"gamma": 1.5, "higher_is_better": True, "level": None, "cost": 0.05}
    ranking = cb.targeting(limited, **asked, arm="all", price={"cheap": 0, "dear": "fee"})
    held, X = model._fit().sampling.halves()[1], offers(12_000)[0]
    chosen = ranking.predict(X.iloc[held], budget=0.4)
    assert X.fee[held][chosen == "dear"].sum() / len(held) == pytest.approx(0.4, abs=1e-3)
    expected = sum(
        (np.array(effect_scores(limited, 1.5, k))[:, held] - 0.05) @ (chosen == arm) / len(held)
        for k, arm in enumerate(["cheap", "dear"], 1)
    )
    np.testing.assert_allclose(ends(ranking.gain(0.4))[:, 0], expected, atol=1e-3)
    assert ranking.gain(0).lower[0] > 0.3  # from the free offer
    assert ranking.gain().outcome_share == ranking.scorer(budget=0.4).outcome_share == 0.3
    assert "0.3" in repr(ranking.scorer(budget=1)) or "30%" in repr(ranking.scorer(budget=1))


def test_a_head_count_is_a_price_of_one(model):
    heads, money = (cb.targeting(model, **BETTER, arm="dear", price=p) for p in (None, 4))
    np.testing.assert_allclose(ends(money.gain()), ends(heads.gain()))
    np.testing.assert_allclose(4 * ends(money.groups()), ends(heads.groups()))
    np.testing.assert_allclose(money.gain().at["budget"], 4 * heads.gain().at["budget"])


def test_errors_allow_for_the_estimated_spending():
    X, t, y = offers(900, noise=1)
    X["tier"] = np.floor(5 * X.x)
    model = quick(X, t, y + 8 * (t == "dear"), control="none")
    lower, block = effect_scores(model, 1.5, 2)[0], (4 - X.tier).astype(int)

    def least(weight):
        spent, gained = (
            np.r_[0, np.cumsum(np.bincount(block, weight * v))] / weight.sum()
            for v in (X.fee, lower)
        )
        half = spent[-1] / 2
        return np.array([np.interp(0.6, spent, gained), np.interp(half, spent, gained) / half])

    asked = {"priority": "tier", "arm": "dear", "price": "fee"}
    ranking = cb.targeting(model, gamma=1.5, higher_is_better=True, **asked)
    found = pd.concat(b.to_frame(errors=True)[:1] for b in (ranking.gain(0.6), ranking.groups(2)))
    np.testing.assert_allclose(found.point_lower, least(np.ones(900)), rtol=1e-6)
    np.testing.assert_allclose(found.se_lower, jackknife(least, 900), rtol=0.05)


def test_the_printout_and_the_plot_are_in_money(ranking):
    assert "from spending 3 per person" in " ".join(repr(ranking).split())
    assert repr(pickle.loads(pickle.dumps(ranking))) == repr(ranking)
    ax = ranking.plot()
    assert (ax.get_xlim(), ax.get_xlabel()) == ((0, 3), "Money spent per person")
    pyplot.close("all")


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"price": -1}, "cannot be negative"),
        ({"price": np.nan}, "price is missing"),
        ({"price": {"cheap": 1}}, "missing for 'dear'"),
        ({"price": PRICES | {"none": 1}}, "gives the control a price"),
        ({"price": "fees"}, "Did you mean 'fee'"),
        ({"price": [1, 2]}, "pass its name"),
        ({"price": 0}, "Every price is zero"),
        ({"priority": "x"}, "Name one arm"),
    ],
)
def test_a_bad_price_is_refused(model, asked, message):
    with pytest.raises((TypeError, ValueError), match=message):
        cb.targeting(model, **BETTER, arm="all", **asked)


def test_bad_budgets_and_peoples_prices_are_refused(model, ranking):
    with pytest.raises(ValueError, match="between 0 and 3, which gives everyone"):
        ranking.gain(3.1)
    priced = cb.targeting(model, **BETTER, arm="dear", price="fee", features=["x"])
    priced.gain(offers(12_000)[0].fee.mean())
    for fee, message in ((-0.5, "negative in 1 rows"), (np.nan, "Missing values")):
        with pytest.raises(ValueError, match=message):
            priced.predict({"x": 0.5, "fee": fee}, budget=1)
    X, t, y = offers(300)
    with pytest.raises(ValueError, match="'fee', which is negative"):
        cb.targeting(quick(X - 1, t, y, control="none"), **BETTER, arm="all", price="fee")
