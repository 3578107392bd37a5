"""Chooses thresholds that part the rows exactly as their printed form does."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from catebounds._data.columns import MICROSECONDS_A_DAY
from catebounds._data.schema import Field
from catebounds._runtime.types import Floats

_MAX_CUTS = 100
_DAY = int(MICROSECONDS_A_DAY)
_UNITS = {  # in microseconds
    "days": _DAY,
    "hours": 3_600_000_000,
    "minutes": 60_000_000,
    "seconds": 1_000_000,
    "milliseconds": 1000,
    "microseconds": 1,
}


class Cut(NamedTuple):
    """A threshold, and the text that reads back as exactly that value."""

    value: float
    text: str


def roundest(low: float, high: float) -> float:
    """Give the number with the fewest digits in [low, high), and of those the most central."""
    if low <= 0 < high:
        return 0.0
    middle = low + (high - low) / 2
    first = math.ceil(math.log10(max(abs(low), abs(high))))
    for power in range(first, max(first - 17, -306), -1):
        for step in (10, 5):
            nearest = round(middle / 10.0 ** (power - 1) / step)
            for units in (nearest, nearest - 1):
                if low <= (value := float(f"{units * step}e{power - 1}")) < high:
                    return value
    return low


def exact_text(value: float) -> str:
    """Write a number with as many digits as it takes to read it back."""
    text = f"{value:.15g}"
    return text if float(text) == value else repr(float(value))


def as_precise_as(threshold: float, dtype: str) -> float:
    """Round a threshold as NumPy and pandas do to compare it with a column of short floats."""
    if dtype not in ("float16", "float32"):
        return threshold
    with np.errstate(over="ignore"):
        return float(np.dtype(dtype).type(threshold))


class Ruler:
    """The thresholds of one column of numbers, dates or durations."""

    def __init__(self, field: Field, values: Floats) -> None:
        self._field, self._ordered = field, np.sort(values[~np.isnan(values)])
        self._is_number = field.kind == "number"
        self._has_times = not self._is_number and bool((self._ordered % 1).any())
        # Wide floats have often been short ones, so that 6.4 is stored as 6.400000095.
        self._precision = float(np.finfo("f2" if field.form.dtype == "float16" else "f4").eps)

    def cuts(self) -> list[Cut]:
        """Give a round threshold in each gap, or within each stretch of about 1% of the rows."""
        distinct = np.unique(self._ordered)
        if len(distinct) <= _MAX_CUTS:
            return [self._cut(self._round(*gap)) for gap in pairwise(distinct.tolist())]
        places = np.linspace(0, len(self._ordered) - 1, _MAX_CUTS + 1).astype(np.intp)
        found = set()
        for stretch in pairwise(np.unique(self._ordered[places]).tolist()):
            value = self._round(*stretch)
            above = int(np.searchsorted(distinct, value, "right"))
            low, high, *beyond = distinct[above - 1 : above + 2].tolist()
            if value >= self._clear_of(low, high):  # a row reads as equal to it, yet lies above
                value = self._round(high, *beyond) if beyond else self._round(low, high)
            found.add(value)
        return [self._cut(value) for value in sorted(found)]

    def midway(self, low: float, high: float) -> Cut:
        """Give the middle of a gap, rounded only so far that it stays near the middle."""
        middle, reach = low + (high - low) / 2, (high - low) / 4
        if not self._is_number:
            if not self._has_times:
                return self._cut(float(math.floor(middle)))
            first, last = middle - reach, middle + reach
            return self._cut(self._round(first, last) if first < last else low)
        for digits in range(6, 18):
            value = float(f"{middle:.{digits}g}")
            if abs(value - middle) <= reach and as_precise_as(value, self._field.form.dtype) < high:
                return self._cut(value)
        return self._cut(low)

    def _clear_of(self, low: float, high: float) -> float:
        """Give the end of the thresholds that lie below `high` at any precision."""
        if not self._is_number:
            return high
        end = high - min(self._precision * abs(high), (high - low) / 2)
        return end if end > low else high

    def _round(self, low: float, high: float) -> float:
        if self._is_number:
            return roundest(low, self._clear_of(low, high))
        for unit in _UNITS.values():
            first, last = (-(-round(end * _DAY) // unit) for end in (low, high))
            if first < last:
                is_date = self._field.kind != "duration"
                count = (first + last - 1) // 2 if is_date else int(roundest(first, last))
                if low <= (value := count * unit / _DAY) < high:
                    return value
        return low

    def _cut(self, value: float) -> Cut:
        if self._is_number:
            return Cut(value, exact_text(value))
        if self._field.kind == "duration":
            ticks = round(value * _DAY)
            name, unit = next(entry for entry in _UNITS.items() if ticks % entry[1] == 0)
            return Cut(value, f"{ticks // unit} {name}")
        text = time_text(value, self._field)
        # Among times of day, a bare date would seem to take in the whole of that day.
        is_bare = self._field.kind == "date" and "T" not in text
        return Cut(value, f"{text}T00:00" if is_bare and self._has_times else text)


def time_text(value: float, field: Field) -> str:
    """Write a date, a time in its zone or a period."""
    time = field.decode(np.array([value]))[0]
    is_plain = isinstance(time, np.datetime64)
    return str(np.datetime_as_string(time, unit="auto") if is_plain else time)
