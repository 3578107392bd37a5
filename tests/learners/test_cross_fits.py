import joblib
import numpy as np
import pytest
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

import catebounds as cb
from catebounds._learners import automatic, crossfit
from catebounds._runtime import execution as progress

pytestmark = pytest.mark.filterwarnings("ignore::catebounds.CateboundsWarning")

USERS = {"propensity_model": LogisticRegression(), "outcome_model": LinearRegression()}


def study(n=1000, events=None):
    random = np.random.default_rng(0)
    x = random.normal(size=(n, 4))
    t = random.random(n) < expit(0.6 * x[:, 0] + 0.5 * x[:, 1] * x[:, 2])
    y = x[:, 0] + np.sin(2 * x[:, 1]) + t + random.normal(size=n)
    return {"X": x, "treatment": t, "outcome": y > np.sort(y)[-events - 1] if events else y}


def scores(rows, **settings):
    return np.array(cb.SharpCATE(**settings).fit(**rows).scores(gamma=2))


def test_auto_repeats_only_where_events_are_few_and_steadies_the_estimate():
    np.testing.assert_array_equal(scores(study()), scores(study(), n_repeats=1))
    once, auto = (
        np.std(
            [
                np.diff(scores(study(events=25), n_repeats=k, random_state=s)).mean()
                for s in range(6)
            ]
        )
        for k in (1, "auto")
    )
    assert auto < 0.7 * once


@pytest.mark.parametrize("models", [{}, USERS])
def test_repeats_average_the_held_out_predictions(models):
    def means(repeats, seed):
        model = cb.SharpCATE(n_repeats=repeats, random_state=seed, **models).fit(**study())
        return model._fit().models[0].mean

    once, often = (np.mean((means(k, 0) - means(k, 100)) ** 2) for k in (1, 4))
    assert 0.1 < often / once < 0.5


@pytest.mark.parametrize("models", [{}, USERS])
def test_threads_and_jobs_change_no_bit(models):
    expected = scores(study(), n_threads=1, n_repeats=2, **models)
    np.testing.assert_array_equal(scores(study(), n_threads=3, n_repeats=2, **models), expected)
    with joblib.parallel_config("threading"):
        np.testing.assert_array_equal(scores(study(), n_jobs=3, n_repeats=2, **models), expected)


def test_jobs_run_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    with distributed.Client(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as client:
        for models in ({}, USERS):
            with distributed.get_task_stream(client) as tasks, joblib.parallel_config("dask"):
                found = scores(study(), n_jobs=2, **models)
            assert len(tasks.data) >= 5
            np.testing.assert_array_equal(found, scores(study(), **models))


def test_a_matrix_encoded_in_parts_gives_the_same_bits(monkeypatch):
    expected = scores(study(10_000))
    monkeypatch.setattr(crossfit, "_KEPT_CELLS", 0)
    monkeypatch.setattr(crossfit, "_CELLS_AT_ONCE", 1)
    np.testing.assert_array_equal(scores(study(10_000)), expected)


def test_a_rare_arm_keeps_its_rows_when_the_others_are_sampled(monkeypatch):
    monkeypatch.setattr(automatic, "MAX_ROWS", 1000)
    random = np.random.default_rng(0)
    x, t = random.normal(size=(30_000, 2)), np.arange(30_000) % 100 == 0
    y = t * np.sin(2 * x[:, 0]) + random.normal(size=30_000) / 4
    model = cb.SharpCATE().fit(x, treatment=t, outcome=y)
    assert np.std(model._fit().models[1].mean - np.sin(2 * x[:, 0])) < 0.2


@pytest.mark.parametrize("arms", [2, 3])
@pytest.mark.parametrize(
    "effect", [lambda x: 2 * x - 4 * np.sin(2 * x), lambda x: 2.0 * (x > -1) - 3.0 * (x > 0.5)]
)
def test_arms_that_differ_by_a_wave_or_by_stairs_get_that_shape(effect, arms):
    random = np.random.default_rng(0)
    x, t = random.uniform(-2, 2, (3000 * arms, 3)), np.arange(3000 * arms) % arms
    means = np.outer(np.linspace(-0.5, 0.5, arms), effect(x[:, 0]))
    y = means[t, np.arange(len(t))] + random.normal(size=len(t))
    model = cb.SharpCATE().fit(x, treatment=t, outcome=y, control=0)
    found = [arm.mean for arm in model._fit().models]
    # That is what least squares would leave with 40 terms in each arm.
    assert np.mean((found - means) ** 2) < 40 / 3000


def test_each_step_reports_its_progress(monkeypatch):
    heard = {}
    monkeypatch.setattr(
        progress.Progress,
        "__call__",
        lambda bar, done=None: heard.setdefault(bar._label, []).append(done),
    )
    scores(study())
    assert heard["Propensity model"]
    assert heard["Outcome models"] == sorted(heard["Outcome models"])
    assert heard["Outcome models"][-1] > 0.8
