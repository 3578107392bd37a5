"""A small store of what earlier calls prepared, so that asking again is cheap."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, Protocol, TypeVar

_MAX_BYTES, _MAX_ENTRIES = 32_000_000, 64


class _Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=_Sized)


class Kept:
    """The values that were used last. Each follows from its key, and never changes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._values: OrderedDict[Hashable, Any] = OrderedDict()
        self.nbytes = 0

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """Give the key's value, making it if need be."""
        # Nobody waits for the lock: a forked child may have inherited it held.
        if self._lock.acquire(blocking=False):
            try:
                if key in self._values:
                    self._values.move_to_end(key)
                    found: Value = self._values[key]
                    return found
            finally:
                self._lock.release()
        value = make()
        if value.nbytes <= _MAX_BYTES and self._lock.acquire(blocking=False):
            try:
                self._values[key] = value
                self._trim()
            finally:
                self._lock.release()
        return value

    def _trim(self) -> None:
        self.nbytes = sum(value.nbytes for value in self._values.values())
        while self.nbytes > _MAX_BYTES or len(self._values) > _MAX_ENTRIES:
            self.nbytes -= self._values.popitem(last=False)[1].nbytes

    def __reduce__(self) -> tuple[Any, ...]:
        return Kept, ()
