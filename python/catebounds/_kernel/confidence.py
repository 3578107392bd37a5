"""Confidence bounds by the percentile bootstrap. docs/method.md gives the reasoning."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from catebounds._data import options
from catebounds._data.modifiers import split_by_level
from catebounds._data.study import Study
from catebounds._data.target import Target
from catebounds._data.treatment import own_probability
from catebounds._kernel.bootstrap import Resampler, Statistic
from catebounds._kernel.effect import Points, kernel_average
from catebounds._kernel.fitted import AVERAGE, NO_BANDWIDTH, KernelFit
from catebounds._kernel.training import BandwidthChooser
from catebounds._learners.automatic import as_counts
from catebounds._results.flags import Flag, with_flag
from catebounds._results.solution import Errors, Solution, nested
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.limits import check_memory
from catebounds._runtime.types import Floats, PerArm

# Smoothing bias grows as h^2, so 2 f(h) - f(sqrt(2) h) cancels it: (weight, multiple of h).
_EXTRAPOLATION = ((2.0, 1.0), (-1.0, 2**0.5))

# A variance from n rows has 2 n / (kurtosis - 1) degrees of freedom. A row's influence on a bound
# is lopsided, so this takes the exponential distribution's kurtosis of 9. Simulations bear it out.
_ROWS_PER_DEGREE = 4

# Cross-validation may smooth a weak modifier away. Confidence bounds keep it, at no more than this
# many times the rule of thumb. Of many modifiers that nobody chose, it is left to decide.
_WIDEST = 2
_FEW_MODIFIERS = 3

# With no event in n rows the exact 97.5% limit is 3.7 / n, about as if 3 had varied by chance.
_PSEUDO_EVENTS = 3
_POINT_MASS = 0.2  # an outcome that this share of the rows have may fill a whole window

# Resampling cannot show the spread of fewer effective clusters than this.
_LEAST_CLUSTERS = 1.5

# More clusters are summed in this many random blocks, which matters only where they are plenty.
_CLUSTER_BLOCKS = 128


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
        n_jobs = options.read_jobs(n_jobs)
        return cls(level, replicates, options.read_flag(simultaneous, "simultaneous"), n_jobs)

    def check_size(self, points: int, gammas: int) -> None:
        """Refuse replicates that would not fit in memory, with one working copy."""
        check_memory(
            4 * points * gammas * self.replicates,
            f"{self.replicates:,} replicates at {points:,} points for {gammas:,} values of gamma",
            "Use a grid of fewer points, fewer values of gamma or a smaller n_bootstrap",
        )


def conditional_bounds(
    request: Bootstrap, fit: KernelFit, queries: Floats, gammas: list[float], execution: Execution
) -> Solution:
    """Give confidence bounds at the queries."""
    request.check_size(len(queries), len(gammas))
    point = fit.bounds(queries, gammas, execution.quiet())
    if len(queries) == 0:
        return point
    bandwidth = _bandwidth(fit, execution)
    terms = _EXTRAPOLATION if fit.modifiers.smooth else ((1.0, 1.0),)
    scaled = [(factor, (bandwidth[0] * by, bandwidth[1] * by)) for factor, by in terms]
    statistic = Statistic(fit.arms(), fit.points(queries, execution), gammas, scaled)
    if fit.predictions is None and not np.array_equal(bandwidth, fit.bandwidth):
        own = statistic.local_n(fit.propensity, fit.study.weight_or_ones, execution)
        point = point._replace(local_n=np.minimum(point.local_n, own))
    return _widen(fit, statistic, point, request, execution)


def average_bounds(
    request: Bootstrap | None,
    fit: KernelFit,
    target: Target,
    *,
    codes: Floats,
    cells: Floats,
    gammas: list[float],
    execution: Execution,
) -> Solution:
    """Bound the average effect, which has no smoothing bias. With a request, add sampling error.

    `codes` gives each row's subgroup, and `cells` the subgroups to bound.
    """
    arms = fit.average_arms(target, codes)
    points = Points(cells[:, :0], cells) if cells.shape[1] else AVERAGE
    effect = arms.weigh(fit.propensity, fit.study.weight, NO_BANDWIDTH, execution)
    point = effect.bounds(points, gammas, execution)
    if request is None:
        return point
    request.check_size(len(cells), len(gammas))
    statistic = Statistic(arms, points, gammas, [(1.0, NO_BANDWIDTH)])
    return _widen(fit, statistic, point, request, execution)


def _bandwidth(fit: KernelFit, execution: Execution) -> PerArm:
    settings, bandwidth, y = fit.settings, fit.bandwidth, fit.study.outcome
    if fit.predictions is not None:
        # The outcome model is held fixed, so its errors must show in the residuals. They do only
        # if residuals and predictions are smoothed alike, as narrowly as the outcome itself needs.
        bandwidth = BandwidthChooser(fit, settings, fit.modifiers, execution).per_arm(y, fit.exact)
    if not settings.is_rule or not (settings.named or len(bandwidth[0]) <= _FEW_MODIFIERS):
        return bandwidth
    rule = replace(settings, bandwidth="rule_of_thumb")
    usual = BandwidthChooser(fit, rule, fit.modifiers, execution).per_arm(y, fit.exact)
    control, treated = np.minimum(bandwidth, _WIDEST * np.array(usual))
    return control, treated


def _widen(
    fit: KernelFit, statistic: Statistic, point: Solution, request: Bootstrap, execution: Execution
) -> Solution:
    """Widen the point bounds to allow for sampling error."""
    resampler = Resampler(fit, execution)
    # The estimate's own replicates are those at Gamma = 1.
    gammas = statistic.gammas
    every = gammas if 1 in gammas else [*gammas, 1.0]
    replicates = resampler.run(
        replace(statistic, gammas=every), request.replicates, request.n_jobs, execution
    )
    with np.errstate(invalid="ignore"):
        deviations = replicates.std(axis=0, ddof=1)
    deviations[np.isnan(deviations)] = np.inf
    deviations[:, np.isnan(point.estimate)] = np.nan
    of_lower, of_upper = deviations[..., : len(gammas)]
    errors = Errors(of_lower, deviations[1, :, every.index(1)], of_upper, point.lower, point.upper)
    replicates = replicates[..., : len(gammas)]
    # A replicate with an empty window says that the bound could be anything.
    replicates[np.isnan(replicates)] = np.inf
    rows = statistic.local_n(fit.propensity, as_counts(fit.study.weight_or_ones), execution)
    # One more event would have up to Gamma times the usual weight.
    size = _event_size(fit.study, is_average=statistic.points is AVERAGE)
    event = size * np.outer(1 / np.maximum(rows, 1), statistic.gammas)
    clusters = effective_clusters(fit, statistic, execution)
    ends = _ends(replicates, request, _degrees_of_freedom(rows, clusters), event)

    # Never inside the point bounds, never narrower for a larger Gamma, never impossible.
    ends = np.maximum(ends, [-point.lower, point.upper])
    is_lone = np.zeros(len(rows), bool)
    if clusters is not None:
        is_lone = (clusters < _LEAST_CLUSTERS) & ~np.isnan(point.estimate)
    for values in (ends[0], ends[1], *errors[:3]):
        values[is_lone] = np.nan
    is_unstable = np.isinf(ends).any(axis=(0, 2))
    low, high = fit.study.binary_values or (-np.inf, np.inf)
    ends = np.minimum(ends, high - low)
    found = nested(Solution(-ends[0], ends[1], point.estimate, point.local_n, errors), gammas)
    return with_flag(with_flag(found, Flag.ONE_CLUSTER, is_lone), Flag.UNSTABLE, is_unstable)


def _event_size(study: Study, is_average: bool) -> float:
    """Give the typical distance from a value that many outcomes share, or 0 if there is none.

    A window may hold only that value, and no resample can then show what it has missed. An
    average's window is a whole arm, where an event is only as far from the mean as it is rare.
    """
    counted = study.weight_or_ones > 0
    y, arms = study.outcome[counted], study.treatment[counted]
    commonest = max((0.0, *study.outcome_range), key=lambda value: np.count_nonzero(y == value))
    others = y[y != commonest] - commonest
    if len(others) == 0:
        return float(np.ptp(study.binary_values or (0,)))
    if len(y) - len(others) < max(_POINT_MASS * len(y), 2):
        return 0.0
    rarity = max(np.mean(y[arms == arm] == commonest) for arm in (0, 1)) if is_average else 1
    return float(rarity * np.sqrt(np.mean(others**2)))


def _degrees_of_freedom(rows: Floats, clusters: Floats | None) -> Floats:
    """Say how well the bootstrap can know each point's variance, as a t distribution would."""
    freedom = np.maximum(rows / _ROWS_PER_DEGREE, 2)
    if clusters is None:
        return freedom
    return np.maximum(1 / (1 / freedom + 1 / np.maximum(clusters - 1, 1)), 1)


