"""Makes ties of times that differ only by rounding, as 0.1 * 3 and 0.3 do."""

import numpy as np

from catebounds._runtime.types import Floats

# Relative errors: a few roundings of a float32, and what subtracting two dates leaves in a float64.
SINGLE_ROUNDING = 4 * float(np.finfo(np.float32).eps)
_DOUBLE_ROUNDING = 1e-11
_DIGITS = 6  # a float32 keeps so many of any decimal


def tie_times(time: Floats) -> Floats:
    """Give each time the short decimal that it stands for, or else the least of its near equals."""
    if (time % 1 == 0).all():
        return time
    with np.errstate(over="ignore"):  # the values tell, as a float32 may since have been widened
        is_single = (time.astype(np.float32) == time).all()
    rounding = SINGLE_ROUNDING if is_single else _DOUBLE_ROUNDING
    short = _short_decimals(time)
    time = np.where(np.abs(short - time) <= rounding * time, short, time)
    ordered = np.sort(time)
    firsts = ordered[np.r_[True, np.diff(ordered) > rounding * ordered[1:]]]
    if len(firsts) == 1 + np.count_nonzero(np.diff(ordered)):
        return time
    return np.asarray(firsts[np.searchsorted(firsts, time, "right") - 1])


def match_times(asked: Floats, known: Floats) -> Floats:
    """Move asked times to any of the rows' that they stand for. Short decimals already agree."""
    is_long = _short_decimals(asked) != asked
    if not is_long.any():
        return asked
    known = np.sort(known)
    above = np.minimum(np.searchsorted(known, asked), len(known) - 1)
    before, after = known[np.maximum(above - 1, 0)], known[above]
    nearest = np.where(asked - before < after - asked, before, after)
    return np.where(is_long & (np.abs(nearest - asked) <= SINGLE_ROUNDING * asked), nearest, asked)


def _short_decimals(time: Floats) -> Floats:
    places = _DIGITS - 1 - np.floor(np.log10(np.where(time > 0, time, 1)))
    scale = 10.0 ** np.clip(places, 0, 22)  # higher powers of ten are not exact
    return np.asarray(np.rint(time * scale) / scale)
