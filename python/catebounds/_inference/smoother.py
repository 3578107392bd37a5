"""Runs the core's smoother within each level of the modifiers that are matched exactly."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from catebounds._data.modifiers import Level, split_by_level
from catebounds._data.sampling import BLOCKS, Sampling
from catebounds._inference.panels import interpolated
from catebounds._inference.sums import Cells
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Floats, Ints, Order

GRID_STEP = 1 / 6  # in bandwidths
# With fewer points in a level, or fewer rows times points, nothing is approximated.
_MANY_POINTS, _MANY_PAIRS = 32, 2_000_000
# Along one modifier, this many rows are pooled even for a single point.
_MANY_ROWS = 4096
# What an interpolant may lose: a share of a column's own spread, and of a sum of weights.
_SHARE_OF_SPREAD, _SHARE_OF_MASS = 5e-6, 2e-7
_CRITICAL = 5  # about the most standard errors that an interval spans on one side


class Columns(NamedTuple):
    """What to smooth, with a column per row in the smoother's order."""

    values: Floats
    extra: Floats  # only summed
    member: Floats | None = None  # each row's score for being in the target, unless all are 1
    by_cluster: int = 0  # how many of the last extra columns get a concentration
    squared: int = 0  # how many of the first get a squared mass
    tolerance: float = 0.0  # how far an approximation may move an interval's end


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
    def cells(self) -> Cells:
        """What takes plain sums within each level."""
        sizes = [span.stop - span.start for span in self._spans.values()]
        clusters = None if self._clusters is None else self._clusters.astype(np.int64)
        return Cells(sizes, self._weight, clusters)

    def levels_of(self, codes: Floats) -> Ints:
        """Give each point's position among the levels, or -1 if its level has no rows."""
        found = np.full(len(codes), -1)
        for level, points in split_by_level(codes).items():
            found[points] = self._positions.get(level, -1)
        return found

    @cached_property
    def _positions(self) -> dict[Level, int]:
        return {level: k for k, level in enumerate(self._spans)}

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
        *,
        with_errors: bool = False,
        with_sums: bool = False,
    ) -> Smoothed:
        """Fit at each point. A level that has no rows is an empty window."""
        return Prepared(self, columns, bandwidth, with_errors, with_sums)(x, codes, execution)


