import joblib
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

import catebounds as cb
from reference import ends
from samples import TARGETS, points, two_arms


def trial(n=2000):
    random = np.random.default_rng(0)
    x, t = random.uniform(-2, 2, (n, 1)), np.arange(n) % 2
    return {"X": x, "treatment": t, "outcome": random.normal(size=n), "propensity": 0.5}


def width(rows, **extra):
    model = cb.IntervalCATE(bandwidth=1).fit(**rows | extra)
    bounds = model.average_bounds(gamma=1, level=0.95, n_bootstrap=600)
    return bounds.upper[0] - bounds.lower[0]


def test_a_trials_interval_is_the_textbook_one():
    assert width(trial()) == pytest.approx(2 * 1.96 * np.sqrt(4 / 2000), rel=0.1)


def test_few_rows_widen_the_interval_as_t_does():
    # Twenty rows an arm have five degrees of freedom, and t is 2.57 there.
    rows = trial(40)
    error = np.sqrt(sum(rows["outcome"][arm::2].var() / 20 for arm in (0, 1)))
    assert width(rows) == pytest.approx(2 * 2.57 * np.sqrt(6 / 5) * error, rel=0.1)


def test_the_weights_scale_plays_no_part():
    weight = 1 + np.arange(100) % 3
    small, large = (width(trial(100), sample_weight=scale * weight) for scale in (1e-3, 1000))
    assert small == pytest.approx(large, rel=1e-9)


@pytest.mark.filterwarnings("ignore:.*identical to another row")
def test_copies_within_clusters_add_no_information():
    rows = trial(200)
    copies = {name: np.repeat(rows[name], 9, axis=0) for name in ("X", "treatment", "outcome")}
    assert width(rows, **copies) < 0.4 * width(rows)
    clustered = width(rows, **copies, groups=np.arange(1800) // 9)
    assert clustered == pytest.approx(width(rows), rel=0.06)


def test_an_estimated_propensity_is_refitted():
    # Refitting adjusts for chance imbalance in x, which is nearly all of this outcome's noise.
    rows = trial()
    rows["outcome"] += 10 * rows["X"][:, 0]
    assert width(rows, propensity=None) < 0.2 * width(rows)


def test_smoothing_bias_is_corrected():
    rows = trial(20_000)
    rows["outcome"] -= rows["treatment"] * 3 * rows["X"][:, 0] ** 2
    model = cb.IntervalCATE(bandwidth=0.3).fit(**rows)
    bounds = model.confidence_bounds([0], gamma=1, n_bootstrap=100)
    assert bounds.estimate[0] < -0.2
    assert 0 < bounds.upper[0] < 0.2


@pytest.mark.parametrize(
    "options",
    [
        *({"target": target} for target in TARGETS),
        {"balanced": True, "kernel": "epanechnikov", "support": "data"},
        {"outcome_model": LinearRegression()},
        {"propensity_model": LogisticRegression()},
    ],
)
def test_bounds_widen_from_points_to_pointwise_to_simultaneous(options):
    rows = two_arms(600, 2) | {"propensity": None, "sample_weight": 1 + np.arange(600) % 2}
    model = cb.IntervalCATE([0], bandwidth=0.7, **options).fit(**rows)
    request = {"at": points(), "gamma": [1, 2], "level": 0.8, "n_bootstrap": 30}
    results = [model.bounds(points(), gamma=[1, 2]), model.confidence_bounds(**request)]
    results.append(model.confidence_bounds(**request, simultaneous=True))
    growth = np.diff([ends(bounds) * [[[-1]], [[1]]] for bounds in results], axis=0)
    assert (growth >= -1e-12).all()
    assert (growth.mean(axis=(1, 2, 3)) > 0.01).all()
    assert results[1].level == 0.8
    policy = cb.minimax_policy(results[1], higher_is_better=True)
    np.testing.assert_array_equal(policy, results[1].lower > 0)


def test_the_seed_decides_the_result_and_the_workers_do_not():
    def run(seed=0, **options):
        model = cb.IntervalCATE(random_state=seed).fit(**two_arms() | {"propensity": None})
        return ends(model.confidence_bounds(points(), gamma=2, n_bootstrap=40, **options))

    np.testing.assert_array_equal(run(n_jobs=2), run())
    with joblib.parallel_config("threading", n_jobs=3):
        threaded = run()
    np.testing.assert_array_equal(threaded, run())
    assert (run(seed=1) != run()).any()


def test_few_clusters_and_empty_resamples_warn():
    model = cb.IntervalCATE(bandwidth=1).fit(**trial(), groups=np.arange(2000) // 250)
    with pytest.warns(cb.DataWarning, match="only 8 clusters"):
        model.average_bounds(gamma=1, level=0.9, n_bootstrap=30)
    rows = {"treatment": [0, 1] * 11, "outcome": np.arange(22), "propensity": 0.5}
    model = cb.IntervalCATE(bandwidth=1, kernel="uniform").fit([0] * 20 + [9] * 2, **rows)
    with pytest.warns(cb.ThinDataWarning) as caught:
        bounds = model.confidence_bounds([0, 9], gamma=1, n_bootstrap=60)
    assert any("uninformative" in str(warning.message) for warning in caught)
    assert np.isinf(bounds.upper).tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "write 95% as 0.95"),
        ({"n_bootstrap": 5}, "at least 39"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_bad_request_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        cb.IntervalCATE().fit(**two_arms()).confidence_bounds([0], gamma=2, **options)


def test_an_outcome_model_over_all_covariates_is_refused_with_the_reason():
    model = cb.IntervalCATE(outcome_model=LinearRegression()).fit(**two_arms())
    with pytest.raises(ValueError, match="regressor's own bias"):
        model.confidence_bounds([0], gamma=2)
