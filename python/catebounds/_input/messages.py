"""Pieces of error messages."""

import difflib
from collections.abc import Iterable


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
