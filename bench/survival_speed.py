"""SurvivalCATE's fit beside a binary outcome's, and its curves beside tuned NumPy."""

import argparse
import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import catebounds as cb
from catebounds._inference.smoother import BLOCKS
from catebounds._inference.solve import band_tail
from studies import head, row
from survival_study import HORIZON, Design

TIMES, GAMMAS = np.linspace(0.05, HORIZON, 100), np.linspace(1.1, 3, 10)
BANDED = (1, 5, 10)  # as in the package, a band's quantile is found at three of the Gammas
STRIP = 1000  # rows at once, which keeps the work in the cache


def seconds(work: Callable[[], Any], clock: Callable[[], float], repeats: int) -> float:
    best = np.inf
    for _ in range(repeats):
        start = clock()
        work()
        best = min(best, clock() - start)
    return best


def follow(fit: Any, arm: int, rows: np.ndarray, is_own: bool) -> tuple[np.ndarray, Any]:
    """Give the rows' predicted risk m at each time, and for the arm's own rows Z - m."""
    hazards, (_, steps, shares) = fit.hazards[arm], fit.grid.moments(TIMES)

    def odds(hazard: Any) -> np.ndarray:
        knots = np.arange(hazard.relative.shape[1])
        basis = np.maximum(1 - np.abs(hazard.place[:, None] - knots), 0)
        return (hazard.baseline[:, None] * basis) @ hazard.relative[rows].T

    def before_each_step(factors: np.ndarray) -> np.ndarray:
        products = np.ones((len(factors) + 1, len(rows)))
        for k, factor in enumerate(factors):  # np.cumprod is slower along this axis
            np.multiply(products[k], factor, out=products[k + 1])
        return products

    s = before_each_step(1 / (1 + odds(hazards.causes[0])))
    survival = s[steps] + shares[:, None] * (s[steps + 1] - s[steps])
    if not is_own:
        return 1 - survival, None
    last, is_censored = fit.grid.last[rows], fit.follow_up.cause[rows] == 0
    weight = before_each_step(1 + odds(hazards.censoring))
    weight *= np.arange(len(weight))[:, None] <= last
    moved = weight[:-1] - weight[1:]
    moved[last[~is_censored & (last < len(moved))], ~is_censored & (last < len(moved))] = 0
    moved /= s[1:]
    modelled = np.zeros_like(s)
    for k, more in enumerate(moved):
        np.add(modelled[k], more, out=modelled[k + 1])
    is_free = is_censored | (fit.follow_up.time[rows] > TIMES[:, None])
    return 1 - survival, survival * (1 - modelled[steps]) - weight[steps] * is_free


def numpy_curves(fit: Any, level: float | None) -> tuple[np.ndarray, Any]:
    """Give each end of the difference in survival, and with a level its errors and the band."""
    tilts, n = np.r_[1, 1 / GAMMAS, GAMMAS], len(fit.study.outcome)
    sums, squares = np.zeros((len(tilts), len(TIMES), BLOCKS)), np.zeros((len(tilts), len(TIMES)))
    totals, (score, other) = np.zeros_like(squares), np.empty((2, len(TIMES), STRIP))
    for arm in (0, 1):
        members = np.flatnonzero(fit.study.treatment == arm)
        for first in range(0, len(members), STRIP):
            rows = members[first : first + STRIP]
            (m, error), (unseen, _) = (
                follow(fit, arm, rows, True),
                follow(fit, 1 - arm, rows, False),
            )
            weighted = error * (1 / fit.propensity[rows, arm] - 1)
            z, a, b = m + error, score[:, : len(rows)], other[:, : len(rows)]
            for k, g in enumerate(tilts ** (1 - 2 * arm)):
                # The own arm's risk at g, less the other's at 1 / g, which is a bent line in it.
                np.multiply(m > 1 / (1 + g), 1 / g - g, out=a)
                a += g
                a *= weighted
                a += z
                np.multiply(unseen, g, out=b)
                b += 1 - g
                a -= (np.maximum if g > 1 else np.minimum)(unseen * (1 / g), b, out=b)
                totals[k] += (1 - 2 * arm) * a.sum(axis=1)
                if level is None:
                    continue
                squares[k] += np.einsum("ij,ij->i", a, a)
                is_banded = k in BANDED or k - len(GAMMAS) in BANDED
                for start in range(0, len(rows) * is_banded, BLOCKS):
                    part = a[:, start : start + BLOCKS]
                    block = sums[k, :, : part.shape[1]]
                    (np.subtract if arm else np.add)(block, part, out=block)
    means = totals / n
    if level is not None:
        sums -= sums.mean(axis=2, keepdims=True)
        for g in BANDED:
            band_tail(np.vstack([-sums[g], sums[g + len(GAMMAS)]]), level, 0)
    return means, np.sqrt(np.maximum(squares / n - means**2, 0) / n)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--threads", type=int, default=None)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cpu", action="store_true", help="compare CPU times, on a busy machine")
    arguments = parser.parse_args()
    timing = (time.process_time if arguments.cpu else time.perf_counter, arguments.repeats)

    x, roles = Design(rows=arguments.rows).draw(0)
    x = np.hstack([x, np.random.default_rng(1).uniform(-1, 1, (len(x), 17))])
    study = cb.SurvivalCATE(horizon=HORIZON, n_threads=arguments.threads)
    binary, outcome = cb.SharpCATE(n_threads=arguments.threads), roles["time"] > HORIZON / 2
    fits = (
        seconds(lambda: study.fit(x, **roles), *timing),
        seconds(lambda: binary.fit(x, treatment=roles["treatment"], outcome=outcome), *timing),
    )
    head("Fit", "Censored, s", "Binary, s", "Times as long")
    row(f"{len(x):,} by 20", *(f"{s:.2f}" for s in fits), f"{fits[0] / fits[1]:.1f}")

    means, errors = numpy_curves(study._fit(), 0.95)
    found = study.curves(TIMES, gamma=GAMMAS).to_frame(errors=True)
    np.testing.assert_allclose(found["point_upper"], means[11:].T.ravel(), atol=1e-9)
    np.testing.assert_allclose(found["se_upper"], errors[11:].T.ravel(), rtol=0.05)
    head("100 times, ten Gammas", "catebounds, s", "NumPy, s", "Times as fast", "Peak, MB")
    for name, level in (("Bounds", None), ("With bands", 0.95)):
        ours = seconds(lambda v=level: study.curves(TIMES, gamma=GAMMAS, level=v), *timing)
        theirs = seconds(lambda v=level: numpy_curves(study._fit(), v), *timing)
        tracemalloc.start()
        study.curves(TIMES, gamma=GAMMAS, level=level)
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        row(name, f"{ours:.3f}", f"{theirs:.2f}", f"{theirs / ours:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    main()
