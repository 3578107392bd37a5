"""The threads and the progress of one call, and limits on other libraries' threads."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

from catebounds._runtime import native

DELAY_SECONDS = 1.5

_enabled: bool | None = None
_FIRST_PROCESS = os.getpid()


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


class Execution(NamedTuple):
    """How a call runs. It never changes a result."""

    threads: int = 0  # 0 means the default number
    listener: Callable[..., object] | None = None  # hears the fraction done

    def report(self, fraction: float | None = None) -> None:
        """Say how much is done, or with None that another step is."""
        if self.listener is not None:
            self.listener(fraction)

    @contextmanager
    def stage(self, label: str) -> Iterator["Execution"]:
        """Give a stretch of work its own progress bar."""
        with Progress(label) as bar:
            yield Execution(self.threads, bar)

    def part(self, start: float, share: float) -> "Execution":
        """Map a step's own progress onto a share of this one's."""
        if self.listener is None:
            return self
        self.report(start)
        return Execution(self.threads, lambda done: self.report(start + share * (done or 0)))

    def quiet(self) -> "Execution":
        """Keep the threads and drop the progress, as for work that is sent to another process."""
        return Execution(self.threads)

    def for_each(self, step: Callable[[int], None], count: int, most_threads: int) -> None:
        """Take `count` steps in any order. Threads help only those that release the GIL."""
        threads = min(native.usable_threads(self.threads), most_threads) if most_threads > 1 else 1
        if threads == 1:
            for k in range(count):
                step(k)
            return
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(step, range(count)))

    def threads_for(self, rows: int) -> int:
        """Give the threads that another library may use on so many rows.

        Boosted trees meet at a barrier for every split, which on a busy machine can make a small
        fit twenty times slower than it is on one thread. A forked child cannot know whether its
        parent started that library's threads, and would wait for them for ever.
        """
        return 1 if rows < 20_000 or is_forked() else native.usable_threads(self.threads)

    @contextmanager
    def limit_libraries(self, rows: int) -> Iterator[None]:
        """Hold other libraries' thread pools while they fit or score so many rows."""
        with single_threaded_blas(), limited_openmp(self.threads_for(rows)):
            yield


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
