"""What was released keeps working: its names, its signatures, its answers and its pickles."""

import json
import pickle

import dask
import numpy as np
import pytest

from stored import release

RECORD = json.loads((release.HERE / "release_1.json").read_text())
NOW = release.public_objects()
EMPTY = "<class 'inspect._empty'>"


@pytest.mark.parametrize("name", RECORD["api"])
def test_a_released_name_takes_every_call_that_it_took(name):
    old, new = RECORD["api"][name], release.describe(NOW[name])
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    before, after = old.get("parameters", []), new.get("parameters", [])
    positional = [entry for entry in before if entry[1] == "POSITIONAL_OR_KEYWORD"]
    assert after[: len(positional)] == positional
    assert all(entry in after for entry in before)
    assert all(entry[2] != EMPTY for entry in after if entry not in before)


@pytest.mark.filterwarnings("ignore:.*breakdown Gammas may be large by chance")
def test_new_fits_give_the_released_answers():
    for name, answers in release.fresh_answers().items():
        np.testing.assert_allclose(answers, RECORD["answers"][name], rtol=1e-8, err_msg=name)


def check_stored(file):
    for result, expected in pickle.loads((release.HERE / file).read_bytes()):
        found = release.contents(result)
        assert list(found) == list(expected)
        for name, values in expected.items():
            is_numeric = values and isinstance(values[0], float)
            assert found[name] == (pytest.approx(values, rel=1e-9) if is_numeric else values)
        assert repr(result)


def test_stored_results_open_whole():
    check_stored("results_1.pickle")


@pytest.mark.skipif(dask.__version__ != RECORD["dask"], reason="Dask's graphs suit one version")
def test_a_stored_lazy_result_still_computes():
    check_stored("lazy_1.pickle")
