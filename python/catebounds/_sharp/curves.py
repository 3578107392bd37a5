"""Bounds at many times at once. The core sums the scores, and the inference does the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.isotonic import isotonic_regression

from catebounds._inference.bands import band_tail
from catebounds._inference.contrast import Contrast
from catebounds._inference.evidence import Ends, Evidence, Points, Spread, gather
from catebounds._inference.intervals import compare, conclude
from catebounds._inference.smoother import BLOCKS
from catebounds._inference.view import View
from catebounds._input.memory import check_memory
from catebounds._input.propensities import odds_against
from catebounds._input.study import target_rows
from catebounds._input.subgroups import Subgroups
from catebounds._results.solution import Solution, across_gammas, across_points, nested
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._sharp.survival import SurvivalFit
from catebounds._types import ARM_NAMES, Flags, Floats, Ints

_MAX_NUMBERS = 8_000_000  # block sums held at once; more Gammas than fit take a second pass
_BAND_GAMMAS = 3
_PLAIN_BLOCKS = 64  # without a band, blocks only share the work among threads


class _Sums(NamedTuple):
    """A row per time, and the columns of `Evidence.fits`."""

    means: Floats
    variances: Floats
    blocks: Floats  # each block's sum of the weighted scores, on a first axis
    masses: Floats  # each block's weight


@dataclass(frozen=True)
class CurveQuestion:
    """Survival, or the risk of a cause, at distinct times in order."""

    fit: SurvivalFit
    contrast: Contrast
    cause: int | None
    times: Floats
    gammas: list[float]
    level: float | None

    def solve(self, subgroups: Subgroups, execution: Execution) -> Solution:
        """Give a row for each subgroup and, within that, each time. Each curve has its own band."""
        view, with_errors = self.fit.at_horizon.divided(subgroups), self.level is not None
        if with_errors:
            view.sampling.count_clusters()
        # Sizes, leverage and the rows' shares are the same at every time.
        points = Points.of_cells(subgroups.cells)
        fixed = gather(view, self.contrast, points, Ends.of([]), with_errors, execution.quiet())
        each = (BLOCKS if with_errors else _PLAIN_BLOCKS) * len(self.times) * 3**self._is_ratio
        check_memory(8 * each, f"A curve at {len(self.times):,} times", "Ask for fewer times")
        step, curves = max(1, _MAX_NUMBERS // (2 * each)), []
        for c, rows in enumerate(members(subgroups)):
            parts = []
            for k in range(0, len(self.gammas), step):
                total, some = len(points.x) * len(self.gammas), self.gammas[k : k + step]
                part = execution.part((c * len(self.gammas) + k) / total, len(some) / total)
                parts.append(self._conclude(view, fixed, c, rows, Ends.of(some), part))
            curve = nested(across_gammas(parts), self.gammas)
            curves.append(self._monotone(curve) if self.contrast.scale == "mean" else curve)
        return across_points(curves)

    @property
    def _is_ratio(self) -> bool:
        return self.contrast.is_ratio

    def _conclude(
        self, view: View, fixed: Evidence, cell: int, rows: Flags, ends: Ends, execution: Execution
    ) -> Solution:
        sums, same = self._sum(rows, ends, execution), np.full(len(self.times), cell)
        spread, tails = None, None
        if fixed.spread is not None and self.level is not None:
            sizes = self.fit.pseudo_sizes(self.fit.grid.moments(self.times).steps)
            spread = Spread._make(None if part is None else part[same] for part in fixed.spread)
            spread = spread._replace(
                centres=sums.means,
                variances=sums.variances,
                pseudo_sizes=sizes[:, self.contrast.arms],
            )
            tails = self._tails(sums, ends, self.level)
        evidence = Evidence(sums.means, fixed.local_n[same], fixed.is_empty[same], spread)
        is_arms_band = self.contrast.scale == "mean" and len(self.times) > 1
        return conclude(evidence, view, self.contrast, ends, tails, is_arms_band)

    def _sum(self, wanted: Flags, ends: Ends, execution: Execution) -> _Sums:
        fit, target, with_errors = self.fit, self.contrast.target, self.level is not None
        rows, block, cluster = self._order(wanted)
        weight = fit.sampling.relative_weight[rows]
        mass = weight * target_rows(fit.study.treatment[rows], target)
        curves = []
        for arm in self.contrast.arms:
            own = np.flatnonzero((fit.study.treatment == arm) & (fit.sampling.weight > 0))
            odds = np.zeros(len(wanted))
            odds[own] = odds_against(fit.propensity[own], arm)
            whose = 0 if target == "all" else 1 if target == ARM_NAMES[arm] else 2
            curves.append((fit.risk_arrays(arm, self.cause or 0), odds, whose))
        moments, masses = fit.grid.moments(self.times), np.bincount(block, mass)
        units: tuple[Any, ...] = (
            rows,
            block,
            cluster,
            weight,
            mass,
            len(masses),
            with_errors,
            *execution,
        )

        def add(which: slice, signs: Ints) -> tuple[Floats, ...]:
            tilts, back = np.unique(ends.gammas**signs, return_inverse=True)
            asked = (curves[which], moments, tilts.tolist(), self.cause is None)
            found = native.survival.sum_curves(*asked, *units)
            return tuple(part.take(back, axis=-1) for part in found)

        sums, squares, crosses = add(slice(2), ends.signs)
        if self._is_ratio:  # each arm's own sums follow the difference's
            each_arm = add(slice(1), ends.signs), add(slice(1, 2), -ends.signs)
            parts = zip((sums, squares, crosses), *each_arm, strict=True)
            sums, squares, crosses = (np.concatenate(each, axis=-1) for each in parts)
        total = mass.sum() or np.nan
        means = sums.sum(axis=0) / total
        if not with_errors:
            return _Sums(means, squares, sums, masses)
        # The sum over clusters of (scores - mean * mass)^2.
        spread = np.square(mass if cluster is None else np.bincount(cluster, mass)).sum()
        variances = np.maximum(squares - means * (2 * crosses - means * spread), 0) / total**2
        return _Sums(means, variances, sums, masses)

    def _order(self, wanted: Flags) -> tuple[Ints, Ints, Ints | None]:
        """Give the rows that count, with their blocks and any clusters."""
        if self.level is None:
            rows = np.flatnonzero(wanted & (self.fit.sampling.weight > 0))
            return rows, np.arange(len(rows)) * _PLAIN_BLOCKS // len(rows), None
        is_kept = wanted[self.fit.blocks[0]]
        rows, block, units = (part[is_kept] for part in self.fit.blocks)
        return rows, block, None if self.fit.sampling.clusters is None else units

    def _tails(self, sums: _Sums, ends: Ends, level: float) -> Floats:
        """Give each Gamma's tail probability, at which its bounds hold at every time at once.

        That barely moves with Gamma. It is found at a few, and those between take the stricter.
        """
        gammas = ends.gammas[ends.signs < 0]
        if len(self.times) == 1:
            return np.full(len(gammas), (1 - level) / 2)
        distinct, first = np.unique(gammas, return_index=True)
        chosen = np.unique(np.linspace(0, len(distinct) - 1, _BAND_GAMMAS).round().astype(int))
        tails = np.empty(len(chosen))
        for k, end in enumerate((1 + first[chosen]).tolist()):
            both = [-self._influence(sums, end), self._influence(sums, end + len(gammas))]
            tails[k] = band_tail(np.vstack(both), level, self.fit.sampling.seed)
        above = np.searchsorted(distinct[chosen], gammas)
        return np.asarray(
            np.minimum(tails[above], tails[above - (distinct[chosen][above] > gammas)])
        )

    def _influence(self, sums: _Sums, end: int) -> Floats:
        """Give one end's influence values, with a row per time and a column per block."""

        def of(column: int) -> Floats:
            values = sums.blocks[:, :, column].T - np.outer(sums.means[:, column], sums.masses)
            # What is left where every score is the same, as at time zero, is rounding.
            return np.asarray(values * (sums.variances[:, column, None] > 1e-16))

        if not self._is_ratio:
            return of(end)
        width = sums.means.shape[1] // 3
        first, second = (slope[:, end, None] for slope in compare(sums.means, self.contrast)[1])
        with np.errstate(invalid="ignore"):
            values = first * of(width + end) - second * of(2 * width + end)
        return np.asarray(np.nan_to_num(values, copy=False, posinf=0, neginf=0))

    def _monotone(self, curve: Solution) -> Solution:
        """Move each of an arm's curves to the nearest monotone one. That keeps their order."""
        sign = -1 if self.cause is None else 1
        points = () if curve.errors is None else curve.errors[3:]
        for values in (curve.lower, curve.upper, curve.estimate[:, None], *points):
            for column in values.T:
                if np.isfinite(column).all() and (sign * np.diff(column) < 0).any():
                    column[:] = isotonic_regression(column, increasing=sign > 0)
        return curve


def members(subgroups: Subgroups) -> Iterator[Flags]:
    """Mark each subgroup's rows in turn."""
    for cell in subgroups.cells:
        yield (subgroups.codes == cell).all(axis=1)
