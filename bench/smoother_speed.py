"""Times SharpCATE's confidence bounds along one modifier beside NumPy, and checks that they agree.

Usage: python bench/smoother_speed.py
"""

import tracemalloc
from functools import partial

import numpy as np
from scipy.special import ndtri

import catebounds as cb
from workloads import Workload, row, start_table, timed

GAMMA, BANDWIDTH, POINTS = 2.0, 0.2, 1000
REACH = 7  # in bandwidths, beyond which a row weighs under 1e-10
CHUNK = 8192  # rows that stay in the cache


def numpy_bounds(x: np.ndarray, scores: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Give local linear fits of two sorted columns of scores, and local quadratic intervals.

    Only rows within reach are read, once. Every sum is a matrix product with powers of u.
    """
    plain = np.vstack([np.ones(len(x)), scores])
    squared = np.vstack([plain, scores**2])
    gram = np.add.outer(np.arange(3), np.arange(3))
    powers, out = np.empty((9, CHUNK)), np.empty((len(at), 2, 2))
    for q, point in enumerate(at):
        first, last = np.searchsorted(x, point + REACH * BANDWIDTH * np.array([-1, 1]))
        once, twice = np.zeros((5, 3)), np.zeros((9, 5))
        for start in range(first, last, CHUNK):
            rows = slice(start, min(start + CHUNK, last))
            u = (x[rows] - point) / BANDWIDTH
            terms, k = powers[:, : len(u)], np.exp(-0.5 * u * u)
            terms[0] = k
            for p in range(1, 9):
                np.multiply(terms[p - 1], u, out=terms[p])
            once += terms[:5] @ plain[:, rows].T
            twice += terms @ (squared[:, rows] * k).T
        out[q, 0] = np.linalg.solve(once[gram[:2, :2], 0], once[:2, 1:])[0]
        inverse = np.linalg.inv(once[gram, 0])
        shares = np.convolve(inverse[0], inverse[0])
        for side, beta in enumerate((inverse @ once[:3, 1:]).T):
            variance = shares @ twice[:5, 3 + side]
            variance -= 2 * np.convolve(shares, beta) @ twice[:7, 1 + side]
            variance += np.convolve(shares, np.convolve(beta, beta)) @ twice[:, 0]
            out[q, 1, side] = beta[0] + (2 * side - 1) * ndtri(0.975) * np.sqrt(variance)
    return out


def compare(size: int) -> None:
    work = Workload.of(size, POINTS, 1)
    model = cb.SharpCATE([0], bandwidth=BANDWIDTH)
    model.fit(work.x, treatment=work.t, outcome=work.y, propensity=work.e)
    ours = partial(model.confidence_bounds, work.at, gamma=GAMMA)
    tracemalloc.start()
    ours()
    memory = f", {tracemalloc.get_traced_memory()[1] / 1e6:,.0f} MB of arrays"
    tracemalloc.stop()
    # A model keeps what it pooled for a Gamma, so each timed call asks for a new one.
    seconds = min(timed(partial(ours, gamma=gamma), 1)[0] for gamma in np.linspace(2.1, 3, 9))
    again, wide = timed(ours)

    lower, upper = model.scores(gamma=GAMMA)
    order = np.argsort(work.x[:, 0])
    scores = np.array([lower[:, 1] - upper[:, 0], upper[:, 1] - lower[:, 0]])[:, order]
    theirs, expected = timed(partial(numpy_bounds, work.x[order, 0], scores, work.at[:, 0]), 1)
    work.check(model.bounds(work.at, gamma=GAMMA), expected[:, 0].T)
    # The package's intervals also allow for few rows, which widens them a little.
    low, high = expected[:, :, 0].min(axis=1), expected[:, :, 1].max(axis=1)
    np.testing.assert_allclose([wide.lower, wide.upper], [low, high], atol=500 / size)
    row(f"n = {size:,}, {POINTS:,} points{memory}", seconds, "NumPy, given the scores", theirs)
    row("The same question again", again, "NumPy, given the scores", theirs)


if __name__ == "__main__":
    start_table()
    for rows in (10**5, 10**6):
        compare(rows)
