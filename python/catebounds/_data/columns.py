"""Reads one column of any library into numbers or category codes, and gives it back as it came."""

import datetime
import decimal
import numbers
import re
import zoneinfo
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from catebounds._runtime.messages import listing
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats

MICROSECONDS_A_DAY = 86_400e6

# The level that missing="model" gives to a categorical covariate's missing values.
MISSING_LEVEL = "(missing)"
# The code of a query's level that `fit` never saw. It decodes as None.
UNSEEN = -1

_NAT = np.iinfo(np.int64).min
_SAS_ZERO = 16.0**-65  # what pandas reads for a 0 in a transport file
_TRUTH = {
    **dict.fromkeys(["1", "1.0", "true", "yes"], True),
    **dict.fromkeys(["0", "0.0", "false", "no"], False),
}


@record("form")
@dataclass(frozen=True)
class Form:
    """What a column's floats do not say about it."""

    dtype: str = ""  # NumPy's name, for numbers
    order: tuple[Hashable, ...] = ()  # the categories that were declared, used or not
    ordered: bool = False
    unit: str = ""  # a time zone, or a period's frequency


def decode(values: Floats, kind: str, levels: Sequence[Hashable], form: Form) -> Any:
    """Turn a column's values back into the labels, dates or durations that they stand for."""
    if levels:
        return np.fromiter([*levels, None], object)[values.astype(np.intp)]
    if kind == "number":
        return values
    absent = np.isnan(values)
    ticks = np.rint(np.where(absent, 0, values) * MICROSECONDS_A_DAY).astype(np.int64)
    times = ticks.astype("m8[us]" if kind == "duration" else "M8[us]")
    times[absent] = "NaT"
    if not form.unit:
        return times
    if kind == "period":
        import pandas as pd

        starts = pd.DatetimeIndex(times).to_period(pd.Period("2000", form.unit).freq)
        return starts.to_numpy(object)
    distinct, inverse = np.unique(times, return_inverse=True)
    zone, utc = _zone(form.unit), datetime.timezone.utc
    local = [time and time.replace(tzinfo=utc).astimezone(zone) for time in distinct.tolist()]
    return np.array(local, object)[inverse]


def _zone(name: str) -> datetime.tzinfo:
    if offset := re.fullmatch(r"(?:UTC)?([-+])(\d\d):?(\d\d)", name):
        length = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3]))
        return datetime.timezone(-length if offset[1] == "-" else length)
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):  # the instants are still right in UTC
        return datetime.timezone.utc


def count_missing(levels: Sequence[Hashable], values: Floats) -> int:
    """Count a stored covariate's missing values."""
    is_missing = (
        values == levels.index(MISSING_LEVEL) if MISSING_LEVEL in levels else np.isnan(values)
    )
    return int(np.count_nonzero(is_missing))


@dataclass(frozen=True)
class Column:
    """A column's values as floats, with NaN where they are missing.

    `kind` is "number", "date", "zoned date", "period", "duration" (all four in days), "text" or
    "category". The last two hold positions in `levels`, which lists the labels in use, sorted.
    `values` may be a view of the user's data.
    """

    label: str  # how messages refer to it
    values: Floats
    kind: str = "number"
    levels: tuple[Hashable, ...] = ()
    form: Form = Form()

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
        return Column(self.label, self.recoded(self.levels))

    def recoded(self, numbers: Sequence[Any], missing: float = np.nan) -> Floats:
        """Replace each level with its number."""
        codes = np.nan_to_num(self.values, nan=len(self.levels)).astype(np.intp)
        return np.array([*numbers, missing], float)[codes]


