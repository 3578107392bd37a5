"""Lazy scoring of Dask collections, one task per partition."""

from collections.abc import Callable
from typing import Any

import numpy as np


def is_dask(value: object) -> bool:
    """Tell a Dask collection without importing Dask."""
    return hasattr(value, "__dask_graph__")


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
    elif hasattr(at, "npartitions") and hasattr(at, "_meta"):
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
    shipped = dask.delayed(model, pure=False, traverse=False)
    blocks = [
        da.from_delayed(
            dask.delayed(score, pure=False)(shipped, part, *arguments, *extra),
            shape=(length, *empty.shape[1:]),
            meta=empty,
        )
        for part, length, extra in zip(parts, lengths, extras, strict=True)
    ]
    return da.concatenate(blocks, allow_unknown_chunksizes=True)
