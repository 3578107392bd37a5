"""Bounds on an average effect under many pairs of a Gamma and an outcome share."""

import numpy as np

from catebounds._analyses.breakdown import BreakdownSearch
from catebounds._inference.effects import SharpFit
from catebounds._inference.estimands import Contrast
from catebounds._inference.solve import solve
from catebounds._outcomes.sensitivity import Sensitivity
from catebounds._results.benchmarks import Surface
from catebounds._results.flags import Flag
from catebounds._results.solution import Solution, across_points, flags_of
from catebounds._runtime.execution import Execution
from catebounds._runtime.native import MAX_GAMMA
from catebounds._runtime.types import Floats

_GAMMAS, _SHARES = 25, 21  # along the sides of a contour plot
_USUAL_GAMMA = 100  # an edge beyond this would squeeze all else into a corner
_ROOM = 1.25  # beyond the last landmark
_FEWEST = (1.5, 0.1)  # the axes reach at least this far


def bound_each(
    fit: SharpFit,
    contrast: Contrast,
    gammas: Floats,
    shares: Floats,
    level: float | None,
    *,
    execution: Execution,
) -> Solution:
    """Give a row of bounds for each pair."""
    parts = []
    for k, (gamma, share) in enumerate(zip(gammas.tolist(), shares.tolist(), strict=True)):
        execution.report(k / len(gammas))
        view = fit.whole.assuming(Sensitivity(outcome_share=share))
        parts.append(solve(view, [contrast], [gamma], level, execution.quiet()))
    found = across_points(parts)
    return found._replace(flags=flags_of(found) & ~np.uint16(Flag.STUCK))  # as Gamma = 1 may be


def sensitivity_surface(
    fit: SharpFit,
    contrast: Contrast,
    level: float | None,
    landmarks: tuple[Floats, Floats],
    execution: Execution,
) -> Surface:
    """Bound the effect on a grid that takes in these Gammas and shares, and its breakdown."""
    most = min(_ROOM * np.max(np.r_[landmarks[1], fit.outcome_share % 1, _FEWEST[1]]), 1)
    most = most if len(landmarks[1]) else 1.0

    def bounder(share: float, _: Floats, gammas: list[float], part: Execution) -> Solution:
        view = fit.whole.assuming(Sensitivity(outcome_share=share))
        return solve(view, [contrast], gammas, level, part)

    # The edge of the finding should cross the plot, down to a share well below the top.
    edge = BreakdownSearch(bounder, 0.05)(most / 8, np.zeros(1), 0.0, execution).gammas[0]
    last = np.max(np.r_[landmarks[0], _FEWEST[0], edge if edge < _USUAL_GAMMA else 1])
    gammas = np.geomspace(1, min(last**_ROOM, MAX_GAMMA), _GAMMAS)
    shares = most * np.linspace(0, 1, _SHARES) ** 2  # bounds move with the share's square root
    with execution.stage("Contours") as stage:
        found = [
            bounder(share, gammas, gammas.tolist(), stage.part(k / _SHARES, 1 / _SHARES))
            for k, share in enumerate(shares.tolist())
        ]
    # A bound under a larger share holds under a smaller one too.
    lower = np.maximum.accumulate(np.vstack([each.lower for each in found])[::-1])[::-1]
    upper = np.minimum.accumulate(np.vstack([each.upper for each in found])[::-1])[::-1]
    label = contrast.label(fit, is_average=True)
    label += f" on {fit.study.outcome_name}" if fit.study.outcome_name else ""
    return Surface(
        gammas, shares, lower, upper, estimate=float(found[0].estimate[0]), label=label, level=level
    )
