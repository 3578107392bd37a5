"""Times compact kernels in one column, the Gaussian in three, and Ctrl-C, on even and uneven data.

Usage: python bench/kernel_speed.py [compact] [cube] [large] [interrupt] [--threads N] [--cpu]

Every timed answer is checked against NumPy at a sample of the queries, and NumPy's time for that
sample is scaled up. `large` is `cube` with a million rows and queries as well.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import catebounds as cb
from baseline import NumpyArm, NumpyWindows
from speed import interrupt
from workloads import LAYOUTS, Workload, row, start_table, timed

Timer = Callable[..., tuple[float, Any]]


def beside_numpy(
    timer: Timer, work: Workload, baseline: Any, sampled: int, repeats: int, **options: Any
) -> tuple[float, float]:
    """Give our time and NumPy's, once the answers agree."""
    ours, bounds = timer(partial(work.one_arm, gamma=2, **options), repeats)
    theirs, expected = timer(partial(baseline.bounds, work.at[:sampled], [2.0]), 1)
    work.check(bounds, expected)
    return ours, theirs * len(work.at) / sampled


def compact(timer: Timer, **options: Any) -> None:
    for layout in LAYOUTS:
        small, work = (Workload.of(size, size, 1, layout) for size in (10**5, 10**6))
        call = partial(Workload.one_arm, gamma=2, bandwidth=0.1, **options)
        gaussian = timer(partial(call, work), 3)[0]
        for kernel in ("uniform", "epanechnikov"):
            name = f"{kernel}, {layout}, d = 1, n = m = 1,000,000"
            baseline = NumpyWindows(work.x, work.y, work.e, 0.1, kernel)
            asked = {"bandwidth": 0.1, "kernel": kernel, **options}
            ours, theirs = beside_numpy(timer, work, baseline, 200, 3, **asked)
            row(name, ours, "NumPy, scaled from 200 queries", theirs)
            row(name, ours, "the Gaussian", gaussian)
            tenth = timer(partial(call, small, kernel=kernel), 3)[0]
            row("A tenth of that size", tenth, "the whole", ours)


def cube(timer: Timer, sizes: list[int], **options: Any) -> None:
    for layout in LAYOUTS:
        times = []
        for size in sizes:
            work, sampled = Workload.of(size, size, 3, layout), 5 * 10**7 // size
            baseline = NumpyArm(work.x, work.y, work.e, 0.25)
            asked = {"repeats": 1 if size > 10**5 else 2, "bandwidth": 0.25, **options}
            ours, theirs = beside_numpy(timer, work, baseline, sampled, **asked)
            name = f"gaussian, {layout}, d = 3, n = m = {size:,}"
            row(name, ours, f"NumPy, scaled from {sampled} queries", theirs)
            times.append(ours)
        if len(times) == 2:
            row("A tenth of that size", times[0], "the whole", times[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["compact", "large", "interrupt"])
    parser.add_argument("--threads", type=int, help="by default, all")
    parser.add_argument("--cpu", action="store_true", help="count CPU time, on a busy machine")
    arguments = parser.parse_args()
    timer = partial(timed, clock=time.process_time if arguments.cpu else time.perf_counter)
    parts = {
        "compact": partial(compact, timer, n_threads=arguments.threads),
        "cube": partial(cube, timer, [10**5], n_threads=arguments.threads),
        "large": partial(cube, timer, [10**5, 10**6], n_threads=arguments.threads),
        "interrupt": interrupt,
    }
    warnings.simplefilter("ignore", cb.EmptyWindowWarning)
    start_table()
    for part in arguments.parts:
        parts[part]()
