"""Finds values that stand for something else: codes for "unknown", and survivors as events."""

import re
from itertools import product

import numpy as np

from catebounds._data.study import Study
from catebounds._runtime.types import Floats

_MOST_CODES = 3  # at each end, as with 997, 998 and 999
_USUAL_CODE = re.compile(r"-?(9+(\.9+)?|9+[78]|88+|77+)")
_SCALE_CODES = (7, 8, 9)  # for "refused", "do not know" and "no answer", beside a short scale
_LONG_SCALE = 10  # on a shorter one, a small gap may be a step
_LEAST_REPEATS = 5  # fewer equal values may be a tail's own
_NEARLY_ALL = 0.95
_LEAST_SURVIVORS = 10  # so many seldom all have the event at the last visit


def outlying_spike(study: Study) -> str | None:
    """Describe a few repeated values, far from all other outcomes, such as -999 for "unknown"."""
    what, rows = "outcome", study.counted
    remedy = (
        "make it NaN, as read_csv(na_values=...) does, and drop those rows or use "
        'SharpCATE(missing="model")'
    )
    if study.follow_up is not None:
        # Censored times do pile up far away, at the end of the study.
        what, rows = "time of the event", rows & (study.follow_up[1] > 0)
        remedy = "find or impute those times: as they stand, these people count as survivors"
    y = study.outcome[rows]
    y.sort()
    found, rest = _find_codes(y)
    if not found:
        return None
    return (
        f"The {what} is exactly {' or '.join(f'{value:.10g}' for value in found)} in "
        f"{len(y) - len(rest):,} rows, and otherwise runs from {rest[0]:.4g} to {rest[-1]:.4g}. "
        "That looks like a code for missing values, but counts as a measurement. If it is a code, "
        f"{remedy}."
    )


def _find_codes(y: Floats) -> tuple[list[float], Floats]:
    """Split sorted values into the codes at their ends, and the rest."""
    # Where each of the most extreme values ends, counting inwards.
    starts, stops = [0], [len(y)]
    while len(starts) <= _MOST_CODES and starts[-1] < len(y):
        starts.append(int(np.searchsorted(y, y[starts[-1]], "right")))
    while len(stops) <= _MOST_CODES and stops[-1] > 0:
        stops.append(int(np.searchsorted(y, y[stops[-1] - 1], "left")))
    found: list[float] = []
    rest = y
    for (a, start), (b, stop) in product(enumerate(starts), enumerate(stops)):
        if stop - start < 0.2 * len(y) or y[start] == y[stop - 1]:
            continue
        ends = [(y[starts[k]], starts[k + 1] - starts[k]) for k in range(a)]
        ends += [(y[stops[k] - 1], stops[k] - stops[k + 1]) for k in range(b)]
        if len(ends) > len(found) and (
            all(_is_code(*end, y[start], y[stop - 1]) for end in ends)
            or _are_beside_a_scale(ends, y[start:stop])
        ):
            found, rest = sorted(float(value) for value, _ in ends), y[start:stop]
    return found, rest


def _is_code(value: float, count: int, low: float, high: float) -> bool:
    """Test a value outside the others' range. One that is usual as a code needs less distance."""
    gap = max(low - value, value - high) / (high - low)
    if _USUAL_CODE.fullmatch(f"{value:.15g}"):
        is_clear = count >= 2 * _LEAST_REPEATS and high - low > _LONG_SCALE and gap > 0.3
        return gap > 3 or is_clear or (count > 2 and (gap > 0.75 or value < 0 <= low))
    if value == -1 and low > 0 and high > _LONG_SCALE:
        return count >= _LEAST_REPEATS and gap > 0.3
    return value != 0 and count >= _LEAST_REPEATS and gap > 3


def _are_beside_a_scale(ends: list[tuple[float, int]], rest: Floats) -> bool:
    """Tell single digits beyond a gap, where every step of a scale of whole numbers is in use."""
    low, high = rest[0], rest[-1]
    if low not in (0, 1) or not all(
        abs(value) in _SCALE_CODES and (value < 0 or value > high + 1) for value, _ in ends
    ):
        return False
    if high >= max(_SCALE_CODES) or sum(count for _, count in ends) < _LEAST_REPEATS:
        return False
    steps = np.arange(low, high + 1)
    counts = np.searchsorted(rest, steps, "right") - np.searchsorted(rest, steps)
    return bool(counts.sum() == len(rest) and counts.min() >= _LEAST_REPEATS)


def survivors_as_events(study: Study, horizon: float) -> str | None:
    """Describe follow-up that was cut at the horizon, with all who got there marked as events."""
    assert study.follow_up is not None
    time, cause = study.follow_up
    reached = study.counted & (time >= horizon)
    count = np.count_nonzero(reached)
    events = np.count_nonzero(cause[reached])
    if count < _LEAST_SURVIVORS or time[reached].max() > horizon or events < _NEARLY_ALL * count:
        return None
    which, left = "All", "zero in every arm"
    if events < count:
        which, left = f"All but {count - events:,} of the", "nearly zero"
    return (
        f"{which} {count:,} rows that reach the horizon have an event at that very time, so "
        f"survival there is {left}. If follow-up was cut there, those who were still free of "
        "events must be marked as censored. Or pass the uncut times: horizon does the cutting."
    )
