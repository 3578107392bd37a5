"""The ways in which an arm's outcomes may be standardised, as a location plus a spread times z."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from catebounds._data.folds import FOLDS
from catebounds._learners.crossfit import FoldModels, HeldOut
from catebounds._runtime.types import Floats, Ints

# With this share of outcomes at the least or the greatest value, that is a floor or a ceiling.
_MASS_AT_END = 0.05
# As a share of the mean spread. A learnt spread can reach zero, or fall below it.
_LEAST_SPREAD = 0.1
_NEGLIGIBLE = 1e-3  # as a share of the usual residual, which keeps that floor above zero
_WINSORISED = 0.99  # larger residuals are cut back, or a few would decide the spread
# Rows under this share of the mean spread are quiet. Too few of them cannot move a bound.
_QUIET, _LEAST_QUIET = 0.25, 0.02
_LEAST_TO_LEARN = 50  # fewer rows teach nothing of the covariates
# With this share of outcomes at the ends, the spread is mostly a matter of being near one.
_CROWDED_ENDS = 0.2
# A spread or a ranking need only be rough, so a part of a large arm's rows trains it.
_ENOUGH_TO_LEARN = 4000
_LEAST_PART = 10
_ROWS_PER_EVENT = 10  # where events are rare, it is they that say how much there is to learn from


class _Quiet(NamedTuple):
    """Rows whose learnt spread is `below` some size have a location and a spread of their own."""

    below: float
    location: FoldModels
    spread: FoldModels


@dataclass(frozen=True, eq=False)
class Standardisation:
    """A location and a spread, and an index along which the shape of z may vary.

    Each method takes some rows, their held-out means, and the positions that are wanted among them.
    """

    least: float  # the least spread, which is the spread itself unless a field below sets one
    anchor: float | None = None  # a fixed location, in place of the mean
    sign: int = 0  # -1 or 1 to scale by the mean's distance from an anchor at the floor or ceiling
    learnt: FoldModels | None = None  # the spread
    quiet: _Quiet | None = None
    ends: tuple[
        tuple[int, FoldModels], ...
    ] = ()  # each end's sign, and the log-odds of being there

    def location(self, rows: HeldOut, mean: Floats, at: Ints) -> Floats | float:
        """Give the locations."""
        if self.quiet is not None and self.learnt is not None:
            is_quiet = rows.predicted(self.learnt)[at] < self.quiet.below
            return np.where(is_quiet, rows.predicted(self.quiet.location)[at], mean[at])
        return mean[at] if self.anchor is None else self.anchor

    def spread(self, rows: HeldOut, mean: Floats, at: Ints) -> Floats:
        """Give the spreads."""
        spread = np.zeros(len(at))
        if self.sign and self.anchor is not None:
            spread = self.sign * (self.anchor - mean[at])
        elif self.learnt is not None:
            spread = rows.predicted(self.learnt)[at]
            if self.quiet is not None:
                own = rows.predicted(self.quiet.spread)[at]
                spread = np.where(spread < self.quiet.below, own, spread)
        return np.maximum(spread, self.least)

    def index(self, rows: HeldOut, mean: Floats, at: Ints) -> Floats:
        """Give the index. Near an end the mean is flat, and the log-odds rank rows much better."""
        if not self.ends:
            return mean[at]
        return np.asarray(sum(sign * rows.predicted(models)[at] for sign, models in self.ends))


class ArmOutcomes(NamedTuple):
    """An arm's outcomes and held-out means, with a value for every row of the study."""

    y: Floats
    mean: Floats
    rows: HeldOut
    own: Ints  # its rows, in an order that depends on their data alone
    sample: Ints  # of those
    cross_fit: Callable[..., FoldModels]  # as `CrossFitter.fit`, for this arm

    def learn(self, values: Floats, rows: Ints, binary: bool = False) -> FoldModels:
        """Cross-fit values on enough of these rows."""
        worth = len(rows)
        if binary:
            events = values[rows].sum()
            worth = min(worth, _ROWS_PER_EVENT * int(min(events, worth - events)))
        usable = np.zeros(len(values), bool)
        usable[rows[:: min(max(worth // _ENOUGH_TO_LEARN, 1), _LEAST_PART)]] = True
        return self.cross_fit(values, usable, binary=binary)


def list_forms(arm: ArmOutcomes, ends: tuple[float, float]) -> list[Standardisation]:
    """List the forms that may suit an outcome with this range, the usual one first."""
    seen = arm.y[arm.sample]
    usual = float(np.abs(seen - arm.mean[arm.sample]).mean()) or 1.0
    # Ties stay in one place, where a quantile can find them, only under a fixed location.
    fixed = [Standardisation(usual, anchor=float(np.median(seen)))]
    log_odds, at_ends = [], 0
    for end, sign in zip(ends, (-1, 1), strict=True):
        mass = int(np.count_nonzero(seen == end))
        if mass <= max(_MASS_AT_END * len(seen), 2):
            continue
        at_ends += mass
        distances = sign * (end - arm.mean[arm.sample])
        fixed.append(Standardisation(_least_spread(distances, usual), anchor=end, sign=sign))
        if min(mass, len(seen) - mass) >= _LEAST_TO_LEARN:
            log_odds.append((sign, arm.learn(1.0 * (arm.y == end), arm.own, binary=True)))
    forms = [Standardisation(usual)]
    if at_ends < _CROWDED_ENDS * len(seen):
        learnt, least = _learn_spread(arm, arm.mean, arm.own, usual)
        forms = [Standardisation(least, learnt=learnt), *_with_quiet_rows_apart(arm, learnt, least)]
    return forms + [replace(form, ends=tuple(log_odds)) for form in fixed]


def _least_spread(sizes: Floats, usual: float) -> float:
    return _LEAST_SPREAD * max(float(sizes.mean()), _NEGLIGIBLE * usual)


def _learn_spread(
    arm: ArmOutcomes, centre: Floats, rows: Ints, usual: float
) -> tuple[FoldModels, float]:
    """Cross-fit the absolute residuals of these rows, and give the least spread to allow."""
    sizes = np.abs(arm.y - centre)
    np.minimum(sizes, np.quantile(sizes[rows], _WINSORISED, method="higher"), out=sizes)
    return arm.learn(sizes, rows), _least_spread(sizes[rows], usual)


def _with_quiet_rows_apart(
    arm: ArmOutcomes, learnt: FoldModels, least: float
) -> list[Standardisation]:
    """Refit any rows of very little spread alone, as the others' noise swamps their own."""
    average = least / _LEAST_SPREAD
    is_quiet = arm.rows.predicted(learnt) < _QUIET * average
    counts = np.bincount(arm.rows.folds[0][arm.sample[is_quiet[arm.sample]]], minlength=FOLDS)
    if counts.sum() - counts.max() < max(_LEAST_TO_LEARN, _LEAST_QUIET * len(arm.sample)):
        return []
    rows = arm.own[is_quiet[arm.own]]
    location = arm.learn(arm.y, rows)
    centre = np.where(is_quiet, arm.rows.predicted(location), arm.mean)
    spread, least = _learn_spread(arm, centre, rows, average)
    return [Standardisation(least, learnt=learnt, quiet=_Quiet(_QUIET * average, location, spread))]
