"""Warnings, the one error class, and pieces of messages."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_record: ContextVar[list[str] | None] = ContextVar("record", default=None)


class CateboundsWarning(UserWarning):
    """The base of every warning that catebounds gives."""


class DataWarning(CateboundsWarning):
    """The input can be used, but may not mean what was intended."""


class OverlapWarning(CateboundsWarning):
    """Part of the target population has almost no counterpart in the other arm."""


class ThinDataWarning(CateboundsWarning):
    """Few rows or clusters lie near a query, so its interval cannot be relied on."""


class EmptyWindowWarning(ThinDataWarning):
    """An arm has no row near a query, so its bounds are NaN."""


class MemoryLimitError(ValueError, MemoryError):
    """A request was refused before it started, because it would need too much memory."""


def warn(message: str, category: type[CateboundsWarning]) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (record := _record.get()) is not None and message not in record:
        record.append(message)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def recorded() -> Iterator[list[str]]:
    """List this thread's warnings as they are given, whatever the user's filters do with them."""
    messages: list[str] = []
    token = _record.set(messages)
    try:
        yield messages
    finally:
        _record.reset(token)


def listing(items: Iterable[object], most: int = 6) -> str:
    """Quote the first few items."""
    items = list(items)
    shown = ", ".join(map(repr, items[:most]))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def suggestion(wrong: object, choices: Iterable[object]) -> str:
    """Name the closest choice as a sentence, or give nothing."""
    by_text = {str(choice).strip().casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(wrong).strip().casefold(), by_text, n=1)
    return f" Did you mean {by_text[close[0]]!r}?" if close else ""
