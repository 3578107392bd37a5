"""From smoothed scores to bounds and confidence bounds, on any scale."""

from dataclasses import dataclass

import numpy as np

from catebounds._input.study import Study
from catebounds._results.bounds import Solution, nested
from catebounds._runtime.execution import Execution
from catebounds._runtime.pools import single_threaded_blas
from catebounds._sharp import errors
from catebounds._sharp.contrast import Contrast
from catebounds._sharp.smoother import Columns, Smoothed, thin_out
from catebounds._sharp.view import View
from catebounds._types import Floats, Ints

_MAX_SCORES = 40_000_000  # held at once; more Gammas than fit take a second pass
_MAX_BAND_POINTS = 500
# A bandwidth is chosen on the same noise that a band must cover, so the band's quantile allows for
# the next narrower one too.
_BAND_WIDTHS = (1, 2**-0.5)
_LEAST_MASS = 1e-8  # in rows; an arm with less is absent


@dataclass(frozen=True)
class Request:
    """A contrast at some points. With a level, its confidence bounds."""

    contrast: Contrast
    x: Floats
    codes: Floats
    bandwidth: Floats
    level: float | None = None
    band_seed: int | None = None  # set for a simultaneous band


def solve(
    study: Study, view: View, request: Request, gammas: list[float], execution: Execution
) -> Solution:
    """Give nested bounds that hold the estimate, and stay within what the outcome allows."""
    step = max(1, _MAX_SCORES // (6 * max(len(view.smoother.order), len(request.x))))
    starts = range(0, len(gammas), step)
    parts = [
        _Pass(view, request, gammas[k : k + step]).run(
            study, execution.part(k / len(gammas), min(step, len(gammas) - k) / len(gammas))
        )
        for k in starts
    ]
    lower, upper = (np.hstack([part[side] for part in parts]) for side in (0, 1))
    return nested(Solution(lower, upper, parts[0].estimate, parts[0].local_n), gammas)


class _Pass:
    """One pass of the smoother. The ends are the estimate, each lower bound, and each upper."""

    def __init__(self, view: View, request: Request, gammas: list[float]) -> None:
        self._view, self._request, self._contrast = view, request, request.contrast
        self._arms = [view.arms[arm] for arm in request.contrast.arms]
        self._gammas = np.array([1, *gammas, *gammas])
        self._signs = np.array([0] + [-1] * len(gammas) + [1] * len(gammas))

    def run(self, study: Study, execution: Execution) -> Solution:
        request, contrast = self._request, self._contrast
        columns, points = self._columns(), (request.x, request.codes, request.bandwidth)
        found = self._view.smoother(columns, *points, execution, request.level is not None)
        local_n = np.maximum(found.mass[:, : len(self._arms)].min(axis=1), 0)
        unit = 1 if study.weight is None else study.weight[study.weight > 0].min()
        is_empty = ~(local_n > _LEAST_MASS * unit) | np.isnan(found.linear[:, 0])

        ends = np.clip(self._compare(found.linear)[0], *self._limits(study, observed=True))
        estimate = np.where(is_empty, np.nan, ends[:, 0])
        ends = self._outermost(ends, estimate[:, None])
        if request.level is not None:
            wide = self._confident(found, columns, request.level, execution.quiet())
            ends = self._outermost(np.clip(wide, *self._limits(study, observed=False)), ends)
        ends[is_empty] = np.nan
        if contrast.is_ratio:
            with np.errstate(over="ignore"):
                ends, estimate = np.exp(ends), np.exp(estimate)
        return Solution(ends[:, self._signs < 0], ends[:, self._signs > 0], estimate, local_n)

    def _columns(self) -> Columns:
        """Give a column per end. A ratio has three: their difference, and each arm's own."""
        target, (first, *rest) = self._contrast.target, self._arms
        tilts = self._gammas**self._signs
        values = np.empty((3 if self._contrast.is_ratio else 1, len(tilts), len(first.member)))
        for k, tilt in enumerate(tilts):
            sides = [first(tilt, target), rest[0](1 / tilt, target) if rest else 0.0]
            np.subtract(sides[0], sides[1], out=values[0, k])
            if self._contrast.is_ratio:
                values[1, k], values[2, k] = sides
        extra = [arm.seen for arm in self._arms]
        if self._request.level is not None:
            extra += [arm.load(target) for arm in self._arms]
        member = self._view.member(target)
        return Columns(values.reshape(-1, values.shape[2]), np.array(extra), member)

    def _compare(self, fits: Floats) -> tuple[Floats, list[Floats]]:
        """Give each end, as a log for a ratio, and its slope in each arm's mean."""
        if not self._contrast.is_ratio:
            return fits, [np.ones_like(fits)] * len(self._arms)
        _, first, second = np.hsplit(fits, 3)
        (top, top_slope), (bottom, bottom_slope) = map(self._contrast.link, (first, second))
        with np.errstate(invalid="ignore"):
            return top - bottom, [top_slope, bottom_slope]

    def _outermost(self, ends: Floats, others: Floats) -> Floats:
        """Move each end out to the other. An end that is undefined, as 0 / 0 is, is unbounded."""
        ends = np.where(np.isnan(ends), np.where(self._signs < 0, -np.inf, np.inf), ends)
        return np.where(self._signs < 0, np.fmin(ends, others), np.fmax(ends, others))

    def _limits(self, study: Study, observed: bool) -> tuple[float, float]:
        """Give the range of the outcomes seen, or else of those that their kind allows."""
        low, high = study.outcome_range
        if not observed and study.binary_values is None:
            low, high = 0 if low >= 0 else -np.inf, np.inf
        if self._contrast.is_ratio:
            return -np.inf, np.inf
        return (low, high) if self._contrast.scale == "mean" else (low - high, high - low)

    def _confident(
        self, found: Smoothed, columns: Columns, level: float, execution: Execution
    ) -> Floats:
        """Centre on the local quadratic, whose bias is of higher order, and move out from it."""
        centre, slopes = self._compare(found.quadratic)
        variance = errors.corrected(found.variance, found.leverage)
        shares = found.load[:, len(self._arms) :]
        with np.errstate(invalid="ignore", over="ignore"):
            if self._contrast.is_ratio:
                both, first, second = np.hsplit(variance, 3)
                covariance, (a, b) = (first + second - both) / 2, slopes
                variance = np.maximum(a**2 * first + b**2 * second - 2 * a * b * covariance, 0)
            for arm, share, slope in zip(self._arms, shares.T, slopes, strict=True):
                gammas = self._gammas ** (not arm.is_target(self._contrast.target))
                variance += slope**2 * errors.unseen_variance(arm.row_size, share, gammas)
            tails = np.full(len(self._signs), (1 - level) / 2)
            if self._request.band_seed is not None and len(centre) > 1:
                tails[1:] = np.tile(self._band_tails(columns, level, execution), 2)
            distinct, which = np.unique(tails, return_inverse=True)
            freedom = errors.degrees_of_freedom(shares, found.leverage)
            reach = errors.critical_values(distinct, freedom)[:, which] * np.sqrt(variance)
            return np.asarray(centre + self._signs * reach)

    def _band_tails(self, columns: Columns, level: float, execution: Execution) -> list[float]:
        """Find each Gamma's tail probability from points that stand for all of them."""
        request, seed = self._request, self._request.band_seed or 0
        cells = np.r_[request.bandwidth, np.ones(request.codes.shape[1])]
        kept = every = thin_out(np.hstack([request.x, request.codes]), cells)
        if len(every) > _MAX_BAND_POINTS:
            kept = np.sort(
                np.random.default_rng(seed).choice(every, _MAX_BAND_POINTS, replace=False)
            )
        factors = _BAND_WIDTHS if len(request.bandwidth) else (1,)
        pulls = np.vstack([self._pulls(columns, kept, factor, execution) for factor in factors])
        # Points that were left out count as independent of those kept, as in Sidak's rule.
        level **= len(kept) / len(every)
        count = len(self._signs) // 2
        with single_threaded_blas():
            ends = (np.vstack([pulls[:, 1 + g], pulls[:, 1 + count + g]]) for g in range(count))
            return [errors.band_tail(each, level, seed) for each in ends]

    def _pulls(self, columns: Columns, kept: Ints, factor: float, execution: Execution) -> Floats:
        """Give each bundle's outward pull on each end, at this multiple of the bandwidth."""
        request = self._request
        points = (request.x[kept], request.codes[kept], factor * request.bandwidth)
        found = self._view.smoother(columns, *points, execution, True, with_sums=True)
        pulls = found.sums
        if self._contrast.is_ratio:
            a, b = self._compare(found.quadratic)[1]
            _, first, second = np.hsplit(pulls, 3)
            pulls = a[..., None] * first - b[..., None] * second
        return np.asarray(np.nan_to_num(pulls * self._signs[:, None], posinf=0, neginf=0))
