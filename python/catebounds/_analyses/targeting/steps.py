"""Turns each person's offers into steps, which a budget buys in order of their priority.

The steps follow the upper convex hull of the person's (price, least benefit) points, as in
Sverdrup, Wu, Athey and Wager. With one offer there is one step, of slope benefit / price.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from catebounds._runtime.types import Floats, Ints


class Steps(NamedTuple):
    """Moves to dearer arms. A person's steps come in order, with priorities that never rise."""

    start: Ints  # each person's arm before anything is spent
    # The others have an entry for each step.
    person: Ints
    source: Ints
    arm: Ints
    price: Floats  # over the source's, and above zero
    priority: Floats


def find_steps(values: Floats, prices: Floats, offers: Sequence[int], are_benefits: bool) -> Steps:
    """List the steps, from values and prices that have a column per offer.

    Values that are not benefits are one offer's priorities, which stand whatever the price.
    """
    if len(offers) > 1:
        return _hull(values, prices, np.array([0, *offers]))
    value, price = values[:, 0], prices[:, 0]
    (paying,) = price.nonzero()
    start = np.zeros(len(value), np.int64)
    if len(paying) < len(value):
        start[(price == 0) & (value > 0 if are_benefits else True)] = offers[0]
        value, price = value[paying], price[paying]
    control, priority = np.zeros(len(paying), np.int64), value / price if are_benefits else value
    return Steps(start, paying, control, control + offers[0], price, priority)


def _hull(benefits: Floats, prices: Floats, arms: Ints) -> Steps:
    """Go from the best free arm to the dearest, each time by the steepest slope."""
    nothing = np.zeros((len(prices), 1))
    benefits, prices = np.hstack([nothing, benefits]), np.hstack([nothing, prices])
    start = at = np.where(prices == 0, benefits, -np.inf).argmax(axis=1)
    person, last = np.arange(len(at)), np.full(len(at), np.inf)
    found: list[tuple[Any, ...]] = []
    while not found or len(person):
        extra = prices[person] - prices[person, at][:, None]
        rise = benefits[person] - benefits[person, at][:, None]
        slopes = np.divide(rise, extra, out=np.full(rise.shape, -np.inf), where=extra > 0)
        (goes_on,) = (extra > 0).any(axis=1).nonzero()
        to, person = slopes.argmax(axis=1)[goes_on], person[goes_on]
        # Rounding must not put a step ahead of the one before it.
        last = np.minimum(slopes[goes_on, to], last[goes_on])
        found.append((person, arms[at[goes_on]], arms[to], extra[goes_on, to], last))
        at = to
    return Steps(arms[start], *map(np.concatenate, zip(*found, strict=True)))
