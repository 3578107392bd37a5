"""Limits the thread pools of other libraries."""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any

_FIRST_PROCESS = os.getpid()


def is_forked() -> bool:
    """Tell whether this process was forked after the package was imported."""
    return os.getpid() != _FIRST_PROCESS


@lru_cache(maxsize=1)
def _find_libraries(modules: int) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _libraries(api: str) -> Any:
    # The search takes milliseconds, and only an import can bring a new library.
    return _find_libraries(len(sys.modules)).select(user_api=api)


class SharedLimit:
    """A process-wide limit that threads hold together: the lowest applies until all have left."""

    def __init__(self, api: str) -> None:
        self._api = api
        self._reset()
        if hasattr(os, "register_at_fork"):  # the threads that held it do not exist in a child
            os.register_at_fork(after_in_child=self._reset)

    def _reset(self) -> None:
        self._lock = threading.Lock()
        self._held: list[int] = []
        self._original: Any = None

    @contextmanager
    def __call__(self, threads: int) -> Iterator[None]:
        with self._lock:
            if not self._held:
                self._original = _libraries(self._api).limit(limits=threads)
            elif threads < min(self._held):
                _libraries(self._api).limit(limits=threads)
            self._held.append(threads)
        try:
            yield
        finally:
            with self._lock:
                if threads in self._held:
                    self._held.remove(threads)
                if not self._held and self._original is not None:
                    self._original.restore_original_limits()
                elif self._held and threads < min(self._held):
                    _libraries(self._api).limit(limits=min(self._held))


_blas, _openmp = SharedLimit("blas"), SharedLimit("openmp")


def single_threaded_blas() -> AbstractContextManager[None]:
    """Limit BLAS, so that a fit has the same bits in every process that repeats it."""
    return _blas(1)


def limited_openmp(threads: int) -> AbstractContextManager[Any]:
    """Limit OpenMP. Microsoft's limit is the whole process's, and the others' the thread's own."""
    if sys.platform == "win32":
        return _openmp(threads)
    limit: AbstractContextManager[Any] = _libraries("openmp").limit(limits=threads)
    return limit
