"""Runs the core's smoother within each level of the modifiers that are matched exactly."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from catebounds._input.levels import split_by_level
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._sampling.design import Sampling
from catebounds._types import Floats, Ints, Order

# A band's multipliers are drawn for this many random blocks of rows, or of clusters.
BLOCKS = 1000
# With clusters, more points than this along a line get their design effect from a grid.
_MANY_POINTS = 256
GRID_STEP = 1 / 6  # in bandwidths


class Columns(NamedTuple):
    """What to smooth, with a column per row in the smoother's order."""

    values: Floats
    extra: Floats  # only summed
    member: Floats | None = None  # 1 for the target's rows, if not all are
    by_cluster: int = 0  # how many of the last extra columns get a concentration


class Smoothed(NamedTuple):
    """A row per point. cpp/core/smoother/local_fit.hpp defines each field."""

    linear: Floats
    mass: Floats
    own: Floats
    quadratic: Floats
    variance: Floats
    squared_mass: Floats
    leverage: Floats
    concentration: Floats
    sums: Floats


class Smoother:
    """Some of a study's rows, in order of their level and then of their first modifier."""

    def __init__(self, sampling: Sampling, x: Floats, codes: Floats, rows: Ints) -> None:
        study = sampling.study
        if x.shape[1]:  # the outcome breaks ties, so that the input's order plays no part
            rows = rows[np.lexsort([study.outcome[rows], *x[rows].T[::-1]])]
        levels = split_by_level(codes, rows.astype(np.uint32))
        self.order: Ints = np.concatenate(list(levels.values())).astype(np.int64)
        ends = np.cumsum([len(members) for members in levels.values()]).tolist()
        self._spans = dict(zip(levels, map(slice, [0, *ends], ends), strict=False))
        self._x = np.ascontiguousarray(x[self.order].T)
        self._weight = None if study.weight is None else sampling.relative_weight[self.order]
        self._sampling = sampling
        self._clusters = None if sampling.clusters is None else self._shuffled_units

    @cached_property
    def _shuffled_units(self) -> Order:
        return self._sampling.shuffled_units(self.order).astype(np.uint32)

    def __call__(
        self,
        columns: Columns,
        x: Floats,
        codes: Floats,
        bandwidth: Floats,
        execution: Execution,
        with_errors: bool = False,
        with_sums: bool = False,
    ) -> Smoothed:
        """Fit at each point. A level that has no rows is an empty window."""
        size, count, extras = len(x), len(columns.values), len(columns.extra)
        more = size * with_errors
        shapes = [(size, count), (size, extras), (size,), (more, count), (more, count)]
        shapes += [
            (more, extras),
            (more,),
            (more, columns.by_cluster),
            (more, count, BLOCKS * with_sums),
        ]
        whole = Smoothed._make(np.full(shape, np.nan) for shape in shapes)
        whole.mass[:] = 0
        labels, done = self._clusters, 0
        if with_sums and labels is None:
            labels = self._shuffled_units % np.uint32(BLOCKS)
        for level, points in split_by_level(codes).items() if size else ():
            if (span := self._spans.get(level)) is not None:
                at, back = _distinct(x[points])
                part = execution.part(done / size, len(points) / size)
                job = _Job(self, span, columns, bandwidth, with_errors, part)
                if self._clusters is None or with_sums or not with_errors:
                    found = job(at, labels, BLOCKS * with_sums)
                else:
                    found = job.with_clusters(at, self._clusters)
                for out, values in zip(whole[: None if with_errors else 3], found, strict=False):
                    out[points] = values[back]
            done += len(points)
        return whole


class _Job:
    """One level's rows, as the core takes them."""

    def __init__(
        self,
        smoother: Smoother,
        span: slice,
        columns: Columns,
        bandwidth: Floats,
        with_errors: bool,
        execution: Execution,
    ) -> None:
        weight = None if smoother._weight is None else smoother._weight[span]
        self._unit = 1.0 if weight is None else weight.mean()
        self._rows: tuple[Floats, Any, Any, Floats, Floats] = (
            smoother._x[:, span],
            None if weight is None else weight / self._unit,
            None if columns.member is None else columns.member[span],
            columns.values[:, span],
            columns.extra[:, span],
        )
        self._by_cluster = columns.by_cluster
        self._span, self._bandwidth, self._with_errors = span, bandwidth, with_errors
        self._is_clustered, self._execution = smoother._clusters is not None, execution

    def __call__(self, at: Floats, labels: Order | None, blocks: int = 0) -> Smoothed:
        by = None if labels is None else labels[self._span]
        how = (
            self._is_clustered and by is not None,
            self._by_cluster,
            blocks,
            self._bandwidth.tolist(),
        )
        asked: tuple[Any, ...] = (by, *how, at, self._with_errors, *self._execution)
        found = Smoothed(*native.smooth(*self._rows, *asked))
        return found._replace(mass=found.mass * self._unit, own=found.own / self._unit)

    def with_clusters(self, at: Floats, clusters: Order) -> Smoothed:
        """Sum within clusters, which costs a pass over the nearby rows for each point."""
        if at.shape[1] != 1 or len(at) <= _MANY_POINTS:
            return self(at, clusters)
        grid = at[np.union1d(thin_out(at, self._bandwidth), [len(at) - 1])]
        found, plain, exact = self(at, None), self(grid, None), self(grid, clusters)

        def spread(ratios: Floats) -> Floats:
            ratios = np.nan_to_num(ratios, nan=1, posinf=1)
            return np.asarray(np.interp(at[:, 0], grid[:, 0], ratios))

        with np.errstate(divide="ignore", invalid="ignore"):
            effects = np.column_stack([spread(r) for r in (exact.variance / plain.variance).T])
        concentration = np.array([spread(column) for column in exact.concentration.T]).T
        return found._replace(
            variance=found.variance * effects,
            leverage=spread(exact.leverage),
            concentration=concentration,
        )


def thin_out(x: Floats, bandwidth: Floats) -> Ints:
    """Give the position of one point in each small cell that has any."""
    return np.sort(np.unique(np.floor(x / (GRID_STEP * bandwidth)), axis=0, return_index=True)[1])


def _distinct(x: Floats) -> tuple[Floats, Ints]:
    if x.shape[1] == 0:
        return x[:1], np.zeros(len(x), np.int64)
    if x.shape[1] == 1:
        values, back = np.unique(x[:, 0], return_inverse=True)
        return values[:, None], back
    values, back = np.unique(x, axis=0, return_inverse=True)
    return values, back.ravel()
