import os
import pickle
import runpy
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import threadpoolctl

import catebounds as cb
from catebounds import _core
from catebounds._runtime import execution as progress
from catebounds._runtime import native
from catebounds._runtime.execution import SharedLimit
from reference import ends
from samples import one_arm, points, two_arms


def run_python(code):
    preamble = "import numpy as np, catebounds as cb\n"
    done = subprocess.run(
        [sys.executable, "-c", preamble + code], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    ("n", "m", "d", "bandwidth"),
    [(70_000, 40_000, 1, 0.05), (20_000, 3000, 2, 0.05), (5000, 500, 3, 1), (300_000, 2, 2, 1)],
)
def test_results_have_the_same_bits_for_any_thread_count(n, m, d, bandwidth):
    problem = two_arms(n, d) | {"at": points(m, d), "gamma": [1.5, 9], "bandwidth": bandwidth}
    first, *others = (ends(cb.cate_bounds(**problem, n_threads=k)) for k in (1, 2, 5))
    for other in others:
        np.testing.assert_array_equal(other, first)


@pytest.mark.parametrize(("d", "kernel"), [(4, "gaussian"), (1, "gaussian"), (1, "epanechnikov")])
def test_ctrl_c_stops_the_core_midway(request, d, kernel):
    # A background job starts with SIGINT ignored, and the long call would then run to its end.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    rows, at, fractions, ended = one_arm(20_000, d), points(60_000, d), [], threading.Event()
    columns = (rows["X"], rows["outcome"], rows["propensity"], None, None)
    arm = _core.Arm(*columns, 1, kernel, [9] * d, [], 0)
    gammas = np.linspace(1.1, 9, 200).tolist()

    def interrupt():  # from another thread, which can only run if the GIL is released
        while not ended.wait(0.001):
            if any(fractions):
                return signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt).start()
    request.addfinalizer(ended.set)
    # A listener written in Python would itself hear the signal, and hide a core that does not.
    with pytest.raises(KeyboardInterrupt):
        _core.bounds((arm,), at, gammas, False, None, (-np.inf, np.inf), 1, fractions.append)
    assert fractions[-1] < 0.5


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_gives_the_same_answer():
    code = """
import os, signal
x = np.random.default_rng(0).normal(size=(50_000, 2))
rows = dict(outcome=x[:, 0], propensity=0.5, at=x[:500], gamma=2, bandwidth=1, n_threads=2)
parent = cb.outcome_bounds(x, **rows).upper
if os.fork() == 0:
    signal.alarm(30)
    os._exit(7 if (cb.outcome_bounds(x, **rows).upper == parent).all() else 1)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run_python(code) == "7"


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="counts threads in /proc")
def test_tiny_work_starts_no_threads():
    code = """
import os
before = len(os.listdir("/proc/self/task"))
x = np.linspace(0, 1, 2000)
cb.outcome_bounds(x, outcome=x, propensity=0.5, at=[0.5], gamma=2, bandwidth=1, n_threads=4)
print(len(os.listdir("/proc/self/task")) - before)
"""
    assert run_python(code) == "0"


def test_the_numpy_functions_load_numpy_alone():
    code = """
