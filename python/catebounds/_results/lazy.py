"""Bounds that Dask has not computed yet."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catebounds._data.schema import Schema
from catebounds._results.bounds import Bounds, labelled
from catebounds._results.flags import checked
from catebounds._results.solution import Errors, Solution, flags_of
from catebounds._runtime.partitions import FrameTasks
from catebounds._runtime.types import Floats


def pack(solution: Solution, queries: Floats) -> Floats:
    """Put one partition's results side by side, as LazyBounds expects them."""
    return np.column_stack([*solution[:4], queries, *(solution.errors or ()), flags_of(solution)])


@dataclass(frozen=True, eq=False, repr=False)
class LazyBounds:
    """What `bounds` returns for Dask queries.

    `lower`, `upper`, `estimate` and `local_n` are Dask arrays, shaped as in `Bounds`, with a chunk
    per partition. Pass several to one `dask.compute` so that they share the work.
    """

    _packed: Any
    _gammas: list[float]
    _single: bool
    _schema: Schema
    _label: str
    _about: dict[str, Any] | None = None  # the other arguments of `labelled`
    _in_place: FrameTasks | None = None

    @property
    def gamma(self) -> float | Floats:
        """As it was asked for."""
        return self._gammas[0] if self._single else np.array(self._gammas)

    @property
    def lower(self) -> Any:
        """The lower ends."""
        return self._packed[:, 0 if self._single else slice(len(self._gammas))]

    @property
    def upper(self) -> Any:
        """The upper ends."""
        count = len(self._gammas)
        return self._packed[:, 1 if self._single else slice(count, 2 * count)]

    @property
    def estimate(self) -> Any:
        """The values at Gamma = 1."""
        return self._packed[:, 2 * len(self._gammas)]

    @property
    def local_n(self) -> Any:
        """The kernel's mass at each point, in rows, in the thinner arm."""
        return self._packed[:, 2 * len(self._gammas) + 1]

    def compute(self, **options: Any) -> Bounds:
        """Gather all partitions into memory.

        Parameters
        ----------
        **options
            Passed to `dask.compute`.

        Returns
        -------
        Bounds
        """
        solution, at = self._unpack(self._packed.compute(**options))
        return self._labelled(checked(solution), at)

    def to_frame(self) -> Any:
        """Give a lazy Dask data frame, laid out as `Bounds.to_frame` is.

        It has the index and the partitions of the queries' frame, so with one Gamma its columns
        can be assigned back to that frame. With several, each index entry is repeated.

        Returns
        -------
        dask.dataframe.DataFrame
        """
        import dask
        import dask.dataframe as dd

        # Each task gets a copy without the graph, which would otherwise be shipped with it.
        light = replace(self, _packed=None, _in_place=None)
        meta = light._frame(np.zeros((1, self._packed.shape[1])))[:0]
        if self._in_place is not None:
            return self._in_place.map(light._frame, meta)
        blocks = self._packed.to_delayed().ravel()
        return dd.from_delayed([dask.delayed(light._frame)(b) for b in blocks], meta=meta)

    def _frame(self, packed: Floats, index: Any = None) -> Any:
        frame = self._labelled(*self._unpack(packed)).to_frame("pandas")
        return frame if index is None else frame.set_axis(index.repeat(len(self._gammas)))

    def _unpack(self, packed: Floats) -> tuple[Solution, dict[Hashable, Any]]:
        count = len(self._gammas)
        widths = [count, count, 1, 1, len(self._schema.modifiers)]
        lower, upper, estimate, local_n, queries, rest = np.hsplit(packed, np.cumsum(widths))
        errors = None
        if rest.shape[1] > 1:
            widths = [count, 1, count, count, count]
            first, middle, *others, rest = np.hsplit(rest, np.cumsum(widths))
            errors = Errors(first, middle[:, 0], *others)
        flags = rest.sum(axis=1).astype(np.uint16)
        solution = Solution(lower, upper, estimate[:, 0], local_n[:, 0], errors, flags)
        return solution, self._schema.describe(queries)

    def _labelled(self, solution: Solution, at: dict[Hashable, Any]) -> Bounds:
        return labelled(solution, self._gammas, self._single, at, self._label, **self._about or {})

    def __repr__(self) -> str:
        return f"LazyBounds: {self._label}, in {self._packed.numblocks[0]:,} partitions"
