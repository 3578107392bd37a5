"""Small bounded minimisers. SciPy has these, but the NumPy functions must not import it."""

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
    """Minimise within a box by projected BFGS, until steps gain under a relative `tolerance`."""
    point = np.clip(start, low, high)
    value, slope = loss(point)
    inverse = np.eye(len(point)) / (np.abs(slope).max() + _NEGLIGIBLE)
    stalls = 0
    for _ in range(100):
        free = ~(((point <= low) & (slope > 0)) | ((point >= high) & (slope < 0)))
        direction = -(inverse @ (slope * free)) * free
        direction /= max(1.0, np.abs(direction).max())
        for _ in range(8):
            trial = np.clip(point + direction, low, high)
            trial_value, trial_slope = loss(trial)
            if trial_value < value - _NEGLIGIBLE:
                break
            direction /= 3
        else:
            return point
        moved, turned = trial - point, (trial_slope - slope) * free
        if (curvature := moved @ turned) > _NEGLIGIBLE:
            projector = np.eye(len(point)) - np.outer(moved, turned) / curvature
            inverse = projector @ inverse @ projector.T + np.outer(moved, moved) / curvature
        else:
            inverse *= 2
        stalls = stalls + 1 if value - trial_value < tolerance * value else 0
        point, value, slope = trial, trial_value, trial_slope
        if stalls == 3:
            break
    return point
