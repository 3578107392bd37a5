"""Confidence bounds by the percentile bootstrap. docs/method.md gives the reasoning."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from catebounds._exceptions import DataWarning, ThinDataWarning, warn
from catebounds._input import options
from catebounds._input.memory import check_memory
from catebounds._kernel.effect import Points
from catebounds._kernel.fit import AVERAGE, NO_BANDWIDTH, KernelFit
from catebounds._kernel.replicates import Resampler, Statistic
from catebounds._kernel.training import BandwidthChooser
from catebounds._results.bounds import Solution
from catebounds._runtime.execution import Execution
from catebounds._types import Floats

# Smoothing bias grows as h^2, so 2 f(h) - f(sqrt(2) h) cancels it: (weight, multiple of h).
_EXTRAPOLATION = ((2.0, 1.0), (-1.0, 2**0.5))

# A variance from n rows has 2 n / (kurtosis - 1) degrees of freedom. A row's pull on a bound is
# lopsided, so this takes the exponential distribution's kurtosis of 9. Simulations bear it out.
_ROWS_PER_DEGREE = 4
_FEW_CLUSTERS = 20


@dataclass(frozen=True)
class Bootstrap:
    """A validated request for confidence bounds."""

    level: float
    replicates: int
    simultaneous: bool
    n_jobs: int | None

    @classmethod
    def of(cls, level: Any, n_bootstrap: Any, simultaneous: Any, n_jobs: Any) -> "Bootstrap":
        """Check the user's arguments."""
        level = options.read_level(level)
        replicates = options.read_integer(n_bootstrap, "n_bootstrap", 1)
        if replicates < (least := int(np.ceil(2 / (1 - level) - 1e-9)) - 1):
            raise ValueError(
                f"n_bootstrap is {replicates}, too few to reach the tails of level {level:g}. "
                f"Use at least {least:,}, and many more for stable bounds."
            )
        if n_jobs is not None and options.read_integer(n_jobs, "n_jobs", -(2**31)) == 0:
            raise ValueError("n_jobs is 0. Pass a number of workers, or -1 for one per core.")
        return cls(level, replicates, options.read_flag(simultaneous, "simultaneous"), n_jobs)

    def check_size(self, points: int, gammas: int) -> None:
        """Refuse replicates that would not fit in memory, with one working copy."""
        check_memory(
            4 * points * gammas * self.replicates,
            f"{self.replicates:,} replicates at {points:,} points for {gammas:,} values of gamma",
            "Use a grid of fewer points, fewer values of gamma or a smaller n_bootstrap",
        )


def conditional_statistic(
    fit: KernelFit, points: Points, gammas: list[float], execution: Execution
) -> Statistic:
    """Define the bias-corrected bounds that are bootstrapped."""
    bandwidth = fit.bandwidth
    if fit.predictions is not None:
        # The outcome model is held fixed, so its errors must show in the residuals. They do only
        # if residuals and predictions are smoothed alike, as narrowly as the outcome itself needs.
        chooser = BandwidthChooser(fit, fit.settings, execution)
        bandwidth = chooser.per_arm(fit.study.outcome, fit.exact)
    terms = _EXTRAPOLATION if fit.smooth else ((1.0, 1.0),)
    scaled = [(factor, (bandwidth[0] * by, bandwidth[1] * by)) for factor, by in terms]
    return Statistic(fit.arms(), points, gammas, scaled)


def average_statistic(fit: KernelFit, target: str, gammas: list[float]) -> Statistic:
    """Define the average bounds that are bootstrapped. They have no smoothing bias."""
    return Statistic(fit.average_arms(target), AVERAGE, gammas, [(1.0, NO_BANDWIDTH)])


def widen(
    fit: KernelFit, statistic: Statistic, point: Solution, request: Bootstrap, execution: Execution
) -> Solution:
    """Widen the point bounds to allow for sampling error."""
    resampler = Resampler(fit, statistic, execution)
    replicates = resampler.run(request.replicates, request.n_jobs, execution)
    # A replicate with an empty window says that the bound could be anything.
    replicates[np.isnan(replicates)] = np.inf
    freedom = _degrees_of_freedom(fit, statistic, resampler.units, execution)
    ends = _ends(replicates, request, freedom)

    # Never inside the point bounds, never narrower for a larger Gamma, never impossible.
    ends = np.maximum(ends, [-point.lower, point.upper])
    order = np.argsort(statistic.gammas)
    ends[..., order] = np.maximum.accumulate(ends[..., order], axis=-1)
    if unbounded := np.isinf(ends).any(axis=(0, 2)).sum():
        warn(
            f"At {unbounded:,} points, too many bootstrap samples had no rows of one arm nearby, or"
            " no overlap, so the confidence bounds are uninformative. Widen the bandwidth, or use "
            "more rows or clusters.",
            ThinDataWarning,
        )
    low, high = fit.study.binary_values or (-np.inf, np.inf)
    ends = np.minimum(ends, high - low)
    return Solution(-ends[0], ends[1], point.estimate, point.local_n)


def _degrees_of_freedom(
    fit: KernelFit, statistic: Statistic, units: int, execution: Execution
) -> Floats:
    """Say how well the bootstrap can know each point's variance, as a t distribution would."""
    weight = fit.study.weight_or_ones / fit.study.weight_or_ones.max()
    # Scaled to Kish's effective size, so that the weights' units play no part.
    rows = statistic.local_n(fit.propensity, weight * weight.sum() / (weight**2).sum(), execution)
    freedom = rows / _ROWS_PER_DEGREE
    if fit.study.groups is not None:
        if units < _FEW_CLUSTERS:
            warn(
                f"groups has only {units} clusters, and the bootstrap understates uncertainty with "
                f"fewer than about {_FEW_CLUSTERS}. Read the confidence bounds as optimistic.",
                DataWarning,
            )
        freedom = freedom / (1 + freedom / max(units - 1, 1))
    return np.maximum(freedom, 2)


def _quantile(ordered: Floats, share: float) -> Floats:
    """Take the order statistic that a new replicate exceeds with probability 1 - share at most."""
    rank = int(np.ceil(share * (len(ordered) + 1) - 1e-9))
    return np.array(ordered[min(rank, len(ordered)) - 1])


def _ends(replicates: Floats, request: Bootstrap, freedom: Floats) -> Floats:
    """Give the percentiles, moved out from the median for a band and for small samples."""
    tail = (1 - request.level) / 2
    ordered = np.sort(replicates, axis=0)
    centre, percentile = _quantile(ordered, 0.5), _quantile(ordered, 1 - tail)
    usable = np.isfinite(percentile)
    # The distance to the percentile is the unit, so that skewed points keep their skew.
    unit = np.subtract(percentile, centre, out=np.zeros_like(centre), where=usable)
    factor = np.ones(1)
    if request.simultaneous:  # a sup-t band for each Gamma
        excess = np.subtract(replicates, centre, out=ordered, where=usable)
        np.divide(excess, unit, out=excess, where=unit > 0)
        excess[:, ~(unit > 0)] = 0
        worst = np.sort(excess.max(axis=(1, 2), initial=0), axis=0)
        factor = np.maximum(_quantile(worst, request.level), 1)
    # The normal quantile that the factor stands for. A band never needs more than Bonferroni's.
    z = np.minimum(-ndtri(tail) * factor, -ndtri(tail / max(len(freedom), 1)))
    nu = freedom[:, None]
    factor = factor * -stdtrit(nu, ndtr(-z)) / z * np.sqrt((nu + 1) / nu)
    return np.where(unit > 0, centre + np.where(unit > 0, unit, 1) * factor, percentile)