import sys
x = np.linspace(0, 1, 50)
width = cb.select_bandwidth(x, outcome=x)
bounds = cb.outcome_bounds(x, outcome=x, propensity=0.5, at=x, gamma=2, bandwidth=width)
cb.minimax_policy(bounds, higher_is_better=True)
heavy = "scipy sklearn narwhals pandas matplotlib joblib tqdm dask"
print([name for name in heavy.split() if name in sys.modules])
"""
    assert run_python(code) == "[]"


def test_one_model_serves_several_threads():
    model = cb.IntervalCATE(bandwidth=0.05).fit(**two_arms(30_000))
    untouched = pickle.loads(pickle.dumps(model))
    grids = [points(m) for m in (3000, 1, 200, 5000) * 4]
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda at: model.bounds(at, gamma=2), grids))
    for at, bounds in zip(grids, results, strict=True):
        np.testing.assert_array_equal(ends(bounds), ends(untouched.bounds(at, gamma=2)))


def test_a_fitted_model_never_sorts_again(monkeypatch):
    model, real = cb.IntervalCATE().fit(**two_arms()), native.Arm
    orders = []

    def arm(*arguments):
        orders.append(arguments[4])
        return real(*arguments)

    monkeypatch.setattr(native, "sort_order", None)
    monkeypatch.setattr(native, "Arm", arm)
    model.bounds(points(), gamma=2)
    assert orders == []
    model.confidence_bounds(points(), gamma=2, n_bootstrap=40)
    assert orders
    assert all(order is not None for order in orders)


@pytest.mark.parametrize(
    ("terminal", "setting", "variable", "delay", "shown"),
    [
        (True, None, "", 0, True),
        (True, None, "", 1e9, False),
        (False, None, "", 0, False),
        (True, None, "0", 0, False),
        (True, False, "", 0, False),
        (False, True, "", 0, True),
    ],
)
def test_progress_shows_for_long_work_that_someone_watches(
    monkeypatch, capsys, terminal, setting, variable, delay, shown
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "DELAY_SECONDS", delay)
    monkeypatch.setattr(progress, "_enabled", None)
    monkeypatch.setenv("CATEBOUNDS_PROGRESS", variable)
    cb.set_progress(setting)
    cb.IntervalCATE().fit(**two_arms()).average_bounds(gamma=2, level=0.9, n_bootstrap=20)
    printed = capsys.readouterr().err
    assert ("Choosing bandwidths" in printed, "Bootstrap" in printed) == (shown, shown)


def test_show_versions_reports_the_build(capsys):
    cb.show_versions()
    printed = capsys.readouterr().out
    assert f"SIMD: {_core.instruction_set()}" in printed
    assert f"numpy: {np.__version__}" in printed
    assert ("without OpenMP" in printed) != _core.HAS_OPENMP


FORKING = pytest.mark.skipif(
    not hasattr(os, "fork") or not _core.HAS_OPENMP, reason="needs fork and threads"
)


@FORKING
@pytest.mark.parametrize(("threads", "in_child"), [(1, 2), (2, 1)])
def test_a_forked_child_has_threads_unless_its_parent_started_some(threads, in_child):
    code = f"""
import os, signal
x = np.random.default_rng(0).normal(size=(50_000, 2))
rows = dict(outcome=x[:, 0], propensity=0.5, at=x[:500], gamma=2, bandwidth=1)
cb.outcome_bounds(x, **rows, n_threads={threads})
if os.fork() == 0:
    signal.alarm(30)
    cb.outcome_bounds(x, **rows, n_threads=2)
    os._exit(cb._core.usable_threads(2))
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run_python(code) == str(in_child)


@FORKING
@pytest.mark.skipif(sys.platform != "linux", reason="calls GCC's OpenMP")
def test_a_forked_child_survives_threads_that_another_library_started_in_our_openmp():
    # scikit-learn's wheels bring an OpenMP of their own, so the next test cannot show this.
    code = """
import ctypes, os, signal
ours = ctypes.CDLL(cb._core.__file__)
ours.GOMP_parallel(ours.getpid, None, 2, 0)
x = np.random.default_rng(0).normal(size=(50_000, 2))
if os.fork() == 0:
    signal.alarm(30)
    rows = dict(outcome=x[:, 0], propensity=0.5, at=x[:500], gamma=2, bandwidth=1)
    os._exit(len(cb.outcome_bounds(x, **rows, n_threads=2)) // 100)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run_python(code) == "5"


@FORKING
def test_a_forked_child_scores_boosted_trees_after_its_parent():
    code = """
import os, signal
from sklearn.ensemble import HistGradientBoostingRegressor as Trees
x = np.random.default_rng(0).normal(size=(20_000, 1))
model = cb.IntervalCATE(bandwidth=1, outcome_model=Trees(max_iter=3))
model.fit(x[:300], treatment=np.arange(300) % 2, outcome=x[:300, 0]).bounds(x, gamma=1)
if os.fork() == 0:
    signal.alarm(60)
    os._exit(len(model.bounds(x, gamma=1)) // 4000)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert run_python("import warnings; warnings.simplefilter('ignore')" + code) == "5"


def test_a_process_wide_limit_lasts_until_its_last_holder_leaves():
    def limits():
        return {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        }

    if not limits():
        assert sys.platform == "darwin", "threadpoolctl must see NumPy's BLAS"
        pytest.skip("Apple's Accelerate has no limit to set")
    # The process may be on one thread already, and a limit of one would then show nothing.
    with threadpoolctl.threadpool_limits(3, "blas"):
        assert limits() == {3}
        limit = SharedLimit("blas")
        first, second = limit(1), limit(2)
        first.__enter__(), second.__enter__()
        assert limits() == {1}
        first.__exit__(None, None, None)
        assert limits() == {2}
        second.__exit__(None, None, None)
        assert limits() == {3}


def test_a_rejected_instruction_set_warns(monkeypatch):
    assert _core.REJECTED_SETS == ()
    monkeypatch.setattr(_core, "REJECTED_SETS", ("avx512",))
    with pytest.warns(cb.CateboundsWarning, match="gets avx512 wrong"):
        runpy.run_path(native.__file__)
