"""The one place where means of scores become bounds and confidence bounds, on any scale."""

from functools import lru_cache

import numpy as np
from scipy.special import logit, ndtri, stdtrit

from catebounds._inference.estimands import Estimand
from catebounds._inference.means import Ends, Means, Spread
from catebounds._inference.view import View
from catebounds._results.flags import Flag, flag_unbounded, with_flag
from catebounds._results.solution import Errors, Solution
from catebounds._runtime.types import Bools, Floats, Ints

# Above this, the fit all but passes through a row or a cluster, and leaves it no residual.
_MOST_LEVERAGE = 0.8
_HIGH_LEVERAGE = 0.4  # between that of two equal clusters and that of three


def intervals(
    means: Means,
    view: View,
    estimand: Estimand,
    ends: Ends,
    tails: Floats | None,
    *,
    are_shares: bool = False,
) -> Solution:
    """Give bounds that hold the estimate, and stay within what the outcome allows.

    With `tails`, the probability of error at each end of each Gamma's interval, they are confidence
    bounds. Those of values that `are_shares` allow for skewness too, as a band's far tails need.
    """
    signs, outcome = ends.signs, view.outcome
    if tails is None and estimand.link is None and not np.count_nonzero(means.is_empty):
        # Nothing is undefined here, and a single query cannot afford the care taken below.
        (low, high), split = estimand.limits(outcome, False), len(signs) // 2 + 1
        held = np.minimum(np.maximum(means.fits, low), high)
        below, above = np.fmin(held[:, 1:split], held[:, :1]), np.fmax(held[:, split:], held[:, :1])
        return Solution(below, above, held[:, 0].copy(), means.local_n)
    values = np.clip(compare(means.fits, estimand)[0], *estimand.limits(outcome, False))
    estimate = np.where(means.is_empty, np.nan, values[:, 0])
    values = _outermost(values, estimate[:, None], signs)
    values[means.is_empty] = np.nan
    lower, upper = signs < 0, signs > 0

    def unlinked(logs: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(logs) if estimand.link else logs

    points = unlinked(values)
    if tails is None or means.spread is None:
        found = Solution(points[:, lower], points[:, upper], unlinked(estimate), means.local_n)
        return flag_unbounded(found) if estimand.link else found
    wide, se = _confident(means.spread, view, estimand, ends, tails, are_shares=are_shares)
    wide = unlinked(_outermost(np.clip(wide, *estimand.limits(outcome, True)), values, signs))
    is_lone = is_few = None
    if (concentration := means.spread.concentration) is not None:
        is_lone = lacks_clusters(means.spread.leverage, concentration) & ~means.is_empty
        if estimand.magnitudes is None:  # a gain's interval shrinks with the share that it moves
            is_few = has_few_clusters(means.spread.leverage, concentration)
    is_unknown = means.is_empty if is_lone is None else means.is_empty | is_lone
    wide[is_unknown] = se[is_unknown] = np.nan
    errors = Errors(se[:, lower], se[:, 0], se[:, upper], points[:, lower], points[:, upper])
    found = Solution(wide[:, lower], wide[:, upper], unlinked(estimate), means.local_n, errors)
    if is_lone is not None:
        found = with_flag(found, Flag.ONE_CLUSTER, is_lone)
    if is_few is not None:
        found = with_flag(found, Flag.FEW_CLUSTERS, is_few & ~is_unknown)
    return flag_unbounded(found) if estimand.link else found


def flag_doubts(found: Solution, means: Means) -> Solution:
    """Flag the points that have an answer, but one that rests on extrapolation."""
    for flag, where in means.doubts:
        found = with_flag(found, flag, where & ~means.is_empty)
    return found


def compare(fits: Floats, estimand: Estimand) -> tuple[Floats, list[Floats]]:
    """Give each end, as a log for a ratio, and its slope in each arm's mean."""
    if estimand.link is None:
        return fits, [np.ones((1, 1))] * len(estimand.arms)
    _, first, second = np.hsplit(fits, 3)
    (top, top_slope), (bottom, bottom_slope) = (_link(m, estimand.link) for m in (first, second))
    with np.errstate(invalid="ignore"):
        return top - bottom, [top_slope, bottom_slope]


def _link(means: Floats, link: str) -> tuple[Floats, Floats]:
    """Give the log of means, or of their odds, and its slope. Both are infinite at the ends."""
    with np.errstate(divide="ignore"):
        if link == "ratio":
            means = np.maximum(means, 0)
            return np.log(means), 1 / means
        means = np.clip(means, 0, 1)
        return logit(means), 1 / (means * (1 - means))


def _outermost(values: Floats, others: Floats, signs: Ints) -> Floats:
    """Move each end out to the other. An end that is undefined, as 0 / 0 is, is unbounded."""
    values = np.where(np.isnan(values), np.where(signs < 0, -np.inf, np.inf), values)
    return np.where(signs < 0, np.fmin(values, others), np.fmax(values, others))


def _confident(
    spread: Spread, view: View, estimand: Estimand, ends: Ends, tails: Floats, *, are_shares: bool
) -> tuple[Floats, Floats]:
    """Move each end out from its centre, by a t quantile times its standard error. Give both."""
    distinct, which = np.unique(
        np.r_[tails[0], np.resize(tails, len(ends.signs) - 1)], return_inverse=True
    )
    freedom = degrees_of_freedom(spread.inverse_sizes, spread.leverage, spread.concentration)
    critical = ends.signs * critical_values(distinct, freedom)[:, which]
    variance, unseen = corrected_variance(spread.variances, spread.leverage), []
    skew = np.zeros(critical.shape)
    for k, arm in enumerate(estimand.arms):
        share, factors = spread.shares[:, k], ends.gammas ** estimand.is_confounded(arm)
        if view.weaker is not None:
            factors = np.column_stack([view.sensitivity(g).largest_factor(share) for g in factors])
        unseen.append(pseudo_variance(spread.pseudo_sizes[:, k] * share, factors))
        if spread.skews is not None:
            skew += spread.skews[:, k, None] * (1 + factors) / 2
    if estimand.link is None:
        error = np.sqrt(variance + sum(unseen))
        wide = spread.centres + critical * error
        if spread.skews is not None:
            wide = _outermost(
                wide, spread.centres + score_reach(variance, skew, critical), ends.signs
            )
        if are_shares:
            wide = _outermost(wide, wilson_ends(spread.centres, error, critical), ends.signs)
        return wide, error

    both, first, second = np.hsplit(variance, 3)
    covariance, first, second = (first + second - both) / 2, first + unseen[0], second + unseen[1]

    def delta_method(top: Floats, bottom: Floats) -> tuple[Floats, Floats]:
        (high, a), (low, b) = _link(top, link), _link(bottom, link)
        squared = a**2 * first + b**2 * second - 2 * a * b * covariance
        return high - low, np.sqrt(np.maximum(np.where(np.isinf(a + b), np.inf, squared), 0))

    link, (_, top, bottom) = estimand.link, np.hsplit(spread.centres, 3)
    with np.errstate(invalid="ignore", over="ignore"):
        centre, error = delta_method(
            _off_the_edge(top, critical * np.sqrt(first), link),
            _off_the_edge(bottom, -critical * np.sqrt(second), link),
        )
        return centre + critical * error, delta_method(top, bottom)[1]


def _off_the_edge(means: Floats, reach: Floats, link: str) -> Floats:
    """Start a mean that is to move away from zero at least `reach` from it.

    The end m exp(reach / m) is least at m = reach, and below that fewer events would give a higher
    limit. Odds have the same edge at 1.
    """
    if link == "ratio":
        return np.where(reach > 0, np.maximum(means, reach), means)
    reach = np.clip(reach, -0.5, 0.5)
    return np.where(reach > 0, np.maximum(means, reach), np.minimum(means, 1 + reach))


def corrected_variance(variance: Floats, leverage: Floats) -> Floats:
    """Undo the shrinking of residuals by their own fit. For a plain mean this is n / (n - 1)."""
    return np.asarray(variance / (1 - np.clip(leverage, 0, _MOST_LEVERAGE))[:, None])


def pseudo_variance(size: Floats, factors: Floats) -> Floats:
    """Give the variance that one pseudo-observation adds, if it moves the estimate by `size`.

    A window that happens to hold no event, or no outcome in the tail that Gamma weighs up, would
    otherwise look precise.
    """
    return np.asarray((size[:, None] * ((1 + factors) / 2)) ** 2)


def score_reach(variance: Floats, skew: Floats, critical: Floats) -> Floats:
    """Give the d that solves d = critical sqrt(variance + skew d), as Wilson's interval does.

    A mean that misses its large values has a low variance too. So an end is judged by the variance
    that the estimate would have if that end were the truth.
    """
    lean = critical * skew / 2
    return np.asarray(critical * (lean + np.hypot(np.sqrt(variance), lean)))


def degrees_of_freedom(
    inverse_sizes: Floats, leverage: Floats, concentration: Floats | None
) -> Floats:
    """Combine the arms' effective sample sizes as Satterthwaite does, and then the clusters'.

    Scores have heavier tails than a normal's, so a degree takes two rows. K equal clusters have a
    leverage, or a concentration, of 1 / K, and K - 1 degrees of freedom.
    """
    leverage = np.clip(leverage, 0, _MOST_LEVERAGE)
    of_rows = 2 * (inverse_sizes**3).sum(axis=1) / (inverse_sizes.sum(axis=1) ** 2 + 1e-300)
    inverse = of_rows + leverage / (1 - leverage) + 1e-12
    if concentration is None:
        return np.asarray(np.maximum(1 / inverse, 1.5))
    c = np.clip(concentration, 0, _MOST_LEVERAGE)
    of_arms = (c**3 / (1 - c)).sum(axis=1) / (c.sum(axis=1) ** 2 + 1e-300)
    return np.asarray(np.maximum(1 / np.maximum(inverse, of_arms), 1))


def lacks_clusters(leverage: Floats, concentration: Floats) -> Bools:
    """Mark the points where the fit passes through its clusters, and leaves no residual."""
    return np.asarray(np.fmax(leverage, concentration.max(axis=1)) > _MOST_LEVERAGE)


def has_few_clusters(leverage: Floats, concentration: Floats) -> Bools:
    """Mark the points that rest on about two clusters or fewer."""
    return np.asarray(np.fmax(leverage, concentration.max(axis=1)) > _HIGH_LEVERAGE)


def wilson_ends(shares: Floats, error: Floats, critical: Floats) -> Floats:
    """Give the ends of Wilson's interval for shares with these errors, on each side `critical` is.

    A share that is small by chance has too small an error as well. This allows for that.
    """
    shares, edge = np.clip(shares, 0, 1), np.minimum(2 * error, 0.5)
    inner = np.clip(shares, edge, 1 - edge)  # at 0 or 1 no error would tell the sample's size
    per_row = (critical * error) ** 2 / (inner * (1 - inner))
    reach = np.sqrt(per_row * shares * (1 - shares) + per_row**2 / 4)
    return np.asarray((shares + per_row / 2 + np.sign(critical) * reach) / (1 + per_row))


def critical_values(tails: Floats, freedom: Floats) -> Floats:
    """Give t quantiles with a row per point and a column per tail probability."""
    if len(freedom) > 2000:  # the quantile is smooth in 1 / freedom, and slow
        logs = [np.interp(1 / freedom, *_log_quantiles(tail)) for tail in tails.tolist()]
        return np.asarray(np.exp(np.column_stack(logs)))
    return np.asarray(-stdtrit(freedom[:, None], tails))


@lru_cache(maxsize=16)
def _log_quantiles(tail: float) -> tuple[Floats, Floats]:
    """Tabulate the log of t's quantile against 1 / degrees of freedom."""
    grid = np.linspace(0, 1, 3000)
    return grid, np.log(np.r_[-ndtri(tail), -stdtrit(1 / grid[1:], tail)])