def meaning(label: object) -> bool | str:
    """Reduce a label to what it says, whatever its case, spaces or type."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    text = str(_plain(label)).strip().casefold()
    return _TRUTH.get(text, text)


def label_order(label: Any) -> tuple[int, Any, str]:
    """Sort numbers by size, and then anything else as text."""
    return (0, label, "") if _is_number(label) else (1, 0, str(label))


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
            values = raw.astype(np.float64, copy=False)
        if kind == "f" and (values == _SAS_ZERO).any():
            values = np.where(values == _SAS_ZERO, 0.0, values)
        return Column(label, values, form=_number_form(raw.dtype))
    if kind in "Mm":
        ticks = raw.astype(f"{kind}8[us]").astype(np.int64)
        days = np.where(ticks == _NAT, np.nan, ticks / MICROSECONDS_A_DAY)
        return Column(label, days, "date" if kind == "M" else "duration")
    if kind in "iuOUST":
        return _from_objects(raw.tolist(), label, "category" if exact else "text")
    raise _unusable(label, raw.dtype)


@cache
def _number_form(dtype: np.dtype[Any]) -> Form:
    return Form(dtype.name)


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
        if (zone := getattr(dtype, "time_zone", None)) is None:
            return read_column(series.to_numpy(), label)
        series = series.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        column = read_column(series.to_numpy(), label)
        return replace(column, kind="zoned date", form=Form(unit=zone))
    declared = dtype in (nw.Categorical, nw.Enum)
    column = _from_objects(series.to_list(), label, "category" if exact or declared else "text")
    return replace(column, form=_declared(series)) if declared and not exact else column


def _declared(series: Any) -> Form:
    """Read the order of a categorical type. Polars's Categorical has none of its own."""
    import narwhals.stable.v2 as nw

    if series.dtype == nw.Enum:
        return Form(order=tuple(map(_plain, series.dtype.categories)), ordered=True)
    native = series.to_native()
    if series.implementation.is_pandas_like() and hasattr(native.dtype, "categories"):
        return Form(order=tuple(map(_plain, native.dtype.categories)), ordered=native.dtype.ordered)
    if series.implementation.is_pyarrow():
        order = tuple(map(_plain, series.cat.get_categories().to_list()))
        return Form(order=order, ordered=native.type.ordered)
    return Form()


def _is_number(value: object) -> bool:
    is_real = isinstance(value, numbers.Real | decimal.Decimal | np.bool_)
    return is_real and not isinstance(value, np.timedelta64)


def _is_missing(value: Any) -> bool:
    if isinstance(value, str | bytes):
        return not value.strip()
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


def _from_objects(items: list[Any], label: str, kind: str) -> Column:
    try:
        distinct = list(dict.fromkeys(items))
    except TypeError:
        found = next(type(item) for item in items if not isinstance(item, str | float | int))
        raise _unusable(label, found.__name__) from None
    if any(isinstance(value, bytes) for value in distinct):
        return _from_objects([_plain(v) if isinstance(v, bytes) else v for v in items], label, kind)
    present = [value for value in distinct if not _is_missing(value)]

    levels: tuple[Hashable, ...] = ()
    form = Form()
    if kind == "text" and all(map(_is_number, present)):
        kind, codes = "number", [float(value) for value in present]
    elif kind == "text" and (times := _from_times(present, label)) is not None:
        kind, codes, form = times.kind, times.values.tolist(), times.form
    else:
        if any(isinstance(value, complex | np.complexfloating) for value in present):
            raise _unusable(label, "complex")
        present.sort(key=label_order)
        levels, codes = tuple(map(_plain, present)), list(range(len(present)))
    code_of = dict(zip(present, codes, strict=True))
    values = np.fromiter((code_of.get(item, np.nan) for item in items), float, len(items))
    return Column(label, values, kind, levels, form)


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
    if all(type(value).__name__ == "Period" for value in values):
        starts = read_column(np.array([value.start_time for value in values], "M8[us]"), label)
        return replace(starts, kind="period", form=Form(unit=values[0].freqstr))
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
    days = np.array([value.timestamp() for value in values]) / 86_400
    return Column(label, days, "zoned date", form=Form(unit=str(values[0].tzinfo)))


def with_missing_level(column: Column) -> Column:
    if not column.is_labelled or not np.isnan(column.values).any():
        return column
    levels = tuple(dict.fromkeys([*column.levels, MISSING_LEVEL]))
    values = np.nan_to_num(column.values, nan=levels.index(MISSING_LEVEL))
    return replace(column, values=values, levels=levels)
