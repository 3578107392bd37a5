"""Times the package beside pure NumPy in one run, and checks that they agree.

Usage: python bench/speed.py [direct] [series] [grid] [nearby] [small] [interrupt] [--plot FILE]
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import catebounds as cb
from baseline import CHUNK_PAIRS, NumpyArm, NumpyEffect
from catebounds._runtime import native
from memory import peak_memory
from workloads import Workload, forced, interrupted, row, start_table, timed


def direct() -> None:
    work = Workload.of(50_000, 4_000, 3)
    baseline = NumpyEffect(work.x, work.t, work.y, work.e, 0.5)
    for gammas in ([2.0], np.linspace(1.2, 5, 10).tolist()):
        name = f"n = 50,000, m = 4,000, d = 3, {len(gammas)} Gamma"
        plain, expected = timed(partial(baseline.bounds, work.at, gammas), 2)
        ours = partial(work.effect, gamma=gammas, bandwidth=0.5)
        for simd in reversed(native.INSTRUCTION_SETS):
            with forced("CATEBOUNDS_SIMD", simd):
                seconds, bounds = timed(ours, 9)
            work.check(bounds, expected)
            row(f"{name}, {simd}", seconds, "NumPy", plain)
        searched, expected = timed(partial(baseline.bounds, work.at, gammas, bisect=True), 2)
        work.check(bounds, expected)
        row(f"{name}, {simd}", seconds, "NumPy with bisection", searched)

    ours = partial(work.effect, gamma=2, bandwidth=0.5)
    alone = timed(partial(ours, n_threads=1), 9)[0]
    for threads in range(2, min(native.usable_threads(0), 8) + 1):
        row(f"{threads} threads", timed(partial(ours, n_threads=threads), 9)[0], "1 thread", alone)
    powers, out = -np.linspace(0, 30, CHUNK_PAIRS), np.empty(CHUNK_PAIRS)
    exp = timed(partial(np.exp, powers, out=out), 200)[0] / CHUNK_PAIRS
    row("One pair, 1 thread", alone / (50_000 * 4_000), "np.exp alone", exp)


def series(plot: Path | None) -> None:
    sizes, ours, theirs = [10**4, 10**5, 10**6, 10**7], [], []
    for size in sizes:
        work = Workload.of(size, size, 1)
        seconds, bounds = timed(
            partial(work.one_arm, gamma=2, bandwidth=0.04), 3 if size > 1e6 else 9
        )
        sample = work.at[: 10**8 // size]
        baseline = NumpyArm(work.x, work.y, work.e, 0.04)
        sampled, expected = timed(partial(baseline.bounds, sample, [2.0]), 2)
        work.check(bounds, expected)
        ours.append(seconds)
        theirs.append(sampled * size / len(sample))
        memory = f", {peak_memory(size, 1, 0.04)}"
        against = f"NumPy, scaled from {len(sample):,} queries"
        row(f"d = 1, n = m = {size:,}{memory}", seconds, against, theirs[-1])

    work = Workload.of(10**6, 10**6, 1)
    seconds, bounds = timed(partial(work.effect, gamma=2, bandwidth=0.04))
    baseline = NumpyEffect(work.x, work.t, work.y, work.e, 0.04)
    sampled, expected = timed(partial(baseline.bounds, work.at[:100], [2.0]), 2)
    work.check(bounds, expected)
    row(
        "d = 1, n = m = 1,000,000, two arms",
        seconds,
        "NumPy, scaled from 100 queries",
        sampled * 1e4,
    )

    work = Workload.of(10**6, 1, 10)
    fit = partial(cb.IntervalCATE([0]).fit, work.x, treatment=work.t, outcome=work.y)
    row("Bounds, d = 1, n = m = 1,000,000", ours[2], "`fit` with 10 covariates", timed(fit, 3)[0])
    if plot is not None:
        draw_scaling(sizes, ours, theirs, plot)


def draw_scaling(sizes: list[int], ours: list[float], theirs: list[float], path: Path) -> None:
    from matplotlib import pyplot

    figure, ax = pyplot.subplots(figsize=(6, 3.8), layout="constrained")
    ax.loglog(sizes, theirs, "o--", color="#E69F00", label="NumPy, scaled from a sample of queries")
    ax.loglog(sizes, ours, "o-", color="#0072B2", label="catebounds")
    ax.set(xlabel="Rows, and queries", ylabel="Seconds", title="One Gaussian modifier")
    ax.grid(color="#EEEEEE")
    ax.legend()
    figure.savefig(path, dpi=110)


def grid() -> None:
    for columns, bandwidth in [(2, 0.1), (3, 0.25)]:
        times = []
        for size in (10**5, 10**6):
            work = Workload.of(size, size, columns)
            ours = partial(work.one_arm, gamma=2, bandwidth=bandwidth)
            seconds, bounds = timed(ours, 1 if columns * size > 2e6 else 3)
            sample = work.at[: 10**8 // size]
            baseline = NumpyArm(work.x, work.y, work.e, bandwidth)
            sampled, expected = timed(partial(baseline.bounds, sample, [2.0]), 2)
            work.check(bounds, expected)
            times.append(seconds)
            memory = peak_memory(size, columns, bandwidth)
            against = f"NumPy, scaled from {len(sample):,} queries"
            row(
                f"d = {columns}, n = m = {size:,}, {memory}",
                seconds,
                against,
                sampled * size / len(sample),
            )
        row(f"d = {columns}, n = m = 100,000", times[0], "ten times the size", times[1])


def nearby() -> None:
    cases = [
        ("gaussian", 2),
        ("uniform", 1),
        ("uniform", 2),
        ("epanechnikov", 1),
        ("epanechnikov", 2),
    ]
    for kernel, columns in cases:
        work = Workload.of(200_000, 200_000, columns)
        ours = partial(work.one_arm, gamma=2, bandwidth=0.1, kernel=kernel)
        seconds, bounds = timed(ours, 3)
        with forced("CATEBOUNDS_PATH", "direct"):
            theirs, expected = timed(ours, 1)
        work.check(bounds, (expected.lower, expected.upper))
        row(f"{kernel}, d = {columns}, n = m = 200,000", seconds, "our direct path", theirs)


def small() -> None:
    work = Workload.of(2000, 1, 1)
    model = cb.IntervalCATE(bandwidth=0.2).fit(
        work.x, treatment=work.t, outcome=work.y, propensity=work.e
    )
    baseline = NumpyEffect(work.x, work.t, work.y, work.e, 0.2)
    ours = timed(lambda: [model.bounds(work.at, gamma=2.0) for _ in range(1000)], 9)
    theirs = timed(lambda: [baseline.bounds(work.at, [2.0]) for _ in range(1000)], 9)
    work.check(ours[1][0], theirs[1][0])
    row("One query, fitted model, n = 2,000", ours[0] / 1000, "NumPy, presorted", theirs[0] / 1000)


def interrupt() -> None:
    for size, columns, bandwidth in [(10**6, 4, 0.5), (10**7, 1, 0.04)]:
        call = partial(Workload.of(size, size, columns).effect, gamma=2, bandwidth=bandwidth)
        slowest = max(interrupted(call, after) for after in np.linspace(0.1, 4, 14))
        row(f"Ctrl-C, slowest of 14, d = {columns}, n = m = {size:,}", slowest, "the limit", 0.2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="by default, all")
    parser.add_argument("--plot", type=Path, help="where to save the scaling plot")
    arguments = parser.parse_args()
    parts = {"direct": direct, "series": partial(series, arguments.plot), "grid": grid}
    parts |= {"nearby": nearby, "small": small, "interrupt": interrupt}
    start_table()
    for part in arguments.parts or parts:
        parts[part]()
