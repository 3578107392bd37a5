"""Bounds as plain arrays, before they are labelled."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Bits, Floats, Ints


class Errors(NamedTuple):
    """What confidence bounds were made of. All but `of_estimate` are (m, g)."""

    of_lower: Floats  # standard errors
    of_estimate: Floats
    of_upper: Floats
    point_lower: Floats  # the bounds before sampling error
    point_upper: Floats


class Solution(NamedTuple):
    """`lower` and `upper` are always (m, g)."""

    lower: Floats
    upper: Floats
    estimate: Floats
    local_n: Floats
    errors: Errors | None = None
    flags: Bits | None = None  # see `_results.flags`. None if no point has any.

    def at_rows(self, rows: Ints) -> "Solution":
        """Select points."""
        errors = self.errors and Errors._make(values[rows] for values in self.errors)
        flags = None if self.flags is None else self.flags[rows]
        return Solution._make([*(values[rows] for values in self[:4]), errors, flags])


class Breakdown(NamedTuple):
    """Each point's breakdown Gamma, with what a `Solution` says of the point."""

    gammas: Floats
    local_n: Floats
    flags: Bits | None = None


def across_gammas(parts: Sequence[Solution]) -> Solution:
    """Join solutions at the same points."""
    return _join(parts, 1)


def across_points(parts: Sequence[Solution]) -> Solution:
    """Join solutions for the same Gammas."""
    return _join(parts, 0)


def _join(parts: Sequence[Solution], axis: int) -> Solution:
    if len(parts) == 1:
        return parts[0]
    fields = zip(*((*part[:4], *(part.errors or ())) for part in parts), strict=True)
    joined = [np.concatenate(each, axis) if each[0].ndim > axis else each[0] for each in fields]
    lower, upper, estimate, local_n, *errors = joined
    flags = None
    if any(part.flags is not None for part in parts):
        each = [flags_of(part) for part in parts]
        flags = np.bitwise_or.reduce(each) if axis else np.concatenate(each)
    return Solution(lower, upper, estimate, local_n, Errors(*errors) if errors else None, flags)


def flags_of(found: Solution | Breakdown) -> Bits:
    """Give each point's flags, with zeros if there are none."""
    return np.zeros(len(found.local_n), np.uint16) if found.flags is None else found.flags


def nested(solution: Solution, gammas: list[float]) -> Solution:
    """Undo, in place, any dip that noise gives a bound as Gamma grows. The true one has none."""
    order, pairs = np.argsort(gammas), [(solution.lower, solution.upper)]
    if solution.errors is not None:
        pairs.append((solution.errors.point_lower, solution.errors.point_upper))
    for lower, upper in pairs if len(gammas) > 1 else ():
        lower[:, order] = np.minimum.accumulate(lower[:, order], axis=1)
        upper[:, order] = np.maximum.accumulate(upper[:, order], axis=1)
    return solution


def narrower(first: Solution, second: Solution) -> Solution:
    """Take each end from whichever of two valid solutions has it nearer to their estimate.

    Noise, or a poor model of the spread, can otherwise make a further assumption widen a bound.
    """
    lower, upper = second.lower > first.lower, second.upper < first.upper
    errors = first.errors
    if errors is not None and (other := second.errors) is not None:
        errors = errors._replace(
            of_lower=np.where(lower, other.of_lower, errors.of_lower),
            of_upper=np.where(upper, other.of_upper, errors.of_upper),
            point_lower=np.maximum(errors.point_lower, other.point_lower),
            point_upper=np.minimum(errors.point_upper, other.point_upper),
        )
    return first._replace(
        lower=np.where(lower, second.lower, first.lower),
        upper=np.where(upper, second.upper, first.upper),
        errors=errors,
    )


# Gives a fit's bounds at some queries, for some Gammas.
Bounder = Callable[[Any, Floats, list[float], Execution], Solution]
