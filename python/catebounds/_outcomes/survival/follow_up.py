"""Reads censored times: how long each row was followed, and why that ended."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catebounds._data import options
from catebounds._data.checks import warn_of_spellings
from catebounds._data.columns import Column, Form, decode, meaning, read_column
from catebounds._data.reading import read_roles
from catebounds._data.slips.codes import survivors_as_events
from catebounds._data.study import Study, as_list
from catebounds._data.tables import read_table
from catebounds._data.times import match_times
from catebounds._runtime.messages import DataWarning, listing, warn
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Floats, Ints

_MAX_CAUSES = 10
# An arm has died out only if its last event takes no more than this share of its survival curve.
_LAST_SHARE = 0.1
# A flag with such a name marks censoring in some files and the event in others.
_CENSORING_NAMES = ("censor", "cnsr")
_SURVIVING_NAMES = ("alive", "survived", "event_free", "eventfree")


@record("follow-up")
@dataclass(frozen=True)
class FollowUp:
    """Each row's time, in days if they came as durations."""

    time: Floats
    cause: Ints  # 0 for a censored row, and otherwise 1 + the position in `causes`
    causes: tuple[Hashable, ...]
    horizon: float
    is_duration: bool
    name: str  # of the column of times, if it had one

    def read_times(self, value: Any, argument: str) -> Floats:
        """Check one time or several, from 0 to the horizon."""
        times = match_times(_read_times(value, argument, self.is_duration), self.time)
        if times.max() > self.horizon:
            raise ValueError(
                f"{argument} goes up to {self.show(times.max())}, past the horizon of "
                f"{self.show(self.horizon)}. Ask for an earlier time, or fit with a later horizon."
            )
        return times

    def read_time(self, value: Any) -> float:
        """Check a single time."""
        if len(times := self.read_times(value, "time")) > 1:
            raise ValueError(f"time must be one time, not {len(times)}. For several, use curves.")
        return float(times[0])

    def read_cause(self, label: Any) -> int:
        """Give a cause's code. None is any event, which has the code 0."""
        if label is None:
            return 0
        found = [k for k, cause in enumerate(self.causes, 1) if meaning(cause) == meaning(label)]
        if not found:
            raise ValueError(
                f"cause is {label!r}, but the causes are {listing(self.causes, _MAX_CAUSES)}."
                " Name one, or leave it out for any event."
            )
        return next((k for k in found if self.causes[k - 1] == label), found[0])

    def added_to(self, study: Study) -> Study:
        """Let a study's checks see the times and the events, whatever its outcome becomes."""
        return replace(study, follow_up=(self.time, self.cause))

    def show(self, time: float) -> str:
        """Write a time for a label or a message."""
        return f"{time:.10g} days" if self.is_duration else f"{time:.10g}"

    def as_given(self, times: Floats) -> Any:
        """Give times back as numbers or as durations."""
        return decode(times, "duration" if self.is_duration else "number", (), Form())


def read_follow_up(
    X: Any, study: Study, *, time: Any, event: Any, censored: Any, horizon: Any
) -> FollowUp:
    """Read the roles again, once `read_study` has found them complete and aligned."""
    found = read_roles(read_table(X, "X"), by_name=True, time=time, event=event)[0]
    is_duration, counted = found["time"].kind == "duration", study.weight_or_ones > 0
    name = event if isinstance(event, str) else getattr(event, "name", "")
    cause, causes = _read_events(found["event"], str(name), censored)
    if len(ends := _read_times(horizon, "horizon", is_duration)) > 1 or ends[0] == 0:
        raise ValueError(f"horizon must be one time after zero, not {horizon!r}.")
    follow_up = FollowUp(
        study.outcome,
        cause,
        causes=causes,
        horizon=float(match_times(ends, study.outcome)[0]),
        is_duration=is_duration,
        name=study.outcome_name,
    )

    arms = [counted & (study.treatment == a) for a in range(len(study.arms))]
    last = [study.outcome[own].max() for own in arms]
    for arm in np.argsort(last)[:-1]:  # a horizon past every arm's end is likely in other units
        last[arm] = np.inf if has_died_out(follow_up, arms[arm], follow_up.horizon) else last[arm]
    if follow_up.horizon > min(last):
        raise ValueError(
            f"horizon is {follow_up.show(follow_up.horizon)}, but follow-up in the arm "
            f"{study.arm_names[np.argmin(last)]!r} ends at {follow_up.show(min(last))}, and the "
            "data say nothing of later times. Choose an earlier horizon, in the units of time."
        )
    if not (counted & (cause > 0) & (study.outcome <= follow_up.horizon)).any():
        raise ValueError(
            f"No event came by the horizon of {follow_up.show(follow_up.horizon)}. Check that it "
            f"is in the units of time, and that {found['event'].label} marks the events."
        )
    if slip := survivors_as_events(follow_up.added_to(study), follow_up.horizon):
        warn(slip, DataWarning)
    return follow_up


