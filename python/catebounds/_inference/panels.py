"""Interpolates a smooth function between Chebyshev nodes, where the points are many."""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from catebounds._runtime.execution import single_threaded_blas
from catebounds._runtime.types import Floats, Ints

# By the number of modifiers: the nodes along a panel's side, and its longest side in bandwidths.
_SHAPES = {1: (16, 1.5), 2: (16, 2.0), 3: (16, 2.0)}
_POINTS_PER_NODE = 2  # with fewer, the points themselves are evaluated
_NUMBERS_AT_ONCE = 1_000_000


def interpolated(
    evaluate: Callable[[Floats], Floats],
    allowed: Callable[[Floats], Floats],
    at: Floats,
    bandwidth: Floats,
) -> Floats:
    """Give `evaluate(at)`, which has a row per point, at the cost of fewer points.

    `allowed` gives each column's greatest error, from its values at a panel's nodes. The last two
    coefficients along each axis estimate the error, and a panel that fails is halved.
    """
    dims = at.shape[1]
    count, side = _SHAPES[dims]
    nodes, to_coefficients = _nodes(count, dims)
    waiting, out = [np.arange(len(at))], None
    while waiting:
        panels, plain = [], []
        while waiting:
            points = waiting.pop()
            low, high = (x := at[points]).min(axis=0), x.max(axis=0)
            # Far from zero, a node's own rounding would be a visible share of the panel.
            is_flat = (high - low <= 1e-6 * np.maximum(-low, high)).any()
            if len(points) < _POINTS_PER_NODE * len(nodes) or is_flat:
                plain.append(points)
            elif (high - low > side * bandwidth).any():
                waiting += _halves(at, points, bandwidth)
            else:
                panels.append((points, (low + high) / 2, (high - low) / 2))
        rest = np.concatenate([np.empty(0, np.int64), *plain])
        found = evaluate(np.vstack([*(mid + half * nodes for _, mid, half in panels), at[rest]]))
        out = np.empty((len(at), found.shape[1])) if out is None else out
        out[rest] = found[len(panels) * len(nodes) :]
        with single_threaded_blas():
            for k, (points, middle, half) in enumerate(panels):
                values = found[k * len(nodes) : (k + 1) * len(nodes)]
                # Constants are taken out, so that they come back exactly.
                series = (values - values[0]).reshape(*[count] * dims, -1)
                for axis in range(dims):
                    series = np.moveaxis(np.tensordot(to_coefficients, series, (1, axis)), 0, axis)
                tails = (np.abs(series.take([-2, -1], axis)) for axis in range(dims))
                error = sum(tail.reshape(-1, values.shape[1]).sum(axis=0) for tail in tails)
                if (error <= allowed(values)).all():
                    series[(0,) * dims] += values[0]
                    _sum_series(series, (at[points] - middle) / half, points, out)
                else:
                    waiting += _halves(at, points, bandwidth)
    assert out is not None
    return out


@cache
def _nodes(count: int, dims: int) -> tuple[Floats, Floats]:
    """Give a grid of nodes, and what turns values along one axis into coefficients."""
    line = chebyshev.chebpts1(count)
    to_coefficients = chebyshev.chebvander(line, count - 1).T * (2 / count)
    to_coefficients[0] /= 2
    grid = np.stack(np.meshgrid(*[line] * dims, indexing="ij"), axis=-1)
    return grid.reshape(-1, dims), np.asarray(to_coefficients, float)


def _halves(at: Floats, points: Ints, bandwidth: Floats) -> list[Ints]:
    x = at[points]
    column = x[:, np.argmax(np.ptp(x, axis=0) / bandwidth)]
    is_low = column < (column.min() + column.max()) / 2
    return [points[is_low], points[~is_low]]


def _sum_series(series: Floats, x: Floats, points: Ints, out: Floats) -> None:
    count = len(series)
    step = max(1, _NUMBERS_AT_ONCE // max(series[0].size, count))
    for first in range(0, len(x), step):
        terms = chebyshev.chebvander(x[first : first + step].T, count - 1)
        values = terms[0] @ series.reshape(count, -1)
        for later in terms[1:]:
            values = (later[:, None] @ values.reshape(len(later), count, -1))[:, 0]
        out[points[first : first + step]] = values
