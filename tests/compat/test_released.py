"""What was released keeps working: its names, its signatures, its answers and its pickles."""

import json
import pickle

import dask
import numpy as np
import pytest

from stored import fitted, release
from stored.answers import assert_kept

RECORDS = {k: json.loads((release.HERE / f"release_{k}.json").read_text()) for k in (1, 2, 3)}
NOW = release.public_objects()
EMPTY = "<class 'inspect._empty'>"


@pytest.mark.parametrize(("number", "name"), [(k, n) for k in RECORDS for n in RECORDS[k]["api"]])
def test_a_released_name_takes_every_call_that_it_took(number, name):
    old, new = RECORDS[number]["api"][name], release.describe(NOW[name])
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    before, after = old.get("parameters", []), new.get("parameters", [])
    positional = [entry for entry in before if entry[1] == "POSITIONAL_OR_KEYWORD"]
    assert after[: len(positional)] == positional
    assert all(entry in after for entry in before)
    assert all(entry[2] != EMPTY for entry in after if entry not in before)


@pytest.mark.filterwarnings("ignore:.*breakdown Gammas may be large by chance")
def test_new_fits_give_the_released_answers():
    for name, answers in release.fresh_answers().items():
        for record in RECORDS.values():
            np.testing.assert_allclose(answers, record["answers"][name], rtol=1e-8, err_msg=name)


def check_stored(file):
    for result, expected in pickle.loads((release.HERE / file).read_bytes()):
        found = release.contents(result)
        assert list(found) == list(expected)
        for name, values in expected.items():
            is_numeric = values and isinstance(values[0], float)
            assert found[name] == (pytest.approx(values, rel=1e-9) if is_numeric else values)
        assert repr(result)


@pytest.mark.parametrize("number", RECORDS)
def test_stored_results_open_whole(number):
    check_stored(f"results_{number}.pickle")


@pytest.mark.parametrize("number", RECORDS)
def test_a_stored_lazy_result_still_computes(number):
    if dask.__version__ != RECORDS[number]["dask"]:
        pytest.skip("Dask's graphs suit one version")
    check_stored(f"lazy_{number}.pickle")


@pytest.mark.parametrize("number", [2, 3])
def test_stored_models_trees_and_reports_keep_their_answers(number):
    stored = pickle.loads((release.HERE / f"fitted_{number}.pickle").read_bytes())
    for k, (each, expected) in enumerate(stored):
        # SciPy's t quantiles differ between its versions in the ninth decimal.
        assert_kept(fitted.parts(each), expected, 1e-8, str(k))
