import io
import os
import pickle
import subprocess
import sys
from pathlib import Path

import joblib
import pytest
from sklearn.linear_model import LogisticRegression, Ridge

import catebounds as cb
from catebounds import _core
from catebounds._runtime.storage import FORMAT_VERSION
from reference import assert_agree
from samples import AGES, cohort, fit_cohort, sharp
from stored.answers import assert_kept
from stored.models import answers, parts

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_every_format_opens_whole(version, simd):
    for model, expected in pickle.loads((STORED / f"format_{version}.pickle").read_bytes()):
        assert_kept(parts(model), expected)


def test_default_models_and_trees_refer_to_no_other_library():
    found = []

    class Watcher(pickle.Unpickler):
        def find_class(self, module, name):
            found.append(f"{module}.{name}")
            return super().find_class(module, name)

    Watcher(io.BytesIO(pickle.dumps(fit_cohort(modifiers=["age", "region"])))).load()
    assert found == ["catebounds._estimators.interval.IntervalCATE"]
    model = sharp(modifiers=["age", "region"])
    tree = cb.policy_tree(model, gamma=1.2, higher_is_better=True)
    Watcher(io.BytesIO(pickle.dumps([model, tree]))).load()
    assert [name.rpartition(".")[2] for name in found[1:]] == ["SharpCATE", "PolicyTree"]


def test_a_new_process_on_another_instruction_set_agrees(tmp_path):
    model, file = fit_cohort(), tmp_path / "model.pickle"
    file.write_bytes(pickle.dumps(model))
    code = (
        "import pickle, sys; model = pickle.load(open(sys.argv[1], 'rb')); "
        f"pickle.dump(model.bounds({AGES}, gamma=2), sys.stdout.buffer)"
    )
    environment = os.environ | {"CATEBOUNDS_SIMD": _core.INSTRUCTION_SETS[-1]}
    printed = subprocess.check_output([sys.executable, "-c", code, file], env=environment)
    assert_agree(pickle.loads(printed), model.bounds(AGES, gamma=2))


@pytest.mark.filterwarnings("ignore::catebounds.ThinDataWarning")
def test_users_own_models_are_stored_too(tmp_path):
    models = {"propensity_model": LogisticRegression(), "outcome_model": Ridge()}
    model = fit_cohort(modifiers=None, bandwidth="loo", **models)
    joblib.dump(model, tmp_path / "model")
    assert answers(joblib.load(tmp_path / "model")) == answers(model)


def test_an_unfitted_model_is_stored():
    model = pickle.loads(pickle.dumps(cb.IntervalCATE(["age"], bandwidth=8)))
    model.fit(cohort(), treatment="t", outcome="y")
    assert_agree(model.bounds(AGES, gamma=2), fit_cohort().bounds(AGES, gamma=2))


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("catebounds._runtime.storage.FORMAT_VERSION", FORMAT_VERSION + 1)
        stored = pickle.dumps(fit_cohort())
    with pytest.raises(ValueError, match=f"stored in format {FORMAT_VERSION + 1}.*Upgrade"):
        pickle.loads(stored)
