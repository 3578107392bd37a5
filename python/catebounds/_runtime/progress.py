"""Progress bars that appear only when work is slow and someone is watching."""

import os
import sys
import time
from typing import Any

DELAY_SECONDS = 1.5

_enabled: bool | None = None


def set_progress(enabled: bool | None) -> None:
    """Turn progress bars on or off for this process.

    Parameters
    ----------
    enabled : bool or None
        False hides them. True shows them even in logs. None restores the default: bars appear in
        terminals and notebooks, unless the environment variable ``CATEBOUNDS_PROGRESS`` is 0.
        Work that ends within 1.5 seconds never shows one.
    """
    if enabled is not None and not isinstance(enabled, bool):
        raise TypeError(f"enabled must be True, False or None, but it is {enabled!r}.")
    global _enabled
    _enabled = enabled


def _is_wanted() -> bool:
    if _enabled is not None:
        return _enabled
    if os.environ.get("CATEBOUNDS_PROGRESS", "").lower() in {"0", "false", "no", "off"}:
        return False
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """A context that is called with the fraction done, or with None if that is unknown."""

    __slots__ = ("_bar", "_label", "_start")

    def __init__(self, label: str) -> None:
        self._label = label
        self._start = time.monotonic()
        self._bar: Any = None

    def __call__(self, fraction: float | None = None) -> None:
        if self._bar is None:
            if time.monotonic() - self._start < DELAY_SECONDS or not _is_wanted():
                return
            self._bar = self._open(fraction)
        self._bar.update(1 if fraction is None else max(fraction - self._bar.n, 0))

    def _open(self, fraction: float | None) -> Any:
        # The text bar works in notebooks too, and needs no widgets.
        from tqdm import tqdm

        known = fraction is not None
        return tqdm(
            desc=self._label,
            total=1.0 if known else None,
            initial=fraction or 0,
            leave=False,
            bar_format="{l_bar}{bar}| {remaining} left" if known else "{desc}: step {n} {elapsed}",
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()
