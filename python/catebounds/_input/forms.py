"""How a column came, so that results and users' models get it back the same way."""

import datetime
import re
import zoneinfo
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._storage.records import record
from catebounds._types import Floats

MICROSECONDS_A_DAY = 86_400e6

# The level that missing="model" gives to a categorical covariate's missing values.
MISSING_LEVEL = "(missing)"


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
        return np.fromiter(levels, object, len(levels))[values.astype(np.intp)]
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
