"""Times the default `fit` beside five folds of default LightGBM, and gives both sides' errors.

LightGBM learns the propensity and each arm's mean, which is less than `fit` does. With --scale,
this instead gives the time and peak memory of a fit and an average on very many rows. With
--shapes, it times many levels and many columns.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from scipy.special import expit

import catebounds as cb
from studies import head, row

SIZES = [(2000, 6), (5000, 50), (100_000, 20)]
LEVELS = [(5000, 10), (5000, 1000), (100_000, 10), (100_000, 1000), (100_000, 10_000)]
THREADS = 2

# Each design gives the log-odds of treatment, and the mean outcome without it.
Truth = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


def smooth(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    product = x[:, 2] * x[:, 3]
    return 0.6 * x[:, 0] - 0.4 * x[:, 1] + 0.4 * product, x[:, 0] + np.sin(2 * x[:, 1]) + product


def rough(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give corners, which suit trees and make the automatic learner grow its own."""
    corner = (x[:, :3] > -0.5).all(axis=1)
    return 1.5 * corner - 0.5, 2.0 * corner + (x[:, 3] > 0) * (x[:, 4] > 0.5)


def draw(truth: Truth, n: int, columns: int, seed: int) -> tuple[dict, np.ndarray]:
    """Give the arguments of `fit`, and each row's true propensity and means. The effect is 1."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(n, columns))
    log_odds, control = truth(x)
    t, effect = random.random(n) < expit(log_odds), 1 + 0.5 * x[:, 0]
    rows = {"X": x, "treatment": t, "outcome": control + t * effect + random.normal(size=n)}
    return rows, np.array([expit(log_odds), control, control + effect])


def ours(rows: dict) -> np.ndarray:
    model = cb.SharpCATE(n_threads=THREADS).fit(**rows)
    return np.array([model.propensity_, *(arm.mean for arm in model._fit().models)])


def lightgbm(rows: dict) -> np.ndarray:
    from lightgbm import LGBMClassifier, LGBMRegressor

    x, t, y = rows.values()
    settings, found = {"n_jobs": THREADS, "verbose": -1}, np.empty((3, len(t)))
    for fold in range(5):
        test = np.arange(len(t)) % 5 == fold
        model = LGBMClassifier(**settings).fit(x[~test], t[~test])
        found[0, test] = model.predict_proba(x[test])[:, 1]
        for arm in (0, 1):
            own = ~test & (t == arm)
            found[1 + arm, test] = LGBMRegressor(**settings).fit(x[own], y[own]).predict(x[test])
    return found


def measure(fit: Callable[[dict], np.ndarray], rows: dict, truth: np.ndarray) -> list[float]:
    """Give the seconds, the CPU seconds, and the errors of the propensity, means and effect."""
    start = np.array([time.perf_counter(), time.process_time()])
    found = fit(rows)
    seconds = np.array([time.perf_counter(), time.process_time()]) - start
    (chance, control, treated), t, y = found, rows["treatment"], rows["outcome"]
    scores = treated - control + np.where(t, (y - treated) / chance, (control - y) / (1 - chance))
    squares = (found - truth) ** 2
    return [*seconds, squares[0].mean(), squares[1:].mean(), (scores.mean() - 1) ** 2]


def compare(runs: int) -> None:
    errors = ["RMSE of the propensity", "Of the means", "Of the effect"]
    head("Design", "Size", "Learner", "Seconds", "CPU seconds", *errors)
    for fit in (ours, lightgbm):  # loads the libraries
        fit(draw(smooth, 300, 6, 0)[0])
    for truth in (smooth, rough):
        for size in SIZES:
            for name, fit in {"catebounds": ours, "LightGBM": lightgbm}.items():
                found = np.array([measure(fit, *draw(truth, *size, seed)) for seed in range(runs)])
                cells = [*np.median(found[:, :2], axis=0), *np.sqrt(found[:, 2:].mean(axis=0))]
                row(truth.__name__, "{:,} by {}".format(*size), name, *(f"{c:.3f}" for c in cells))


def shapes(runs: int) -> None:
    """Time a category of more and more levels, and a wide study beside a long one."""
    import pandas as pd

    def seconds(rows: dict) -> float:
        start = time.process_time()
        cb.SharpCATE(n_threads=1).fit(**rows)
        return time.process_time() - start

    def with_category(n: int, levels: int, seed: int) -> dict:
        rows, random = draw(smooth, n, 6, seed)[0], np.random.default_rng(seed)
        code = random.integers(0, levels, n)
        rows["X"] = pd.DataFrame(rows["X"]).add_prefix("x").assign(shop=pd.Categorical(code))
        return rows | {"outcome": rows["outcome"] + 0.3 * random.normal(size=levels)[code]}

    head("Study", "CPU seconds", "Slowest run")
    seconds(draw(smooth, 300, 6, 0)[0])
    studies = {
        f"{n:,} rows, {levels:,} levels": partial(with_category, n, levels) for n, levels in LEVELS
    }
    for n, columns in [(100, 1000), (100_000, 20)]:
        studies[f"{n:,} by {columns:,}"] = lambda seed, size=(n, columns): draw(
            smooth, *size, seed
        )[0]
    for name, study in studies.items():
        found = [seconds(study(seed)) for seed in range(runs)]
        row(name, f"{np.median(found):.3f}", f"{max(found):.3f}")


def at_scale(n: int, threads: int) -> list[str]:
    import resource

    rows = draw(smooth, n, 20, 0)[0]
    size, start, cpu = (
        sum(a.nbytes for a in rows.values()),
        time.perf_counter(),
        time.process_time(),
    )
    cb.SharpCATE(n_threads=threads).fit(**rows).average_bounds(gamma=2, level=0.95)
    seconds = [time.perf_counter() - start, time.process_time() - cpu]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # in Linux's units
    return [f"{value:.2f}" for value in (*seconds, peak / 1e9, peak / size)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--scale", action="store_true")
    parser.add_argument("--shapes", action="store_true")
    parser.add_argument("--threads", type=int, default=THREADS)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    THREADS = arguments.threads
    if arguments.shapes:
        shapes(arguments.runs)
    elif not arguments.scale:
        compare(arguments.runs)
    else:
        head("Rows", "Seconds", "CPU seconds", "Peak GB, with the data", "Over the data's size")
        for n in (1_000_000, 10_000_000):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # each has its own peak
                row(f"{n:,}", *pool.submit(at_scale, n, THREADS).result())