def _quantile(ordered: Floats, share: float) -> Floats:
    """Take the order statistic that a new replicate exceeds with probability 1 - share at most."""
    rank = int(np.ceil(share * (len(ordered) + 1) - 1e-9))
    return np.array(ordered[min(rank, len(ordered)) - 1])


def _ends(replicates: Floats, request: Bootstrap, freedom: Floats, event: Floats) -> Floats:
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
    resampled = np.where(unit > 0, unit, 1) * factor * (unit > 0)
    reach = np.hypot(resampled, z * event * _PSEUDO_EVENTS**0.5)
    return np.where(usable, centre + reach, percentile)


def effective_clusters(fit: KernelFit, statistic: Statistic, execution: Execution) -> Floats | None:
    """Give Kish's effective number of clusters near each point, in the arm that has fewer."""
    sampling, arms = fit.sampling, statistic.arms
    if (count := sampling.cluster_count) is None:
        return None
    sampling.warn_of_few_clusters()
    counted = np.flatnonzero(sampling.weight > 0)
    blocks, weight = np.zeros((len(sampling.weight), 1)), np.zeros(len(sampling.weight))
    blocks[counted, 0] = sampling.shuffled_units(counted) % _CLUSTER_BLOCKS
    own = own_probability(fit.propensity, fit.study.treatment)[counted]
    weight[counted] = sampling.relative_weight[counted] * (own.min() / own)

    x, codes, _ = statistic.points
    sums = np.zeros((2, 2, len(x)))  # of the blocks' masses and of their squares, for each arm
    for arm, (y, orders) in enumerate(arms.outcomes):
        kernel = (arms.method.kernel, statistic.terms[0][1][arm].tolist(), ())
        for level, points in split_by_level(codes).items():
            for rows in split_by_level(blocks, orders[level]).values() if level in orders else ():
                core = native.Arm(arms.x, y, None, weight, rows, 1, *kernel, execution.threads)
                mass = kernel_average(core, x[points], execution)[1]
                sums[:, arm, points] += mass, mass**2
    # Far from every row the masses underflow, and the nearest row's cluster decides alone.
    inverse = np.divide(sums[1], sums[0] ** 2, out=np.ones_like(sums[1]), where=sums[1] > 1e-290)
    # Two clusters share a block by chance, which adds as much to the inverse.
    shared = max(1 / _CLUSTER_BLOCKS - 1 / count, 0)
    return np.asarray(1 / np.maximum(inverse.max(axis=0) - shared, 1 / count))