class Prepared:
    """Some columns, ready to be smoothed at any points."""

    def __init__(
        self,
        smoother: Smoother,
        columns: Columns,
        bandwidth: Floats,
        with_errors: bool,
        with_sums: bool = False,
    ) -> None:
        count, extras = len(columns.values), len(columns.extra)
        self._shapes = [(count,), (extras,), (), (count,), (count,), (columns.squared,), ()]
        self._shapes += [(columns.by_cluster,), (count, BLOCKS * with_sums)]
        self._fields = len(self._shapes) if with_errors else 3
        labels = smoother._clusters if with_errors else None
        if with_sums and labels is None:
            labels = smoother._shuffled_units % np.uint32(BLOCKS)
        self._jobs: dict[Level, _Job] = {
            level: _Job(
                smoother,
                span,
                columns,
                bandwidth=bandwidth,
                with_errors=with_errors,
                labels=labels,
                with_sums=with_sums,
            )
            for level, span in smoother._spans.items()
        }
        self._is_large = len(smoother.order) >= _MANY_ROWS
        self.nbytes = columns.values.nbytes + columns.extra.nbytes + 8 * len(smoother.order)
        self.nbytes += 1000 * len(self._jobs)

    def pool(self, execution: Execution) -> None:
        """Let go of the rows, where a few pooled ones can stand for them."""
        if self._is_large:
            sizes = [job.pool(execution) for job in self._jobs.values()]
            self.nbytes = sum(sizes) + (0 if all(sizes) else self.nbytes)

    def __call__(self, x: Floats, codes: Floats, execution: Execution) -> Smoothed:
        """Fit at each point. A level that has no rows is an empty window."""
        size = len(x)
        if size == 1 and codes.shape[1] == 0:
            return self._jobs[()](x, execution)
        whole = Smoothed._make(
            np.full((size if k < self._fields else 0, *shape), np.nan)
            for k, shape in enumerate(self._shapes)
        )
        whole.mass[:], done = 0, 0
        for level, points in split_by_level(codes).items() if size else ():
            if (job := self._jobs.get(level)) is not None:
                at, back = _distinct(x[points])
                found = job(at, execution.part(done / size, len(points) / size))
                for out, values in zip(whole[: self._fields], found, strict=False):
                    if len(points) == size:
                        values.take(back, axis=0, out=out, mode="clip")
                    else:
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
        *,
        bandwidth: Floats,
        with_errors: bool,
        labels: Order | None,
        with_sums: bool,
    ) -> None:
        self._x, self._unit = smoother._x[:, span], 1.0
        weight = None if smoother._weight is None else smoother._weight[span]
        member = None if columns.member is None else columns.member[span]
        values, extra = columns.values[:, span], columns.extra[:, span]
        if member is not None and ((member > 0) & (member < 1)).any():
            # The core takes members of 0 or 1. Others go in the weights, which gives the same sums.
            weight = member if weight is None else weight * member
            values, extra = values / member, extra / member
            extra[: columns.squared] /= member
            member = None
        self._rows: Any = (weight, member, values, extra)
        if weight is not None:
            self._unit = weight.mean()
        self._labels = None if labels is None else labels[span]
        self._is_clustered = smoother._clusters is not None and labels is not None
        self._by_cluster, self._squared = columns.by_cluster, columns.squared
        self._tolerance = 0.0 if with_sums else columns.tolerance
        self._bandwidth, self._with_errors = bandwidth, with_errors
        self._blocks = BLOCKS * with_sums
        self._line: Any = None
        self._spreads: Floats | None = None

    def pool(self, execution: Execution) -> int:
        """Pool the rows if the core can, and give the bytes that they then take."""
        if len(self._bandwidth) != 1 or self._labels is not None:
            return 0
        self._line = native.smoother.pooled(*self._arguments(execution.threads))
        if self._line is None:
            return 0
        self._spreads, self._rows = self._column_spreads(), None
        return int(self._line.nbytes) + 1000

    def __call__(self, at: Floats, execution: Execution) -> Smoothed:
        is_large = len(at) >= _MANY_POINTS and len(at) * self._x.shape[1] >= _MANY_PAIRS
        if not (is_large and self._tolerance):
            found = self._exactly(at, execution)
        elif at.shape[1] == 1 or self._labels is not None:
            found = self._on_panels(at, execution)
        else:
            found = self._on_lattices(at, execution)
        if self._unit == 1:
            return found
        return found._replace(mass=found.mass * self._unit, own=found.own / self._unit)

    def _arrays(self) -> tuple[Any, ...]:
        weight, *others = self._rows
        return self._x, None if weight is None else weight / self._unit, *others

    def _arguments(self, *more: Any) -> tuple[Any, ...]:
        return *self._arrays(), self._squared, self._bandwidth.tolist(), self._with_errors, *more

    def _exactly(self, at: Floats, execution: Execution) -> Smoothed:
        if self._line is not None:
            return Smoothed(*self._line.at(at, *execution))
        how = (self._is_clustered, self._by_cluster, self._blocks, self._bandwidth.tolist())
        asked: tuple[Any, ...] = (self._labels, *how, at, self._with_errors, *execution)
        found = Smoothed(*native.smooth(*self._arrays(), *asked))
        return found._replace(squared_mass=found.squared_mass[:, : self._squared])

    def _on_lattices(self, at: Floats, execution: Execution) -> Smoothed:
        arrays, is_done = native.smoother.approximate(
            *self._arguments(self._tolerance, at, *execution.part(0, 0.9))
        )
        if len(rest := np.flatnonzero(~is_done)):
            exact = self._exactly(at[rest], execution.part(0.9, 0.1))
            for out, values in zip(arrays, exact, strict=True):
                if len(out):
                    out[rest] = values
        return Smoothed(*arrays)

    def _on_panels(self, at: Floats, execution: Execution) -> Smoothed:
        empty = self._exactly(at[:0], execution.quiet())
        filled = len(empty) - 1 if self._with_errors else 3
        edges = np.cumsum([np.prod(part.shape[1:], dtype=int) for part in empty[:filled]])
        spreads = self._column_spreads() if self._spreads is None else self._spreads
        # Several errors add up at an interval's end, so each gets a part of what is allowed.
        each = np.minimum(self._tolerance, _SHARE_OF_SPREAD * spreads) / 4

        def evaluate(points: Floats) -> Floats:
            return np.column_stack(self._exactly(points, execution)[:filled])

        def allowed(values: Floats) -> Floats:
            least = np.abs(values).min(axis=0)
            limits = _SHARE_OF_MASS * least
            linear, _, _, *rest = np.split(limits, edges[:-1])
            linear[:] = each
            if rest:
                quadratic, variance, _, leverage, concentration = rest
                se = np.sqrt(values[:, edges[3] : edges[4]])
                quadratic[:], variance[:] = each, 2 * each * se.min(axis=0) / _CRITICAL
                # These two move the end by a multiple of its standard error.
                share = (each / np.maximum(se.max(axis=0), 1e-50)).min() / (4 * _CRITICAL)
                leverage[:] = concentration[:] = min(share, 1e-5)
            return np.asarray(limits + 1e-14 * least)

        parts = np.hsplit(interpolated(evaluate, allowed, at, self._bandwidth), edges[:-1])
        shaped = [v.reshape(len(at), *e.shape[1:]) for v, e in zip(parts, empty, strict=False)]
        if self._with_errors:
            shaped.append(np.empty((len(at), *empty.sums.shape[1:])))
        return Smoothed(*shaped, *empty[len(shaped) :])

    def _column_spreads(self) -> Floats:
        return np.asarray(self._rows[2][:, :: self._x.shape[1] // _MANY_ROWS + 1].std(axis=1))


def thin_out(x: Floats, bandwidth: Floats) -> Ints:
    """Give the position of one point in each small cell that has any."""
    return np.sort(np.unique(np.floor(x / (GRID_STEP * bandwidth)), axis=0, return_index=True)[1])


def _distinct(x: Floats) -> tuple[Floats, Ints]:
    if x.shape[1] == 0:
        return x[:1], np.zeros(len(x), np.int64)
    if x.shape[1] == 1:
        values, back = np.unique(x[:, 0], return_inverse=True)
        return values[:, None], back
    order = np.lexsort(x.T[::-1])
    is_new = np.r_[True, np.diff(x[order], axis=0).any(axis=1)]
    back = np.empty(len(x), np.int64)
    back[order] = np.cumsum(is_new) - 1
    return x[order[is_new]], back
