"""The records of format 1, as a stored Dask graph names them."""

from typing import Any

from catebounds._estimators.questions import score_partition
from catebounds._kernel.fitted import KernelFit
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import encode, load
from catebounds._runtime.types import Floats


class _Tagged:
    """Is stored under its tag, with all its attributes."""

    tag: str


class Fitted(_Tagged):
    tag = "fitted"


class Adjustment(_Tagged):
    tag = "adjustment"


class Settings(_Tagged):
    tag = "settings"


class Sorted(_Tagged):
    tag = "sorted"


class Design(_Tagged):
    tag = "design"


class OutcomeModel(_Tagged):
    tag = "outcome model"


class Scorer:
    """Runs the tasks of a stored graph on the migrated fit."""

    def __init__(self, fitted: Fitted, threads: int) -> None:
        state = {"format_version": 1, "parameters": encode({}), "fitted": _stored(fitted)}
        self.fit: KernelFit = load(state)[1]

    def bounds_task(self, at: Any, gammas: list[float], threads: int) -> Floats:
        """Give one partition of a LazyBounds, which then had no column of flags."""
        return score_partition(self.fit, at, KernelFit.bounds, gammas, Execution(threads))[:, :-1]


def _stored(value: Any) -> Any:
    if isinstance(value, _Tagged):
        return {"tag": value.tag, **{name: _stored(item) for name, item in vars(value).items()}}
    return type(value)(map(_stored, value)) if type(value) in (tuple, list) else encode(value)
