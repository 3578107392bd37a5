"""Bounds at many times at once. The core sums the scores, and the inference does the rest."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sklearn.isotonic import isotonic_regression

from catebounds._data.per_row import Subgroups
from catebounds._data.sampling import BLOCKS
from catebounds._data.treatment import odds_against
from catebounds._inference.estimands import Contrast
from catebounds._inference.intervals import compare, flag_doubts, intervals
from catebounds._inference.means import Ends, Means, Points, Spread, score_columns, take_means
from catebounds._inference.solve import band_tail
from catebounds._inference.view import View
from catebounds._outcomes.sensitivity import Sensitivity
from catebounds._outcomes.survival.fitted import SurvivalFit
from catebounds._results.bounds import Curves, Layout, labelled, round_times
from catebounds._results.flags import Flag
from catebounds._results.solution import Solution, across_gammas, across_points, narrower, nested
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_memory
from catebounds._runtime.types import Bools, Floats, Ints

_MAX_NUMBERS = 8_000_000  # block sums held at once; more Gammas than fit take a second pass
_BAND_GAMMAS = 3
_PLAIN_BLOCKS = 64  # without a band, blocks only share the work among threads

_TIMES = 100
_LEAST_EVENTS = 5  # in each arm, before a ratio's curve begins
_SCALES = {
    "difference": "Difference in {}",
    "ratio": "Ratio of {}",
    "odds_ratio": "Odds ratio of {}",
}


class _CurveSums(NamedTuple):
    """A row per time, and the columns of `Means.fits`."""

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
        view, with_errors = View.divided(self.fit.at_horizon, subgroups), self.level is not None
        if with_errors:
            view.sampling.warn_of_few_clusters()
        # Sizes, leverage and the rows' shares are the same at every time.
        points = Points.of_cells(subgroups.cells)
        fixed = take_means(view, self.contrast, points, Ends.of([], with_errors), execution.quiet())
        each = (
            (BLOCKS if with_errors else _PLAIN_BLOCKS) * len(self.times) * 3**self.contrast.is_ratio
        )
        check_memory(8 * each, f"A curve at {len(self.times):,} times", "Ask for fewer times")
        step, curves = max(1, _MAX_NUMBERS // (2 * each)), []
        for c, rows in enumerate(members(subgroups)):
            parts = []
            for k in range(0, len(self.gammas), step):
                total, some = len(points.x) * len(self.gammas), self.gammas[k : k + step]
                part = execution.part((c * len(self.gammas) + k) / total, len(some) / total)
                parts.append(
                    self._intervals(
                        view, fixed, c, rows=rows, ends=Ends.of(some, with_errors), execution=part
                    )
                )
            curve = nested(across_gammas(parts), self.gammas)
            curves.append(self._monotone(curve) if self.contrast.scale == "mean" else curve)
        if (weaker := self.fit.assumption.weaker) is None:
            return across_points(curves)
        question = replace(self, fit=replace(self.fit, assumption=weaker))
        return narrower(across_points(curves), question.solve(subgroups, execution.quiet()))

    def _intervals(
        self, view: View, fixed: Means, cell: int, *, rows: Bools, ends: Ends, execution: Execution
    ) -> Solution:
        is_graded = self.contrast.target.grades(self.fit.propensity[:0]) is not None
        sums = (self._sum_each_time if is_graded else self._sum)(rows, ends, execution)
        same = np.full(len(self.times), cell)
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
        # Follow-up alone differs by time.
        doubts: list[tuple[Flag, Bools]] = [
            (each[0], each[1][same]) for each in fixed.doubts if each[0] != Flag.PAST_FOLLOW_UP
        ]
        for arm in self.contrast.arms:
            doubts.append((Flag.PAST_FOLLOW_UP, self.fit.is_past_follow_up(self.times, rows, arm)))
        means = Means(sums.means, fixed.local_n[same], fixed.is_empty[same], spread, tuple(doubts))
        is_arms_band = self.contrast.scale == "mean" and len(self.times) > 1
        found = intervals(means, view, self.contrast, ends, tails, are_shares=is_arms_band)
        return flag_doubts(found, means)

    def _sum(self, wanted: Bools, ends: Ends, execution: Execution) -> _CurveSums:
        fit, target, with_errors = self.fit, self.contrast.target, self.level is not None
        rows, block, cluster = self._order(wanted)
        weight = fit.sampling.relative_weight[rows]
        mass = weight * target.members(fit.study.treatment[rows])
        curves = []
        for arm in self.contrast.arms:
            own = np.flatnonzero((fit.study.treatment == arm) & (fit.sampling.weight > 0))
            odds = np.zeros(len(wanted))
            odds[own] = odds_against(fit.propensity[own], arm)
            whose = 0 if target.is_everyone else 1 if target.is_arm(arm) else 2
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
            each = map(Sensitivity.factor, map(fit.assumption.at, ends.gammas), signs)
            factors, back = np.unique(list(each), return_inverse=True)
            asked = (
                curves[which],
                moments,
                factors.tolist(),
                fit.outcome_share,
                self.cause is None,
            )
            found = native.survival.sum_curves(*asked, *units)
            return tuple(part.take(back, axis=-1) for part in found)

        sums, squares, crosses = add(slice(2), ends.signs)
        if self.contrast.is_ratio:  # each arm's own sums follow the difference's
            each_arm = add(slice(1), ends.signs), add(slice(1, 2), -ends.signs)
            parts = zip((sums, squares, crosses), *each_arm, strict=True)
            sums, squares, crosses = (np.concatenate(each, axis=-1) for each in parts)
        total = mass.sum() or np.nan
        means = sums.sum(axis=0) / total
        if not with_errors:
            return _CurveSums(means, squares, sums, masses)
        # The sum over clusters of (scores - mean * mass)^2.
        spread = np.square(mass if cluster is None else np.bincount(cluster, mass)).sum()
        variances = np.maximum(squares - means * (2 * crosses - means * spread), 0) / total**2
        return _CurveSums(means, variances, sums, masses)

    def _sum_each_time(self, wanted: Bools, ends: Ends, execution: Execution) -> _CurveSums:
        """Do as `_sum` does from each time's own scores, for a target that the core lacks."""
        rows, block, cluster = self._order(wanted)
        view, weight = View.of(self.fit.at_horizon, rows=rows), self.fit.sampling.relative_weight
        weight, member = weight[rows], view.member(self.contrast.target)
        mass, quiet = weight if member is None else weight * member, execution.quiet()
        units, each = np.arange(len(rows)) if cluster is None else cluster, []
        for k, time in enumerate(self.times.tolist()):
            execution.report(k / len(self.times))
            scored = self.fit.at_time(time, self.cause, quiet)
            arms = tuple(scored.arm_scores(arm, rows) for arm in range(len(view.arms)))
            values = weight * score_columns(replace(view, arms=arms), self.contrast, ends, quiet)
            means = values.sum(axis=1) / mass.sum()
            errors = [np.bincount(units, row) for row in values - np.outer(means, mass)]
            variances = np.square(errors).sum(axis=1) / mass.sum() ** 2
            each.append((means, variances, [np.bincount(block, row) for row in values]))
        means, variances, blocks = map(np.array, zip(*each, strict=True))
        return _CurveSums(means, variances, np.moveaxis(blocks, 2, 0), np.bincount(block, mass))

    def _order(self, wanted: Bools) -> tuple[Ints, Ints, Ints | None]:
        """Give the rows that count, with their blocks and any clusters."""
        if self.level is None:
            rows = np.flatnonzero(wanted & (self.fit.sampling.weight > 0))
            return rows, np.arange(len(rows)) * _PLAIN_BLOCKS // len(rows), None
        is_kept = wanted[self.fit.sampling.blocks[0]]
        rows, block, units = (part[is_kept] for part in self.fit.sampling.blocks)
        return rows, block, None if self.fit.sampling.clusters is None else units

    def _tails(self, sums: _CurveSums, ends: Ends, level: float) -> Floats:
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

    def _influence(self, sums: _CurveSums, end: int) -> Floats:
        """Give one end's influence values, with a row per time and a column per block."""

        def of(column: int) -> Floats:
            values = sums.blocks[:, :, column].T - np.outer(sums.means[:, column], sums.masses)
            # What is left where every score is the same, as at time zero, is rounding.
            return np.asarray(values * (sums.variances[:, column, None] > 1e-16))

        if not self.contrast.is_ratio:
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


