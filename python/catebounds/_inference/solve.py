"""The way from scores to bounds. Averages, curves, gains, slopes and rankings all take it."""

from collections.abc import Sequence

import numpy as np

from catebounds._inference.bands import band_tails
from catebounds._inference.estimand import Estimand
from catebounds._inference.evidence import EVERYONE, Ends, Points, gather
from catebounds._inference.intervals import conclude
from catebounds._inference.view import View
from catebounds._results.solution import Solution, across_gammas, across_points, nested
from catebounds._runtime.execution import Execution
from catebounds._types import Floats

_MAX_SCORES = 40_000_000  # held at once; more Gammas than fit take a second pass


def solve(
    view: View,
    estimands: Sequence[Estimand],
    gammas: list[float],
    level: float | None,
    execution: Execution,
    points: Points = EVERYONE,
    simultaneous: bool = False,
    nests: bool = True,
) -> Solution:
    """Give nested bounds with a row for each estimand and, within that, for each point.

    With a level they are confidence bounds, and if `simultaneous` one band over all those rows.
    Without `nests`, each Gamma's bounds are what it would have alone.
    """
    tails = None
    if level is not None:
        view.sampling.count_clusters()
        tails = np.full(len(gammas), (1 - level) / 2)
        if simultaneous and len(estimands) * len(points.x) > 1:
            tails = band_tails(view, estimands, points, gammas, level, execution.quiet())

    if len(estimands) == len(gammas) == 1:  # a single query cannot afford the steps below
        ends = Ends.of(gammas)
        evidence = gather(view, estimands[0], points, ends, tails is not None, execution)
        return conclude(evidence, view, estimands[0], ends, tails)

    step = max(1, _MAX_SCORES // (6 * max(len(view.rows), len(points.x))))
    total, solutions = len(estimands) * len(gammas), []
    for e, estimand in enumerate(estimands):
        parts = []
        for k in range(0, len(gammas), step):
            some = slice(k, k + step)
            part = execution.part((e * len(gammas) + k) / total, len(gammas[some]) / total)
            ends = Ends.of(gammas[some])
            evidence = gather(view, estimand, points, ends, tails is not None, part)
            parts.append(
                conclude(evidence, view, estimand, ends, None if tails is None else tails[some])
            )
        solutions.append(across_gammas(parts))
    solution = across_points(solutions)
    return nested(solution, gammas) if nests else solution


def solve_side(
    view: View,
    estimand: Estimand,
    gammas: list[float],
    level: float,
    execution: Execution,
    points: Points,
    side: int,
) -> Floats:
    """Give only the lower confidence bounds, or with a `side` of 1 the upper, at half the cost."""
    step, parts = max(1, _MAX_SCORES // (3 * max(len(view.rows), len(points.x)))), []
    for k in range(0, len(gammas), step):
        ends = Ends.of(some := gammas[k : k + step], side)
        evidence = gather(view, estimand, points, ends, True, execution)
        found = conclude(evidence, view, estimand, ends, np.full(len(some), (1 - level) / 2))
        parts.append(found.upper if side > 0 else found.lower)
    return np.hstack(parts)
