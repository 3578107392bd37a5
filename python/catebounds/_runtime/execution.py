"""The threads and the progress of one call, which travel together."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import NamedTuple

from catebounds._runtime import native, pools
from catebounds._runtime.progress import Progress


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
        return 1 if rows < 20_000 or pools.is_forked() else native.usable_threads(self.threads)

    @contextmanager
    def limit_libraries(self, rows: int) -> Iterator[None]:
        """Hold other libraries' thread pools while they fit or score so many rows."""
        with pools.single_threaded_blas(), pools.limited_openmp(self.threads_for(rows)):
            yield