def members(subgroups: Subgroups) -> Iterator[Bools]:
    """Mark each subgroup's rows in turn."""
    for cell in subgroups.cells:
        yield (subgroups.codes == cell).all(axis=1)


def default_times(fit: SurvivalFit, contrast: Contrast, cause: int | None) -> Floats:
    """Give each event's time if they are few, and otherwise even steps up to the horizon."""
    follow_up, times = fit.follow_up, fit.grid.times
    if len(times) > _TIMES + 1:
        times = np.linspace(0, follow_up.horizon, _TIMES + 1)
    if not contrast.is_ratio or (contrast.scale == "ratio" and cause is None):
        return times
    # Until events come, the ratio is of nothing to nothing.
    happened = (follow_up.cause == cause if cause else follow_up.cause > 0) & (
        fit.sampling.weight > 0
    )
    own = (np.sort(follow_up.time[happened & (fit.study.treatment == a)]) for a in contrast.arms)
    start = max(seen[:_LEAST_EVENTS].max(initial=0) for seen in own)
    return np.asarray(times[times >= min(start, follow_up.horizon)])


def label_curves(
    fit: SurvivalFit,
    solution: Solution,
    contrasts: Sequence[Contrast],
    *,
    cause: int | None,
    subgroups: Subgroups,
    times: Floats,
    is_stepped: bool,
    gamma: tuple[list[float], bool],
    level: float | None,
) -> Curves:
    """Label a solution that runs through the contrasts, the subgroups and the times."""
    study, follow_up = fit.study, fit.follow_up
    which, cell, moment = np.indices((len(contrasts), len(subgroups.cells), len(times)))
    at: dict[Hashable, Any] = {}
    if len(contrasts) > 1:
        at["arm"] = np.array([study.arms[c.arm] for c in contrasts], object)[which.ravel()]
    renamed = {name: f"by_{name}" if name in {"time", *at} else name for name in subgroups.at}
    at |= {renamed[name]: values[cell.ravel()] for name, values in subgroups.at.items()}
    at["time"] = follow_up.as_given(times[moment.ravel()])
    orders = {renamed[name]: order for name, order in subgroups.orders.items()}
    label, (gammas, single) = _title(fit, contrasts, cause), gamma
    bounds = labelled(
        solution,
        gammas,
        single,
        at,
        label,
        level=level,
        scale=contrasts[0].scale,
        orders=orders,
        outcome_share=fit.outcome_share,
    )

    groups = [
        [f"{name} = {_shown(values[c])}" for name, values in subgroups.at.items()]
        for c in range(len(subgroups.cells))
    ]
    ticks, at_risk, table = round_times(times.max()), {}, {}
    for arm in sorted({a for contrast in contrasts for a in contrast.arms}):
        both, name = np.r_[times, ticks], _arm_name(fit, arm)
        counts = [fit.count_at_risk(both, r & (study.treatment == arm)) for r in members(subgroups)]
        at_risk[study.arms[arm]] = np.array(counts)[cell.ravel(), moment.ravel()]
        for group, found in zip(groups, counts, strict=True):
            table[", ".join([name, *group])] = found[len(times) :]
    arms = [[_arm_name(fit, c.arm)] for c in contrasts]
    if len(arms) == 1 and contrasts[0].scale != "mean":
        arms = [[]]
    names = tuple(", ".join(arm + group) for arm, group in product(arms, groups))
    axis = (follow_up.name or "Time") + (" (days)" if follow_up.is_duration else "")
    return Curves.of(bounds, at_risk, Layout(times, axis, is_stepped, names, ticks, table))


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _arm_name(fit: SurvivalFit, arm: int) -> str:
    """Prefer the user's own word for an arm."""
    label = fit.study.arms[arm]
    return label if isinstance(label, str) and len(label) > 3 else fit.study.arm_names[arm]


def _title(fit: SurvivalFit, contrasts: Sequence[Contrast], cause: int | None) -> str:
    name, first, names = fit.name(cause), contrasts[0], fit.study.arm_names
    is_alone = len(contrasts) == 1
    if first.scale == "mean":
        name += f" if {names[first.arm]}" if is_alone else ""
    else:
        name = _SCALES[first.scale].format(name[0].lower() + name[1:])
        if len(names) > 2:
            name += (f", {names[first.arm]}" if is_alone else "") + f" against {names[0]}"
    return name + first.target.for_whom
