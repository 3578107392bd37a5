"""Limits the thread pools of other libraries."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

# The limit is process-wide, so the first thread in sets it and the last one out restores it.
_lock = threading.Lock()
_holders = 0
_limiter: Any = None

_controller = cache(ThreadpoolController)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS, so that a fit has the same bits in every process that repeats it."""
    global _holders, _limiter
    with _lock:
        if _holders == 0:
            _limiter = _controller().limit(limits=1, user_api="blas")
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                _limiter.restore_original_limits()


def openmp_for(rows: int) -> AbstractContextManager[Any]:
    """Hold OpenMP to one thread for few rows. The limit is the calling thread's own.

    Boosted trees meet at a barrier for every split, which on a busy machine can make a small fit
    twenty times slower.
    """
    return _controller().limit(limits=1, user_api="openmp") if rows < 20_000 else nullcontext()
