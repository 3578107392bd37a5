"""The paper's two theorems, and the simulations' own truths that they are measured against."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import norm

import catebounds as cb
from catebounds.datasets import make_appendix, make_main, make_pcate
from reference import ends, upper_by_splits

GRID = np.linspace(-0.9, 0.9, 61)


def estimated(data, at):
    model = cb.IntervalCATE([0], support="data")
    model.fit(data.X, treatment=data.treatment, outcome=data.outcome, propensity=data.propensity)
    return model.bounds(at, gamma=np.e)


@pytest.mark.parametrize("make", [make_main, make_pcate, make_appendix])
def test_theorem_1_bounds_converge_to_the_population_bounds(make):
    truth = ends(make().population_bounds(GRID, gamma=np.e))
    errors = [
        np.mean([np.abs(ends(estimated(make(n, random_state=s), GRID)) - truth) for s in range(3)])
        for n in (1000, 8000, 64_000)
    ]
    assert errors[0] > 1.4 * errors[1] > 2 * errors[2]
    assert errors[2] < 0.1


@pytest.mark.parametrize(("make", "stretch"), [(make_main, 2), (make_pcate, 1)])
def test_theorem_2_regret_converges_to_the_minimax_value(make, stretch):
    at, rule = stretch * GRID, {"higher_is_better": False, "default": 0.5}
    truth = make().population_bounds(at, gamma=np.e)
    minimax = (np.minimum(truth.upper, 0) - np.maximum(truth.lower, 0)).mean() / 2

    def excess(n, seed):
        policy = cb.minimax_policy(estimated(make(n, random_state=seed), at), **rule)
        return cb.worst_case_regret(truth, policy, **rule) - minimax

    small, large = (np.mean([excess(n, seed) for seed in range(4)]) for n in (500, 50_000))
    assert -1e-12 <= large < small / 5
    assert large < 0.01 * abs(minimax)


def test_population_bounds_match_a_fine_discrete_population():
    x, noise = 0.7, norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    nominal, upper = expit(0.75 * x + 0.5), 0
    for sign, own in ((1, lambda e: e), (-1, lambda e: 1 - e)):
        means = sign * (x + 1) - 2 * np.sin(2 * sign * x) - np.array([-2, 2]) * (1 + x / 2)
        mass = np.repeat(own(expit(0.75 * x + 0.5 + np.array([-1, 1]))), len(noise))
        y = (means[:, None] + noise).ravel()
        upper += upper_by_splits(mass, sign * y, np.full(len(y), 1 / own(nominal) - 1), 2)
    assert make_main().population_bounds([x], gamma=2).upper[0] == pytest.approx(upper, abs=1e-4)


@pytest.mark.parametrize("make", [make_main, make_pcate, make_appendix])
def test_the_true_effect_lies_within_the_population_bounds(make):
    data = make()
    effect = data.true_effect(GRID)
    np.testing.assert_allclose(effect, 2 * GRID + 2 - 4 * np.sin(2 * GRID), atol=1e-12)
    truth = data.population_bounds(GRID, gamma=np.e)
    assert ((truth.lower < effect) & (effect < truth.upper)).all()
    assert np.abs(truth.estimate - effect).min() > 0.3


def test_simulations_are_seeded():
    first, again, other = (make_pcate(50, random_state=seed).outcome for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).all()
