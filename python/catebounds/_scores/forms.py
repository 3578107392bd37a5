"""The ways in which an arm's outcomes may be standardised, as a location plus a spread times z."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from catebounds._sampling.folds import FOLDS
from catebounds._types import Flags, Floats, Ints

# Cross-fits values on the marked rows, and gives every row's mean, or its log-odds if binary.
CrossFit = Callable[[Floats, Flags, bool], Floats]
# Gives a value at some of the study's rows, so that a form that loses takes no memory.
AtRows = Callable[[Ints], Floats]

# With this share of outcomes at the least or the greatest value, that is a floor or a ceiling.
_MASS_AT_END = 0.05
# As a share of the mean spread. A learnt spread can reach zero, or fall below it.
_LEAST_SPREAD = 0.1
# Rows under this share of the mean spread are quiet.
_QUIET = 0.25
_LEAST_TO_LEARN = 50
# With this share of outcomes at the ends, the spread is mostly a matter of being near one.
_CROWDED_ENDS = 0.2
# A spread or a ranking need only be rough, so a part of a large arm's rows trains it.
_ENOUGH_TO_LEARN = 4000
_LEAST_PART = 10


class Form(NamedTuple):
    """A location and a spread, and an index along which the shape of z may vary."""

    location: Floats | float
    spread: AtRows
    along: Floats


class Arm(NamedTuple):
    """An arm's outcomes and held-out means, with a value for every row of the study."""

    y: Floats
    mean: Floats
    fold: Ints
    own: Ints  # its rows, in an order that depends on their data alone
    sample: Ints  # of those
    cross_fit: CrossFit

    def learn(self, values: Floats, rows: Ints, binary: bool = False) -> Floats:
        """Cross-fit values on enough of these rows."""
        worth = len(rows)
        if binary:  # rare events count for less
            worth = min(worth, 10 * int(min(events := values[rows].sum(), worth - events)))
        marked = np.zeros(len(values), bool)
        marked[rows[:: min(max(worth // _ENOUGH_TO_LEARN, 1), _LEAST_PART)]] = True
        return self.cross_fit(values, marked, binary)


def list_forms(arm: Arm, ends: tuple[float, float]) -> list[Form]:
    """List the forms that may suit an outcome with this range, the usual one first."""
    seen = arm.y[arm.sample]
    usual = float(np.abs(seen - arm.mean[arm.sample]).mean()) or 1.0

    def even(at: Ints) -> Floats:
        return np.full(len(at), usual)

    # Ties stay in one place, where a quantile can find them, only under a fixed location.
    fixed: list[tuple[float, AtRows]] = [(float(np.median(seen)), even)]
    along, at_ends = arm.mean, 0
    for end, sign in zip(ends, (-1, 1), strict=True):
        mass = int(np.count_nonzero(seen == end))
        if mass <= max(_MASS_AT_END * len(seen), 2):
            continue
        at_ends += mass
        fixed.append((end, _distance(arm, end, sign, usual)))
        if min(mass, len(seen) - mass) >= _LEAST_TO_LEARN:
            # Near an end the mean is flat, and these log-odds rank the rows much better.
            log_odds = sign * arm.learn(1.0 * (arm.y == end), arm.own, binary=True)
            along = log_odds if along is arm.mean else along + log_odds
    forms = [Form(arm.mean, even, arm.mean)]
    if at_ends < _CROWDED_ENDS * len(seen):
        learnt, least = _learn_spread(arm, arm.mean, arm.own, usual)
        forms = [Form(arm.mean, _at_least(learnt.take, least), arm.mean)]
        forms += _with_quiet_rows_apart(arm, learnt, least)
    return forms + [Form(*each, along) for each in fixed]


def _learn_spread(arm: Arm, centre: Floats, rows: Ints, usual: float) -> tuple[Floats, float]:
    """Cross-fit the absolute residuals of these rows, and give the least spread to allow."""
    sizes = np.abs(arm.y - centre)
    np.minimum(sizes, np.quantile(sizes[rows], 0.99, method="higher"), out=sizes)
    return arm.learn(sizes, rows), _LEAST_SPREAD * max(sizes[rows].mean(), 1e-3 * usual)


def _at_least(spread: AtRows, least: float) -> AtRows:
    return lambda at: np.maximum(spread(at), least)


def _distance(arm: Arm, end: float, sign: int, usual: float) -> AtRows:
    """Scale by how far the mean is from a floor or a ceiling."""

    def distance(at: Ints) -> Floats:
        return np.asarray(sign * (end - arm.mean[at]))

    return _at_least(distance, _LEAST_SPREAD * max(distance(arm.sample).mean(), 1e-3 * usual))


def _with_quiet_rows_apart(arm: Arm, spread: Floats, least: float) -> list[Form]:
    """Refit any rows of very little spread alone, as the others' noise swamps their own."""
    average = least / _LEAST_SPREAD
    is_quiet = spread < _QUIET * average
    counts = np.bincount(arm.fold[arm.sample[is_quiet[arm.sample]]], minlength=FOLDS)
    if counts.sum() - counts.max() < max(_LEAST_TO_LEARN, 0.02 * len(arm.sample)):
        return []
    rows = arm.own[is_quiet[arm.own]]
    centre = np.where(is_quiet, arm.learn(arm.y, rows), arm.mean)
    own, least = _learn_spread(arm, centre, rows, average)
    return [Form(centre, _at_least(np.where(is_quiet, own, spread).take, least), arm.mean)]
