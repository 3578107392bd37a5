"""The two minimisers of the bandwidth search.

Along a line the loss is often rough, and SciPy's bounded Brent search can stop in a local dip. On
120 simulated arms with a weak wave or a uniform kernel, it ended over 0.3% above the grid below in
17, and below it in 2. Its answer also moved with the data's units, by up to 0.7%.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from catebounds._types import Floats

# Differences in loss below this are rounding, and must not steer the search.
_NEGLIGIBLE = 1e-10


def search_line(
    loss: Callable[[float], float], low: float, high: float, step: float, span: int, halvings: int
) -> float:
    """Minimise over [low, high], starting from a grid of `span` steps on each side of zero.

    The grid grows while its best point is at an end, and is then refined around that point. Ties
    go to the larger value.
    """
    cached = cache(loss)

    def best_of(points: list[float]) -> float:
        points = sorted({min(max(point, low), high) for point in points})
        least = min(map(cached, points))
        return max(point for point in points if cached(point) <= least + _NEGLIGIBLE)

    best = best_of([step * k for k in range(-span, span + 1)])
    while (moved := best_of([best - step, best, best + step])) > best or (
        cached(moved) < cached(best) - _NEGLIGIBLE
    ):
        best = moved
    for _ in range(halvings):
        step /= 2
        best = best_of([best - step, best, best + step])
    return best


def descend(
    loss: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    low: Floats,
    high: Floats,
    tolerance: float,
) -> Floats:
    """Minimise within a box, until a step gains under a relative `tolerance`."""
    from scipy.optimize import minimize  # slow to import, and one column never needs it

    method = {"method": "L-BFGS-B", "jac": True, "options": {"ftol": tolerance}}
    return np.asarray(minimize(loss, start, bounds=np.column_stack([low, high]), **method).x)