def has_died_out(follow_up: FollowUp, own: Bools, times: Floats | float) -> Bools:
    """Mark the times by which all of an arm's rows have had an event, but for a few lost earlier.

    Its survival is then known to be zero. A last row that happens to have an event, after most
    others were censored, does not show that.
    """
    time, is_lost = follow_up.time[own], follow_up.cause[own] == 0
    if np.all(times <= time.max()):
        return np.zeros(np.shape(times), bool)
    # Kaplan and Meier's survival just before the last event, which that one row stands for.
    order = np.lexsort([is_lost, time])
    left = np.prod((1 - ~is_lost[order] / np.arange(len(time), 0, -1))[:-1])
    return np.asarray((times > time.max()) & ~is_lost[order[-1]] & (left <= _LAST_SHARE))


def _read_times(value: Any, argument: str, is_duration: bool) -> Floats:
    items = np.atleast_1d(value)
    are_durations = items.dtype.kind == "m" or (
        items.size > 0
        and all(isinstance(item, datetime.timedelta | np.timedelta64) for item in items.flat)
    )
    if are_durations:
        times = read_column(items.ravel(), argument).values
    elif items.dtype.kind == "b":
        raise TypeError(f"{argument} must be a number or a duration, not {value!r}.")
    else:
        times = options.read_numbers(value, argument).ravel()
    if items.ndim > 1 or len(times) == 0 or not (np.isfinite(times) & (times >= 0)).all():
        raise ValueError(f"{argument} must hold finite times of zero or more, not {value!r}.")
    if are_durations and not is_duration:
        raise TypeError(
            f"{argument} is a duration, but the rows' times are plain numbers, of unknown unit. "
            "Give it as a number in their unit."
        )
    if is_duration and not are_durations:
        raise TypeError(
            f"{argument} is a plain number, but the rows' times are durations. Give it a unit, as "
            "in datetime.timedelta(days=365)."
        )
    return times


def _read_events(column: Column, name: str, censored: Any) -> tuple[Ints, tuple[Hashable, ...]]:
    if column.kind not in {"number", "text", "category"}:
        raise TypeError(
            f"{column.label} holds dates or durations, but must say whether each row had the "
            "event. For a date of death, pass event=frame['date'].notna()."
        )
    column = column.as_labels()
    levels, meanings = column.levels, [meaning(level) for level in column.levels]
    if len(levels) > _MAX_CAUSES + 1:
        raise ValueError(
            f"{column.label} has {len(levels):,} different values, and the limit is {_MAX_CAUSES} "
            "causes. Merge the causes that you do not study. Or were time and event swapped?"
        )
    is_flag = all(isinstance(each, bool) for each in meanings)
    if censored is None:
        _check_unambiguous(column, name.casefold(), is_flag)
    marks = [False] if censored is None else [meaning(label) for label in as_list(censored)]
    for label, mark in zip(as_list(censored), marks, strict=True):
        if mark in meanings or (is_flag and isinstance(mark, bool)):
            continue
        if mark is not False or not all(isinstance(level, int | float) for level in levels):
            raise ValueError(
                f"censored is {label!r}, but {column.label} holds {listing(levels, 11)}."
                " Name the value that censored rows have."
            )
        if levels == (1, 2):
            warn(
                f"No row of {column.label} is 0, so nobody counts as censored, and 1 and 2 are "
                "competing causes. If 1 means censored, as in R, pass censored=1.",
                DataWarning,
            )
    if is_flag:  # however it is spelt
        codes = column.recoded([each not in marks for each in meanings])
        events = [level for level in levels if meaning(level) not in marks]
        return codes.astype(np.int64), tuple(events[:1])
    warn_of_spellings(column)
    causes = tuple(level for level in levels if meaning(level) not in marks)
    codes = column.recoded([causes.index(level) + 1 if level in causes else 0 for level in levels])
    return codes.astype(np.int64), causes


def _check_unambiguous(column: Column, name: str, is_flag: bool) -> None:
    if not is_flag:
        raise ValueError(
            f"{column.label} holds {listing(column.levels, 11)}, which does not say who was "
            "censored. Pass the value, or the list of values, that censored rows have as "
            "censored=. Each other value is then an event, and several are competing causes."
        )
    if any(word in name for word in _CENSORING_NAMES + _SURVIVING_NAMES):
        raise ValueError(
            f"event is a column named {name!r}, whose 1 could mark the event or its absence. Pass "
            "censored=1 if 1 means censored, or censored=0 if 1 means the event."
        )
