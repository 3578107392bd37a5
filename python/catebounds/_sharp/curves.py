"""Bounds at many times at once. The core sums the scores, and the inference does the rest."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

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
            tails, seed = np.full(len(ends.signs) // 2, (1 - self.level) / 2), view.sampling.seed
            if len(self.times) > 1:
                tails[:] = [band_tail(s, self.level, seed) for s in self._outward(sums, ends)]
        evidence = Evidence(sums.means, fixed.local_n[same], fixed.is_empty[same], spread)
        return conclude(evidence, view, self.contrast, ends, tails)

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
        tilts, masses = (ends.gammas**ends.signs).tolist(), np.bincount(block, mass)
        sums, squares, crosses = native.survival.sum_curves(
            *(curves, fit.grid.moments(self.times), tilts, self.cause is None, self._is_ratio),
            *(rows, block, cluster, weight, mass, len(masses), with_errors, *execution),
        )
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

    def _outward(self, sums: _Sums, ends: Ends) -> Iterator[Floats]:
        """Give, for each Gamma, the block sums of its ends' influence values, signed outwards."""
        width, count = len(ends.signs), len(ends.signs) // 2
        slopes = compare(sums.means, self.contrast)[1]
        blocks = sums.blocks.reshape(len(sums.masses), -1).T.reshape(*sums.means.shape, -1)

        def influence(column: int) -> Floats:
            values = blocks[:, column] - np.outer(sums.means[:, column], sums.masses)
            # What is left where every score is the same, as at time zero, is rounding.
            return np.asarray(values * (sums.variances[:, column, None] > 1e-16))

        def of_end(end: int) -> Floats:
            if not self._is_ratio:
                return influence(end)
            first, second = (slope[:, end, None] for slope in slopes)
            with np.errstate(invalid="ignore"):
                return first * influence(width + end) - second * influence(2 * width + end)

        for g in range(1, count + 1):
            outward = np.vstack([-of_end(g), of_end(g + count)])
            yield np.nan_to_num(outward, copy=False, posinf=0, neginf=0)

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
