import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

import catebounds as cb
from catebounds._kernel.fitted import KernelFit
from reference import assert_agree, ends
from samples import AGES, cohort, fit_cohort, points, two_arms


@pytest.fixture(scope="module")
def cluster():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **options) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    # A client is Dask's default scheduler while it lives, so it must not outlast its test.
    with Client(cluster) as client:
        yield client


def test_an_array_gives_the_local_answer(client):
    model, at = cb.IntervalCATE(bandwidth=0.8).fit(**two_arms(2000, 2)), points(500, 2)
    lazy = da.from_array(at, chunks=(120, 1))
    bounds, local = model.bounds(lazy, gamma=[1, 2]), model.bounds(at, gamma=[1, 2])
    assert_agree(bounds.compute(), local)
    np.testing.assert_allclose(dask.compute(bounds.lower, bounds.upper), ends(local), atol=1e-9)
    np.testing.assert_allclose(model.breakdown_gamma(lazy).compute(), model.breakdown_gamma(at))
    rule = {"gamma": 2, "higher_is_better": True, "default": np.linspace(0, 1, 500)}
    np.testing.assert_array_equal(model.policy(lazy, **rule).compute(), model.policy(at, **rule))


def test_a_frame_gives_the_local_answer(client):
    model, frame = fit_cohort(modifiers=["region", "age"]), cohort()
    lazy = dd.from_pandas(frame, npartitions=4)
    local = model.bounds(frame, gamma=[1, 2]).to_frame()
    result = model.bounds(lazy, gamma=[1, 2]).to_frame().compute().reset_index(drop=True)
    pd.testing.assert_frame_equal(result, local, check_dtype=False)
    rule = {"gamma": 2, "higher_is_better": True}
    young = model.policy(lazy[lazy.age < 40], **rule).compute()
    np.testing.assert_array_equal(young, model.policy(frame[frame.age < 40], **rule))


def test_the_bootstrap_runs_on_the_cluster(client):
    model, request = fit_cohort(), {"at": AGES, "gamma": 2, "n_bootstrap": 40}
    with joblib.parallel_config("dask", n_jobs=-1):
        remote = model.confidence_bounds(**request)
    np.testing.assert_array_equal(ends(remote), ends(model.confidence_bounds(**request)))


def test_scoring_is_lazy_and_the_graph_holds_the_model_once():
    def fail(block):
        raise RuntimeError("computed")

    at = da.zeros(100, chunks=10).map_blocks(fail, meta=np.empty(0))
    bounds = fit_cohort().bounds(at, gamma=2)
    nodes = [getattr(node, "value", node) for node in dict(bounds.lower.dask).values()]
    assert sum(isinstance(node, KernelFit) for node in nodes) == 1
    with pytest.raises(RuntimeError, match="computed"):
        bounds.compute(scheduler="sync")


def test_each_task_uses_one_thread(monkeypatch):
    threads, task = set(), KernelFit.bounds

    def spy(fit, at, gammas, execution):
        threads.add(execution.threads)
        return task(fit, at, gammas, execution)

    monkeypatch.setattr(KernelFit, "bounds", spy)
    fit_cohort().bounds(da.full(40, 45.0, chunks=10), gamma=2).compute(scheduler="sync")
    assert threads == {1}


def test_wrong_columns_and_lazy_training_data_are_refused_at_once():
    lazy = dd.from_pandas(cohort(), npartitions=2)
    with pytest.raises(ValueError, match="lacks the column 'age'"):
        fit_cohort().bounds(lazy[["income", "region"]], gamma=2)
    with pytest.raises(TypeError, match="must be in memory"):
        fit_cohort(lazy)


@pytest.mark.parametrize("known", [False, True])
def test_a_lazy_frame_lines_up_with_its_queries(known):
    frame, model = cohort(60, seed=3), fit_cohort()
    frame.index = frame.index * 10 if known else frame.index % 20  # as read_csv repeats it
    parts = [dask.delayed(frame.iloc[k : k + 20]) for k in (0, 20, 40)]
    lazy = dd.from_pandas(frame, 3) if known else dd.from_delayed(parts, meta=frame.head(0))
    found = lazy.assign(lower=model.bounds(lazy, gamma=2).to_frame()["lower"]).compute()
    assert found.index.equals(frame.index)
    np.testing.assert_allclose(found.lower, model.bounds(frame, gamma=2).lower)
    assert model.bounds(lazy, gamma=[1, 2]).to_frame().compute().index.equals(frame.index.repeat(2))
