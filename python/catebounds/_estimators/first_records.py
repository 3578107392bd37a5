"""The records of format 1, as a stored Dask graph names them: see `_storage.moved`."""

from typing import Any

from catebounds._kernel.fit import KernelFit
from catebounds._results.lazy import pack
from catebounds._runtime.execution import Execution
from catebounds._storage import format
from catebounds._types import Floats


class Fitted(format.Tagged):
    tag = "fitted"


class Adjustment(format.Tagged):
    tag = "adjustment"


class Settings(format.Tagged):
    tag = "settings"


class Sorted(format.Tagged):
    tag = "sorted"


class Design(format.Tagged):
    tag = "design"


class OutcomeModel(format.Tagged):
    tag = "outcome model"


class Scorer:
    """Runs the tasks of a stored graph on the migrated fit."""

    def __init__(self, fitted: Fitted, threads: int) -> None:
        self.fit: KernelFit = format.load(format.save({}, fitted) | {"format_version": 1})[1]

    def bounds_task(self, at: Any, gammas: list[float], threads: int) -> Floats:
        """Give one partition of a LazyBounds."""
        queries = self.fit.study.read_queries(at)
        return pack(self.fit.bounds(queries, gammas, Execution(threads)), queries)
