"""Times this build beside an earlier one, taking turns, and checks that exact answers agree.

Usage: python bench/beside_release.py PYTHON [WORK ...]
PYTHON is the interpreter of a virtual environment that holds the earlier build, and pandas.
"""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import catebounds as cb
from workloads import Workload, forced, row, start_table, timed

Call = Callable[[], Any]


def batch(shape: tuple[int, int, int], both: bool = False, simd: str = "", **options: Any) -> Call:
    work = Workload.of(*shape)

    def call() -> cb.Bounds:
        with forced("CATEBOUNDS_SIMD", simd):
            return (work.effect if both else work.one_arm)(**{"gamma": 2} | options)

    return call


def serve(rows: int, as_frame: bool = False, first: bool = False) -> Call:
    """Make 200 calls of one query each, or else fit and make the first."""
    work = Workload.of(rows, 200, 1)
    model = cb.IntervalCATE(bandwidth=0.2)
    given = {"treatment": work.t, "outcome": work.y, "propensity": work.e}
    fit = partial(model.fit, pd.DataFrame(work.x, columns=["x"]), **given)
    if first:
        return lambda: fit().bounds(work.at[0], gamma=2.0)
    points = [pd.DataFrame({"x": point}) if as_frame else point for point in work.at]
    fit().bounds(points[0], gamma=2.0)
    return lambda: [model.bounds(point, gamma=2.0) for point in points][-1]


def fitting(rows: int, columns: int, modifiers: list[int] | None) -> Call:
    work = Workload.of(rows, 1, columns)
    return partial(cb.IntervalCATE(modifiers).fit, work.x, treatment=work.t, outcome=work.y)


def bootstrap(average: bool) -> Call:
    model = fitting(100_000, 20, [0])()
    if average:
        return lambda: model.average_bounds(gamma=2, level=0.95).lower
    return lambda: model.confidence_bounds(np.linspace(-1.8, 1.8, 50), gamma=2).lower


DIRECT = partial(batch, (50_000, 4000, 3), True, bandwidth=0.5)
NEARBY = {
    f"{kernel} {d}": (partial(batch, (200_000, 200_000, d), bandwidth=0.1, kernel=kernel), 5)
    for kernel, d in [
        ("gaussian", 2),
        *((k, d) for k in ("uniform", "epanechnikov") for d in (1, 2)),
    ]
}
# How to set each work up, and how often to repeat it.
WORK: dict[str, tuple[Callable[[], Call], int]] = {
    "direct": (DIRECT, 15),
    "direct, ten Gammas": (partial(DIRECT, gamma=np.linspace(1.2, 5, 10)), 15),
    "direct, avx2": (partial(DIRECT, simd="avx2"), 9),
    "direct, sse2": (partial(DIRECT, simd="sse2"), 5),
    **{
        f"series 1e{k}": (partial(batch, (10**k, 10**k, 1), bandwidth=0.04), repeats)
        for k, repeats in [(4, 40), (5, 20), (6, 5), (7, 1)]
    },
    "series 1e6, two arms": (partial(batch, (10**6, 10**6, 1), True, bandwidth=0.04), 5),
    **NEARBY,
    "200 queries on 2,000 rows": (partial(serve, 2000), 50),
    "200 frames on 2,000 rows": (partial(serve, 2000, as_frame=True), 5),
    "200 queries on 1e6 rows": (partial(serve, 10**6), 5),
    "fit and first query on 1e6 rows": (partial(serve, 10**6, first=True), 3),
    "fit 1e6 by 10": (partial(fitting, 10**6, 10, [0]), 1),
    "fit 10 modifiers": (partial(fitting, 10_000, 10, None), 1),
    "confidence_bounds": (partial(bootstrap, False), 1),
    "average with a level": (partial(bootstrap, True), 1),
    "fit 2,000 by 500": (partial(fitting, 2000, 500, None), 1),
}
# The release does not finish this in minutes, so it is set beside the release's time for another.
STAND_INS = {"fit 2,000 by 500": "fit 10 modifiers"}


def work_here(name: str) -> None:
    """Set the work up, and then run it once for each line that comes in."""
    cb.set_progress(False)
    warnings.simplefilter("ignore", cb.CateboundsWarning)
    call = WORK[name][0]()
    print("ready", flush=True)
    for _ in sys.stdin:
        seconds, result = timed(call, 1)
        ends = [result.lower[:100], result.upper[:100]] if isinstance(result, cb.Bounds) else []
        print(json.dumps([seconds, np.ravel(ends).tolist()]), flush=True)


def start(python: str, name: str) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    worker = subprocess.Popen([python, __file__, "--here", name], **pipes)
    worker.stdout.readline()
    return worker


def take_turn(worker: subprocess.Popen) -> tuple[float, list[float]]:
    time.sleep(0.05)  # until the other's threads stop spinning
    print(file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def compare(earlier: str, name: str) -> None:
    """Alternate the two, as a shared machine's speed drifts. The median pair counts."""
    other = STAND_INS.get(name, name)
    with start(sys.executable, name) as new, start(earlier, other) as old:
        turns = [(take_turn(new), take_turn(old)) for _ in range(WORK[name][1])]
    turns.sort(key=lambda pair: pair[0][0] / pair[1][0])
    (ours, answer), (theirs, expected) = turns[len(turns) // 2]
    np.testing.assert_allclose(answer, expected, rtol=0, atol=1e-9)
    row(name, ours, "the release" if other == name else f"the release's {other}", theirs)


if __name__ == "__main__":
    if sys.argv[1] == "--here":
        work_here(sys.argv[2])
    else:
        start_table()
        for chosen in sys.argv[2:] or WORK:
            compare(sys.argv[1], chosen)
