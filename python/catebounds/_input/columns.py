"""Reads one column of any library into numbers or category codes."""

import datetime
import decimal
import numbers
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catebounds._input.messages import listing
from catebounds._types import Floats

_MICROSECONDS_A_DAY = 86_400e6
_NAT = np.iinfo(np.int64).min


@dataclass(frozen=True)
class Column:
    """A column's values as floats, with NaN where they are missing.

    `kind` is "number", "date", "zoned date", "duration" (all three in days), "text" or
    "category". The last two hold positions in `levels`, which lists the labels in use, sorted.
    `values` may be a view of the user's data.
    """

    label: str  # how messages refer to it
    values: Floats
    kind: str = "number"
    levels: tuple[Hashable, ...] = ()

    @property
    def is_labelled(self) -> bool:
        """Whether the values are codes."""
        return self.kind in {"text", "category"}

    def as_labels(self) -> "Column":
        """Treat each distinct number as a label."""
        if self.is_labelled:
            return self
        distinct, codes = np.unique(self.values, return_inverse=True)
        levels = tuple(int(v) if v.is_integer() else v for v in distinct.tolist())
        return Column(self.label, codes.astype(float), "category", levels)

    def as_numbers(self) -> "Column":
        """Undo a categorical type whose labels are all numbers. Other columns are unchanged."""
        if not self.is_labelled or not all(map(_is_number, self.levels)):
            return self
        return Column(self.label, np.array(self.levels, float)[self.values.astype(np.intp)])


def read_column(raw: Any, label: str, exact: bool = False) -> Column:
    """Read a one-dimensional NumPy array or a narwhals Series.

    With `exact`, integers are read as labels, because floats cannot tell long identifiers apart.
    """
    if not isinstance(raw, np.ndarray):
        return _from_series(raw, label, exact)
    if isinstance(raw, np.ma.MaskedArray):
        column = read_column(np.asarray(raw), label, exact)
        return replace(column, values=np.where(np.ma.getmaskarray(raw), np.nan, column.values))
    kind = raw.dtype.kind
    if kind in "biuf" and not (exact and kind in "iu"):
        with np.errstate(over="ignore"):  # a long double that overflows is reported as infinite
            return Column(label, raw.astype(np.float64, copy=False))
    if kind in "Mm":
        ticks = raw.astype(f"{kind}8[us]").astype(np.int64)
        days = np.where(ticks == _NAT, np.nan, ticks / _MICROSECONDS_A_DAY)
        return Column(label, days, "date" if kind == "M" else "duration")
    if kind in "iuOUST":
        return _from_objects(raw.tolist(), label, "category" if exact else "text")
    raise _unusable(label, raw.dtype)


def decode(values: Floats, kind: str, levels: Sequence[Hashable]) -> Any:
    """Turn a column's values back into the labels, dates or durations that they stand for."""
    if levels:
        return np.fromiter(levels, object, len(levels))[values.astype(np.intp)]
    if kind == "number":
        return values
    ticks = np.rint(values * _MICROSECONDS_A_DAY).astype(np.int64)
    return ticks.astype("m8[us]" if kind == "duration" else "M8[us]")


def _unusable(label: str, found: object) -> TypeError:
    return TypeError(
        f"{label} holds values of type {found}. Convert it to real numbers, text, categories, "
        "dates or durations, or leave it out."
    )


def _from_series(series: Any, label: str, exact: bool) -> Column:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype.is_nested():
        raise _unusable(label, dtype)
    if (dtype.is_numeric() or dtype == nw.Boolean) and not (exact and dtype.is_integer()):
        values = series.to_numpy()
        if values.dtype.kind != "O":
            return read_column(values, label)
    elif dtype in (nw.Datetime, nw.Duration):
        zoned = getattr(dtype, "time_zone", None) is not None
        if zoned:
            series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        column = read_column(series.to_numpy(), label)
        return replace(column, kind="zoned date") if zoned else column
    declared = exact or dtype in (nw.Categorical, nw.Enum)
    return _from_objects(series.to_list(), label, "category" if declared else "text")


def _is_number(value: object) -> bool:
    is_real = isinstance(value, numbers.Real | decimal.Decimal | np.bool_)
    return is_real and not isinstance(value, np.timedelta64)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _from_objects(items: list[Any], label: str, kind: str) -> Column:
    try:
        distinct = list(dict.fromkeys(items))
    except TypeError:
        found = next(type(item) for item in items if not isinstance(item, str | float | int))
        raise _unusable(label, found.__name__) from None
    present = [value for value in distinct if not _is_missing(value)]

    levels: tuple[Hashable, ...] = ()
    if kind == "text" and all(map(_is_number, present)):
        kind, codes = "number", [float(value) for value in present]
    elif kind == "text" and (times := _from_times(present, label)) is not None:
        kind, codes = times.kind, times.values.tolist()
    else:
        if any(isinstance(value, complex | np.complexfloating) for value in present):
            raise _unusable(label, "complex")
        present.sort(key=lambda v: (0, v, "") if _is_number(v) else (1, 0, str(v)))
        levels, codes = tuple(map(_plain, present)), list(range(len(present)))
    code_of = dict(zip(present, codes, strict=True))
    values = np.fromiter((code_of.get(item, np.nan) for item in items), float, len(items))
    return Column(label, values, kind, levels)


def _plain(value: Any) -> Hashable:
    """Make a label a built-in value, so that a stored model needs no other library to open."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64 | np.timedelta64):
        value = value.item()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value if type(value) in (bool, int, float, str) else str(value)


def _from_times(values: list[Any], label: str) -> Column | None:
    if all(isinstance(value, datetime.timedelta | np.timedelta64) for value in values):
        return read_column(np.array(values, "m8[us]"), label)
    if not all(isinstance(value, datetime.date | np.datetime64) for value in values):
        return None
    zoned = [getattr(value, "tzinfo", None) is not None for value in values]
    if not any(zoned):
        return read_column(np.array(values, "M8[us]"), label)
    if not all(zoned):
        raise ValueError(
            f"{label} mixes times with and without a time zone, such as "
            f"{listing([values[zoned.index(True)], values[zoned.index(False)]])}. Use one or the "
            "other throughout."
        )
    return Column(label, np.array([value.timestamp() for value in values]) / 86_400, "zoned date")
