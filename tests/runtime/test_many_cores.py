"""What 64 threads would be given to do, whatever this machine has."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from catebounds import _core

pytestmark = pytest.mark.skipif(not _core.HAS_OPENMP, reason="needs threads")

SETUP = """
import numpy as np
from catebounds import _core
def problem(n, m, d, h, kernel="gaussian"):
    random = np.random.default_rng(0)
    x, y, odds = random.uniform(-2, 2, (n, d)), np.linspace(0, 1, n), random.uniform(0.2, 5, n)
    order = np.arange(n, dtype=np.uint32)
    arm = _core.Arm(x, y, odds, None, order, 1, kernel, [h] * d, [], 1)
    return (arm,), random.uniform(-2, 2, (m, d))
"""
exec(SETUP, scope := {})
problem = scope["problem"]


@pytest.mark.parametrize(
    "shape", [(60_000, 500, 3, 0.5), (2_000_000, 100, 1, 0.04), (2_000_000, 1000, 1, 0.04)]
)
def test_nearly_all_work_comes_in_48_or_more_even_tasks(shape):
    serial, teams = _core.trace_bounds(*problem(*shape), 2.0, 64)
    shared = [
        sum(tasks)
        for threads, tasks, _ in teams
        if min(threads, len(tasks)) >= 48 and 48 * max(tasks) <= sum(tasks)
    ]
    assert sum(shared) > 0.9 * (serial + sum(sum(tasks) for _, tasks, _ in teams))


@pytest.mark.parametrize("path", ["", "series", "nearby", "direct"])
@pytest.mark.parametrize("shape", [(300_000, 90, 1, 0.04), (300_000, 300, 2, 0.5, "uniform")])
def test_sharing_what_is_prepared_changes_no_bit(monkeypatch, path, shape):
    monkeypatch.setenv("CATEBOUNDS_PATH", path)
    asked = (*problem(*shape), [2.0], False, None, (-np.inf, np.inf))
    alone, *others = (_core.bounds(*asked, threads, None) for threads in (1, 3, 64))
    for other in others:
        np.testing.assert_array_equal(np.column_stack(alone[:4]), np.column_stack(other[:4]))


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads memory from /proc")
@pytest.mark.parametrize("queries", [100, 6000])
def test_64_threads_need_little_more_memory_than_one(queries):
    code = f"""{SETUP}
asked = (*problem(2_000_000, {queries}, 1, 0.04), [2.0], False, None, (-np.inf, np.inf))
for threads in (1, 64):
    _core.bounds(*asked, threads, None)
    print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    alone, shared = map(int, subprocess.check_output([sys.executable, "-c", code]).split())
    assert shared - alone < 100_000  # kB
