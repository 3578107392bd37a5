"""Data, timing and agreement checks for the speed benchmarks."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

import catebounds as cb


def clusters(random: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Draw from 12 clusters. The largest has 40% of the points, and is the tightest."""
    centres = np.random.default_rng(5).uniform(-2, 2, (12, shape[1]))
    shares = 0.6 ** np.arange(12)
    which = random.choice(12, shape[0], p=shares / shares.sum())
    return centres[which] + np.geomspace(0.02, 0.4, 12)[which, None] * random.normal(size=shape)


LAYOUTS = {
    "even": lambda random, shape: random.uniform(-2, 2, shape),
    "skewed": lambda random, shape: random.lognormal(0, 0.7, shape) - 2,
    "clustered": clusters,
}


@dataclass(frozen=True)
class Workload:
    """Rows and queries from one of the layouts: by default, uniform on [-2, 2] in each column."""

    x: np.ndarray
    t: np.ndarray
    y: np.ndarray
    e: np.ndarray
    at: np.ndarray

    @classmethod
    def of(cls, rows: int, queries: int, columns: int, layout: str = "even") -> "Workload":
        random = np.random.default_rng(0)
        x = LAYOUTS[layout](random, (rows, columns))
        e = 1 / (1 + np.exp(-0.75 * x[:, 0] - 0.5))
        t = random.random(rows) < e
        y = np.sin(2 * x[:, 0]) + t * x[:, 0] + random.normal(size=rows)
        return cls(x, t, y, e, LAYOUTS[layout](random, (queries, columns)))

    def one_arm(self, **options: Any) -> cb.Bounds:
        """Bound a mean outcome, taking all rows as one arm."""
        return cb.outcome_bounds(self.x, outcome=self.y, propensity=self.e, at=self.at, **options)

    def effect(self, **options: Any) -> cb.Bounds:
        rows = {"treatment": self.t, "outcome": self.y, "propensity": self.e}
        return cb.cate_bounds(self.x, at=self.at, **rows, **options)

    def check(self, bounds: cb.Bounds, expected: Any) -> None:
        """Stop unless the first bounds match (lower, upper) to 1e-9 of the outcome's range."""
        for ours, theirs in zip((bounds.lower, bounds.upper), expected, strict=True):
            error = np.abs(ours[: len(theirs)].ravel() - theirs.ravel()).max() / np.ptp(self.y)
            if not error <= 1e-9:
                raise SystemExit(f"The results differ by {error:.1e} of the outcome's range.")


def timed(
    call: Callable[[], Any], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> tuple[float, Any]:
    """Give the best time in seconds, and the result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = call()
        times.append(clock() - start)
    return min(times), result


def start_table() -> None:
    cb.set_progress(False)
    cb.show_versions()
    print("\n| Work | Time | Against | Ratio |\n|---|---|---|---|")


def row(work: str, seconds: float, against: str, theirs: float) -> None:
    ratio = theirs / seconds
    shown = f"{ratio:,.0f}" if ratio > 20 else f"{ratio:.2f}"
    print(f"| {work} | {seconds:.3g} s | {against}: {theirs:.3g} s | {shown}x |", flush=True)


def interrupted(call: Callable[[], Any], after: float) -> float:
    """Press Ctrl-C so many seconds into a call, and give the seconds that it takes to stop."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts without it
    timer = threading.Timer(after, signal.raise_signal, [signal.SIGINT])
    due = time.perf_counter() + after
    timer.start()
    try:
        call()
    except KeyboardInterrupt:
        return time.perf_counter() - due
    timer.cancel()
    raise SystemExit("The call ended before it could be interrupted.")


@contextmanager
def forced(variable: str, value: str) -> Iterator[None]:
    os.environ[variable] = value
    try:
        yield
    finally:
        del os.environ[variable]
