"""The one place where sums of scores become bounds and confidence bounds, on any scale."""

import numpy as np
from scipy.special import logit

from catebounds._inference import errors
from catebounds._inference.estimand import Estimand
from catebounds._inference.evidence import Ends, Evidence, Spread
from catebounds._inference.view import View
from catebounds._results.solution import Errors, Solution
from catebounds._results.thin import warn_of_few_clusters, warn_of_lone_clusters
from catebounds._types import Floats, Ints


def conclude(
    evidence: Evidence,
    view: View,
    estimand: Estimand,
    ends: Ends,
    tails: Floats | None,
    are_shares: bool = False,
) -> Solution:
    """Give bounds that hold the estimate, and stay within what the outcome allows.

    With `tails`, the chance of error at each end of each Gamma's interval, they allow for chance.
    Those of values that `are_shares` allow for skewness too, as a band's far tails need.
    """
    signs, outcome = ends.signs, view.outcome
    if tails is None and estimand.link is None and not np.count_nonzero(evidence.is_empty):
        # Nothing is undefined here, and a single query cannot afford the care taken below.
        (low, high), split = estimand.limits(outcome, False), len(signs) // 2 + 1
        held = np.minimum(np.maximum(evidence.fits, low), high)
        below, above = np.fmin(held[:, 1:split], held[:, :1]), np.fmax(held[:, split:], held[:, :1])
        return Solution(below, above, held[:, 0].copy(), evidence.local_n)
    values = np.clip(compare(evidence.fits, estimand)[0], *estimand.limits(outcome, False))
    estimate = np.where(evidence.is_empty, np.nan, values[:, 0])
    values = _outermost(values, estimate[:, None], signs)
    values[evidence.is_empty] = np.nan
    lower, upper = signs < 0, signs > 0

    def unlinked(logs: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(logs) if estimand.link else logs

    points = unlinked(values)
    if tails is None or evidence.spread is None:
        return Solution(points[:, lower], points[:, upper], unlinked(estimate), evidence.local_n)
    wide, se = _confident(evidence.spread, view, estimand, ends, tails, are_shares)
    wide = unlinked(_outermost(np.clip(wide, *estimand.limits(outcome, True)), values, signs))
    is_unknown = evidence.is_empty
    if (concentration := evidence.spread.concentration) is not None:
        is_lone = errors.lacks_clusters(evidence.spread.leverage, concentration) & ~is_unknown
        warn_of_lone_clusters(is_lone)
        is_unknown = is_unknown | is_lone
        if estimand.magnitudes is None:  # a gain's interval shrinks with the share that it moves
            is_few = errors.has_few_clusters(evidence.spread.leverage, concentration)
            warn_of_few_clusters(is_few & ~is_unknown)
    wide[is_unknown] = se[is_unknown] = np.nan
    made_of = Errors(se[:, lower], se[:, 0], se[:, upper], points[:, lower], points[:, upper])
    return Solution(wide[:, lower], wide[:, upper], unlinked(estimate), evidence.local_n, made_of)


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
    spread: Spread, view: View, estimand: Estimand, ends: Ends, tails: Floats, are_shares: bool
) -> tuple[Floats, Floats]:
    """Move each end out from its centre, by a t quantile times its standard error. Give both."""
    distinct, which = np.unique(
        np.r_[tails[0], np.resize(tails, len(ends.signs) - 1)], return_inverse=True
    )
    freedom = errors.degrees_of_freedom(spread.inverse_sizes, spread.leverage, spread.concentration)
    critical = ends.signs * errors.critical_values(distinct, freedom)[:, which]
    variance, unseen = errors.corrected(spread.variances, spread.leverage), []
    for k, arm in enumerate(estimand.arms):
        gammas = ends.gammas ** estimand.is_confounded(view.arms[arm])
        size = spread.pseudo_sizes[:, k] * spread.shares[:, k]
        unseen.append(errors.pseudo_variance(size, gammas))
    if estimand.link is None:
        error = np.sqrt(variance + sum(unseen))
        wide = spread.centres + critical * error
        if are_shares:
            wide = _outermost(wide, errors.wilson_ends(spread.centres, error, critical), ends.signs)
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
