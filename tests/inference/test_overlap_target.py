"""target="overlap", against closed forms and plain NumPy."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from scipy.stats import norm
from sklearn.linear_model import LinearRegression

import catebounds as cb
from samples import cohort, sharp, three_arms

ROLES = {"treatment": "t", "outcome": "y"}
AVERAGE = (0.25 * 1 + 0.09 * 3) / 0.34


def two_strata(n):
    """Propensities of 0.5 and 0.1, effects of 1 and 3, and normal quantiles as the noise."""
    counts = [n // 4, n // 4, 9 * n // 20, n // 20]
    x, t = np.repeat([0, 0, 1, 1], counts), np.repeat([0, 1, 0, 1], counts)
    noise = np.concatenate([norm.ppf((np.arange(k) + 0.5) / k) for k in counts])
    return pd.DataFrame({"x": x, "t": t, "y": 5 * x + t * (1 + 2 * x) + noise})


def smooth_study(n=1500):
    random = np.random.default_rng(0)
    x = random.normal(size=n)
    t = random.random(n) < expit(1.5 * x)
    frame = pd.DataFrame({"x": x, "t": t * 1, "y": x + t * (1 + x) + random.normal(size=n)})
    return frame, expit(1.5 * x)


@pytest.mark.parametrize(("share", "shift"), [(1, 0.545400), (0.1, 0.223607)])
def test_two_strata_give_the_closed_form(share, shift):
    model = cb.SharpCATE(target="overlap", outcome_share=share).fit(two_strata(20_000), **ROLES)
    found = model.average_bounds(gamma=2)
    expected = AVERAGE + np.array([-shift, 0, shift])
    assert_allclose(np.r_[found.lower, found.estimate, found.upper], expected, atol=0.005)
    assert found.label == "Average effect in the overlap population"
    assert pickle.loads(pickle.dumps(model)).average_bounds(gamma=2).upper == found.upper


@pytest.mark.parametrize("gamma", [1, 3])
def test_a_small_error_in_the_propensity_has_no_first_order_effect(gamma):
    frame, found = two_strata(20_000), []
    for step in (-0.02, 0.02):
        model = cb.SharpCATE(target="overlap", n_repeats=1)
        model.fit(frame, **ROLES, propensity=np.where(frame.x, 0.1 + step, 0.5))
        found.append(model.average_bounds(gamma=gamma, scale="mean").upper[0])
    # The weights alone would move it by 7 (0.1056 / 0.3556 - 0.0736 / 0.3236), which is 0.49.
    assert abs(found[1] - found[0]) < 0.02


def test_the_papers_estimator_weights_each_row_by_the_other_arms_probability():
    frame, e = smooth_study()
    model = cb.IntervalCATE(bandwidth=1, target="overlap").fit(frame, **ROLES, propensity=e)
    means = [np.average(frame.y, weights=w) for w in ((1 - frame.t) * e, frame.t * (1 - e))]
    assert_allclose(model.average_bounds(gamma=1).estimate, means[1] - means[0])

    def largest(y, weight, odds):
        y, weight, odds = (np.asarray(v)[np.argsort(np.asarray(y))] for v in (y, weight, odds))
        tilts = np.where(np.tri(len(y), dtype=bool), 1 / 2, 2)
        return (((w := weight * (1 + odds * tilts)) @ y) / w.sum(axis=1)).max()

    t, w = frame.t == 1, e * (1 - e)
    upper = largest(frame.y[t], w[t], 1 / e[t] - 1) + largest(
        -frame.y[~t], w[~t], (e / (1 - e))[~t]
    )
    assert_allclose(model.average_bounds(gamma=2).upper, upper)


def test_a_curve_and_its_error_are_those_of_a_weighted_local_quadratic():
    frame, e = smooth_study()
    model = cb.SharpCATE(["x"], bandwidth=0.5, target="overlap", outcome_model=LinearRegression())
    model.fit(frame, **ROLES, propensity=e)
    control, treated = (arm.mean for arm in model._fit().models)
    t, x, y = frame.t.to_numpy(), frame.x.to_numpy(), frame.y.to_numpy()
    size = (t - e) ** 2
    scores = size * (treated - control) + (t - e) * (y - np.where(t, treated, control))
    terms, kernel = np.vander(x - 1, 3), norm.pdf(x, 1, 0.5)
    hat = np.linalg.solve(terms.T * kernel * size @ terms, terms.T * kernel)
    error = np.linalg.norm(hat[-1] * (scores - size * (terms @ hat @ scores)))
    found = model.confidence_bounds([1], gamma=1)
    assert_allclose((found.lower + found.upper) / 2, hat[-1] @ scores, atol=0.01)
    assert error < found.standard_errors.estimate[0] < 1.04 * error


def test_a_gain_over_observed_practice_weights_what_people_had():
    model = cb.SharpCATE(target="overlap").fit(two_strata(20_000), **ROLES)
    asked = {"gamma": 1, "higher_is_better": True, "baseline": "observed", "cost": 0.5}
    expected = (0.25 * 0.5 * 0.5 + 0.09 * 0.9 * 2.5) / 0.34
    assert_allclose(cb.policy_gain(model, 1, **asked).estimate, expected, atol=0.005)


def test_slopes_rankings_rules_benchmarks_and_reports_take_it():
    frame, e = smooth_study(4000)
    model = cb.SharpCATE(["x"], target="overlap").fit(frame, **ROLES, propensity=e)
    asked = {"gamma": 1, "higher_is_better": True}
    assert_allclose(cb.best_linear_projection(model, "x", gamma=1).estimate, 1, atol=0.1)
    gain = cb.targeting(model, priority="x", **asked).gain(0.5)
    truth = np.average((1 + frame.x) * (frame.x > 0), weights=e * (1 - e))
    assert gain.lower < truth < gain.upper < truth + 0.15
    assert cb.policy_tree(model, depth=1, **asked).gain.lower > 0
    other = sharp(cohort(), target="overlap")
    table = cb.benchmark(other).to_frame("pandas")
    assert (table.lower <= other.average_bounds(gamma=1).estimate[0]).all()
    assert "could have had either" in " ".join(cb.report(other, gamma=1.2).conclusions)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("groups", [None, np.arange(1500) // 5])
def test_curves_over_time_agree_with_the_model_of_each_time(groups, scale):
    frame, _ = smooth_study()
    death, lost = np.random.default_rng(1).exponential([[3], [8]], (2, 1500))
    roles = {"time": np.minimum(death, lost), "event": death < lost, "groups": groups}
    model = cb.SurvivalCATE(horizon=2, target="overlap", outcome_share=0.3)
    model.fit(frame[["x", "t"]], treatment="t", **roles)
    asked = {"gamma": [1, 2], "level": 0.9, "scale": scale, "by": frame.x.abs() > 0.5}
    curve, one = model.curves([1], **asked), model.survival(1).average_bounds(**asked)
    assert_allclose([curve.lower, curve.upper], [one.lower, one.upper], rtol=1e-8)
    band = model.curves([0, 1, 2], **asked)
    assert (band.upper[1::3] > one.upper).all()


def test_several_arms_refuse_it():
    with pytest.raises(ValueError, match="target is 'overlap'"):
        sharp(three_arms(600)[0], fit={"control": "usual"}, target="overlap")
