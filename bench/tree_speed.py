"""Times the exact tree search beside NumPy, and checks that they agree.

Usage: python bench/tree_speed.py
"""

from functools import partial

import numpy as np

import catebounds as cb
from catebounds._analyses.rules.search import search_seconds
from workloads import row, start_table, timed


def problem(size: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(0)
    x = random.normal(size=(size, 10))
    gain = np.where(x[:, 0] > 0.3, x[:, 1], -x[:, 2] - 0.4) + 2 * random.normal(size=size)
    return x, np.column_stack([np.zeros(size), gain])


def numpy_reward(x: np.ndarray, gain: np.ndarray) -> float:
    """Give the best reward at depth 2, for two actions and no ties.

    Each root split rescans the presorted columns. One cumulative sum serves both of its sides.
    """
    order = np.argsort(x.T, axis=1)
    places, whole = np.argsort(order, axis=1), np.cumsum(gain[order], axis=1)
    columns, sums, best = np.arange(len(order)), np.empty_like(whole), 0.0

    def best_split() -> float:
        total = sums[0, -1]
        return max(sums.max(), total - sums.min(), total, 0)

    for root in order:
        left = np.zeros_like(whole)
        for i in root:
            left[columns, places[:, i]] = gain[i]
            np.cumsum(left, axis=1, out=sums)
            value = best_split()
            np.subtract(whole, sums, out=sums)
            best = max(best, value + best_split())
    return best


def search(size: int, depth: int, repeats: int = 5, **options: int) -> tuple[float, cb.RewardTree]:
    return timed(partial(cb.search_tree, *problem(size), depth=depth, **options), repeats)


if __name__ == "__main__":
    start_table()
    columns, rewards = problem(10_000)
    theirs, expected = timed(partial(numpy_reward, columns, rewards[:, 1]), 1)
    alone, (seconds, tree) = search(10_000, 2, n_threads=1)[0], search(10_000, 2)
    np.testing.assert_allclose(tree.reward, expected, rtol=1e-10)
    row(f"Depth 2, n = 10,000, reward {tree.reward:.3f}", seconds, "NumPy", theirs)
    row("The same on one thread", alone, "NumPy", theirs)
    row("Depth 2, n = 10,000", seconds, "ten times the rows", search(100_000, 2, 3)[0])
    deep, tree = search(5000, 3, 1)
    row("Depth 2, n = 5,000", search(5000, 2)[0], f"depth 3, exact={tree.exact}", deep)
    # A search is refused by these estimates, which should be right to a factor of about three.
    row("Depth 2, n = 10,000, one thread", alone, "estimated", search_seconds(columns, 2, 2, 1))
    row("Depth 3, n = 5,000", deep, "estimated", search_seconds(problem(5000)[0], 2, 3, 0))
