import pickle
import runpy
import subprocess
import sys
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import polars as pl
import pytest
from trials import BETTER

import catebounds as cb
from people import COVARIATES, ends, fitted, people

NEW = people(300, 5)[COVARIATES]
STRANGE = NEW.assign(region=NEW.region.mask(NEW.index % 100 == 7, "overseas"))
IS_STRANGE = (STRANGE.region == "overseas").to_numpy()


def stored(scorer):
    return pickle.loads(pickle.dumps(scorer))


def one_warning(call):
    with pytest.warns(cb.DataWarning, match="3 of 300 rows.*'overseas' in 'region'") as said:
        found = call(STRANGE)
    assert len(said) == 1
    return found


@pytest.fixture(scope="module")
def model():
    return fitted(modifiers="all")


@pytest.fixture(scope="module")
def tiers(model):
    return cb.targeting(model, **BETTER, features=["region"]).scorer(budget=0.1)


@pytest.mark.parametrize(("gamma", "scale"), [(1.4, "difference"), ([1, 2.5], "mean")])
def test_a_scorer_gives_a_learnt_effects_bounds(model, gamma, scale):
    model = model.assuming(outcome_share=0.5)
    scorer = stored(model.scorer(gamma=gamma, scale=scale))
    expected = model.bounds(NEW, gamma=gamma, scale=scale)
    assert scorer.predict(NEW).to_frame().equals(expected.to_frame())
    one = scorer.predict(NEW.iloc[3].to_dict())
    np.testing.assert_allclose(ends(one), ends(expected)[:, 3:4], rtol=1e-12)
    lazy = scorer.predict(dd.from_pandas(NEW, npartitions=3)).compute()
    np.testing.assert_allclose(ends(lazy), ends(expected), rtol=1e-12)
    assert one.outcome_share == lazy.outcome_share == 0.5


def test_a_kernel_has_no_scorer(model):
    with pytest.raises(ValueError, match="smoothed by a kernel"):
        model.with_modifiers("a").scorer(gamma=2)


def test_a_scorer_holds_no_row_and_opens_alone(model):
    for scorer in (model.scorer(gamma=2), cb.targeting(model, **BETTER).scorer(budget=0.2)):
        data = pickle.dumps(scorer)
        assert b"numpy" not in data
        assert sum(value.tobytes() in data for value in people().y.to_numpy()) <= 2  # its range
        code = "import pickle, sys; print(repr(pickle.load(sys.stdin.buffer)), end='')"
        run = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True)
        assert run.stdout.decode().splitlines() == repr(scorer).splitlines(), run.stderr.decode()


def test_a_decision_does_not_depend_on_the_batch_or_the_container(tiers):
    decided = stored(tiers).predict(NEW)
    assert decided[NEW.region != "west"].sum() == 0
    assert tiers.predict(people(20_000, 6)).mean() == pytest.approx(0.1, abs=0.015)
    forms = [
        [tiers.predict(person)[0] for person in NEW.to_dict("records")],
        tiers.predict(NEW.iloc[::-1, ::-1])[::-1],
        tiers.predict(NEW.to_numpy()),
        tiers.predict(pl.DataFrame(NEW.to_dict("list"))),
        tiers.predict(dd.from_pandas(NEW, npartitions=4)).compute(),
        tiers.predict(NEW.assign(t=1, y=NEW.a)),
    ]
    for form in forms:
        np.testing.assert_array_equal(form, decided)


def test_identical_rows_are_told_what_to_add(tiers):
    with pytest.warns(cb.DataWarning, match="customer number"):
        tiers.predict({"region": "west"})
    for numbers in (np.arange(3000), 2**60 + np.arange(3000), np.arange(3000).astype(str)):
        share = tiers.predict({"region": ["west"] * 3000, "customer": numbers}).mean()
        assert share == pytest.approx(0.3, abs=0.04)


def test_an_unseen_level_gets_the_default(model):
    tree = cb.policy_tree(model, **BETTER, features=["region"], cost=1, default=1)
    ranking = cb.targeting(model, **BETTER)
    calls = [
        (tree.predict, 1),
        (lambda X: ranking.predict(X, budget=0.9), 0),
        (lambda X: model.policy(X, **BETTER, level=None, cost=9, default=1), 1),
    ]
    for call, default in calls:
        np.testing.assert_array_equal(one_warning(call), np.where(IS_STRANGE, default, call(NEW)))


def test_an_unseen_level_gets_no_bounds(model):
    kernel, lazily = model.with_modifiers(["region"]), lambda X: dd.from_pandas(X, npartitions=1)
    for call in (
        lambda X: kernel.confidence_bounds(X, gamma=[1, 2]),
        lambda X: kernel.bounds(lazily(X), gamma=2).compute(scheduler="sync"),
        model.scorer(gamma=2).predict,
        cb.targeting(model, **BETTER).confidence_bounds,
    ):
        found = one_warning(call)
        assert found.flags["unseen"].tolist() == IS_STRANGE.tolist()
        assert np.isnan(ends(found)[:, IS_STRANGE]).all()
        assert len(found.to_frame()) == found.lower.size
        np.testing.assert_allclose(ends(found)[:, ~IS_STRANGE], ends(call(NEW))[:, ~IS_STRANGE])
    gammas = one_warning(kernel.breakdown_gamma)
    assert np.isnan(gammas).tolist() == IS_STRANGE.tolist()


@pytest.mark.parametrize("priority", [None, "a"])
def test_people_far_outside_the_study_are_flagged(model, priority):
    ranking, far = cb.targeting(model, **BETTER, priority=priority), NEW[:2].assign(a=[0, 999])
    with pytest.warns(cb.ThinDataWarning, match="1 of 2 rows lie far outside"):
        ranking.predict(far, budget=0.2)
    with pytest.warns(cb.ThinDataWarning):
        assert ranking.confidence_bounds(far).flags["thin"].tolist() == [False, True]


def test_the_example_goes_from_a_log_to_decisions(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["campaign.py", str(tmp_path / "scorer.pickle")])
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "campaign.py"), run_name="__main__")
    assert "Spent per person" in capsys.readouterr().out
    assert isinstance(pickle.loads((tmp_path / "scorer.pickle").read_bytes()), cb.Scorer)
