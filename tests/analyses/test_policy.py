import itertools

import numpy as np
import pytest

import catebounds as cb
from samples import AGES, fit_cohort


def intervals(lower, upper, local_n=50):
    lower, upper = np.array(lower, float), np.array(upper, float)
    return cb.Bounds(lower, upper, (lower + upper) / 2, 2, np.broadcast_to(local_n, lower.shape))


@pytest.mark.parametrize("higher_is_better", [True, False])
@pytest.mark.parametrize("seed", range(6))
def test_no_policy_has_less_worst_case_regret(seed, higher_is_better):
    random = np.random.default_rng(seed)
    lower, upper = np.sort(random.integers(-3, 4, (2, 5)), axis=0)
    default = random.choice([0, 0.5, 1], 5)
    rule = {"higher_is_better": higher_is_better, "default": default}
    corners = np.array(list(itertools.product(*zip(lower, upper, strict=True))))
    benefits = corners if higher_is_better else -corners

    def regret(policy):
        return (benefits * (default - policy)).mean(axis=1).max()

    bounds = intervals(lower, upper)
    policies = np.array(list(itertools.product([0, 0.5, 1], repeat=5)))
    assert regret(cb.minimax_policy(bounds, **rule)) == pytest.approx(min(map(regret, policies)))
    for policy in policies[::17]:
        assert cb.worst_case_regret(bounds, policy, **rule) == pytest.approx(regret(policy))


def test_touching_zero_decides_and_only_zero_does_not():
    policy = cb.minimax_policy(intervals([0, -1, 0], [1, 0, 0]), higher_is_better=True, default=0.3)
    assert policy.tolist() == [1, 0, 0.3]


def test_nan_and_thin_data_keep_the_default():
    bounds = intervals([np.nan, 1, 1], [np.nan, 2, 2], local_n=[9, 4.9, 5])
    assert cb.minimax_policy(bounds, higher_is_better=True).tolist() == [0, 0, 1]
    assert cb.minimax_policy(bounds, higher_is_better=True, min_local_n=0).tolist() == [0, 1, 1]
    assert cb.worst_case_regret(bounds, [0, 0, 1], higher_is_better=True) == pytest.approx(-1 / 3)
    with pytest.raises(ValueError, match="bounds are NaN"):
        cb.worst_case_regret(bounds, 1, higher_is_better=True)


def test_the_estimators_policy_falls_back_as_gamma_grows():
    model, rule = fit_cohort(), {"higher_is_better": True, "default": [1, 0.5, 0]}
    policy = model.policy(AGES, gamma=[1, 1000], **rule)
    assert policy.tolist() == [[0, 1], [1, 0.5], [1, 0]]
    regret = cb.worst_case_regret(model.bounds(AGES, gamma=[1, 1000]), policy, **rule)
    assert regret[0] < regret[1] == 0


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({}, TypeError, "higher_is_better"),
        ({"higher_is_better": "False"}, TypeError, "True or False"),
        ({"higher_is_better": True, "default": 2}, ValueError, "probabilities"),
        ({"higher_is_better": True, "default": [0, 1]}, ValueError, r"shape \(2,\)"),
    ],
)
def test_an_unclear_rule_is_refused(options, error, message):
    with pytest.raises(error, match=message):
        cb.minimax_policy(intervals([1], [2]), **options)
