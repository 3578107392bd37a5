"""Lazy scoring of Dask collections, one task per partition."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np


class DaskCollection(Protocol):
    """A Dask array or data frame."""

    def __dask_graph__(self) -> Any: ...


def is_dask(value: object) -> bool:
    """Tell a Dask collection without importing Dask."""
    return hasattr(type(value), "__dask_graph__")


@dataclass(frozen=True)
class FrameTasks:
    """The means to score a Dask frame in place, which keeps results aligned with it."""

    frame: Any
    score: Callable[..., Any]
    model: Any  # one node of the graph
    arguments: tuple[Any, ...]

    def map(self, finish: Callable[[Any, Any], Any], meta: Any) -> Any:
        """Give the lazy frame of finish(scores, index) for each partition."""
        task = partial(_score_frame, self.score, self.arguments, finish)
        meta = meta.set_axis(self.frame._meta.index)
        model = _as_argument(self.model)
        return self.frame.map_partitions(task, model, meta=meta, enforce_metadata=False)


def _as_argument(delayed: Any) -> Any:
    """Wrap a Delayed as Dask itself does from 2025.5 on. Before that, tasks got it uncomputed."""
    import dask

    if not dask.__version__.startswith(("2025.1.", "2025.2.", "2025.3.", "2025.4.")):
        return delayed
    from dask.dataframe.dask_expr._expr import _DelayedExpr

    return _DelayedExpr(delayed)


def _score_frame(score: Any, arguments: tuple[Any, ...], finish: Any, part: Any, model: Any) -> Any:
    return finish(score(model, part, *arguments), part.index)


def frame_tasks(
    score: Callable[..., Any], model: object, at: Any, *arguments: Any
) -> FrameTasks | None:
    """Keep what `map_partitions` was given, if `at` is a frame or a series."""
    return FrameTasks(at, score, _shipped(model), arguments) if _is_frame(at) else None


def _is_frame(at: Any) -> bool:
    return hasattr(at, "map_partitions") and hasattr(at, "_meta")


def _shipped(model: object) -> Any:
    import dask

    return dask.delayed(model, pure=False, traverse=False)


def map_partitions(
    score: Callable[..., Any], model: object, at: Any, *arguments: Any, sliced: Any = None
) -> Any:
    """Stack score(model, partition, *arguments) over the partitions, as a lazy array.

    The model is one node of the graph, so a worker receives it once. `sliced`, an array with a
    value per row of `at`, is cut to match each partition and passed last.
    """
    import dask
    import dask.array as da

    if isinstance(at, da.Array):
        at = at.rechunk({1: -1}) if at.ndim == 2 else at
        parts, lengths = at.to_delayed().ravel(), at.chunks[0]
        sample = np.empty((0, *at.shape[1:]), at.dtype)
    elif _is_frame(at):
        parts, lengths, sample = at.to_delayed(), [np.nan] * at.npartitions, at._meta
    else:
        raise TypeError(f"at must be a Dask array or data frame, not a {type(at).__name__}.")

    extras: list[tuple[Any, ...]] = [()] * len(parts)
    if sliced is not None:
        if sum(lengths) != len(sliced):
            raise ValueError(
                f"default has {len(sliced)} values, but the Dask queries' length is {sum(lengths)}."
                " Pass one number, or a Dask array of known length with a default for each row."
            )
        extras = [(piece,) for piece in np.split(sliced, np.cumsum(lengths)[:-1])]

    # Scoring no rows checks the columns and arguments now, and shows the result's type.
    empty = score(model, sample, *arguments, *(piece[:0] for piece in extras[0]))
    shipped = _shipped(model)
    blocks = [
        da.from_delayed(
            dask.delayed(score, pure=False)(shipped, part, *arguments, *extra),
            shape=(length, *empty.shape[1:]),
            meta=empty,
        )
        for part, length, extra in zip(parts, lengths, extras, strict=True)
    ]
    return da.concatenate(blocks, allow_unknown_chunksizes=True)
