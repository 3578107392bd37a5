"""Marks the points of a result that cannot be taken at face value, and warns of them.

A computation only sets flags. The public call then warns once, however many steps it took.
"""

from collections.abc import Callable
from enum import IntFlag
from typing import TypeVar

import numpy as np

from catebounds._data.batches import Batch
from catebounds._results.solution import Breakdown, Errors, Solution, flags_of
from catebounds._runtime.messages import (
    EmptyWindowWarning,
    OverlapWarning,
    ThinDataWarning,
    listing,
    warn,
)
from catebounds._runtime.types import Bits, Bools, Floats

# Fewer rows than this near a query are thin data.
THIN = 5
# A breakdown Gamma needs more: a few rows leave little to reweight, and so look robust.
THIN_FOR_BREAKDOWN = 10
# Under this mass a window is empty. Above it, a missing interval has a flag of its own.
_NO_ROWS = 1e-3
# Overlap is poor if more than this share of the target, or of a point's rows, has no counterparts.
POOR_SHARE = 0.02
# Follow-up has ended where the censored are this many times those at risk, and this share of all.
_MOSTLY_LOST, _LOST_SHARE = 10, 0.05
MERGE_SUBGROUPS = "Merge small subgroups."
BOUNDS_ARE_NAN = "Their results are NaN."
_QUERY_NEARER = "Query nearer the data, or widen the bandwidth."

Found = TypeVar("Found", Solution, Breakdown)


class Flag(IntFlag):
    """What is amiss at a point. `Bounds.flags` says what each means. Pickles hold the numbers."""

    EMPTY = 1
    THIN = 2
    STUCK = 4
    UNBOUNDED = 8
    ONE_CLUSTER = 16
    FEW_CLUSTERS = 32
    UNSTABLE = 64
    POOR_OVERLAP = 128
    PAST_FOLLOW_UP = 256
    EDGE = 512
    UNSEEN = 1024


_MESSAGES = {
    Flag.ONE_CLUSTER: (
        "At some points an arm's rows come from one cluster, or from too few to tell the effect "
        "from the clusters' own differences, so the confidence bounds there are NaN. Take in more "
        "clusters, with a wider subgroup, bandwidth or budget. To speak only of those very "
        "clusters, fit without groups."
    ),
    Flag.FEW_CLUSTERS: (
        "At some points an arm's rows come from only about two clusters, so the confidence bounds "
        "there are very wide, however many rows local_n counts. Merge subgroups or widen the "
        "bandwidth."
    ),
    Flag.UNSTABLE: (
        "At {count:,} points, too many bootstrap samples had no rows of one arm nearby, or no "
        "overlap, so the confidence bounds are uninformative. Widen the bandwidth, or use more "
        "rows or clusters."
    ),
    Flag.STUCK: (
        "At {count:,} of {size:,} points a bound does not move from the estimate as Gamma grows. "
        "That is chance, from few events or the edge of the data, and no sign of a robust effect. "
        "Use confidence bounds there."
    ),
    Flag.UNBOUNDED: (
        "At {count:,} of {size:,} points the ratio is unbounded, because an arm's mean there "
        "could be zero, or its odds infinite. Use scale='difference'."
    ),
    Flag.POOR_OVERLAP: (
        "Poor overlap: {count:,} of {size:,} results rest on people who have almost no "
        "counterparts in an arm (see flags). Their part is extrapolated, which the bounds' width "
        "may not show. Leave them out, or with two arms use target='overlap'."
    ),
    Flag.PAST_FOLLOW_UP: (
        "At {count:,} of {size:,} points, follow-up in an arm ended earlier and almost nobody is "
        "still at risk (see flags). The results there are extrapolated, however narrow they look. "
        "Ask for an earlier time, or merge subgroups."
    ),
    Flag.EDGE: (
        "{count:,} of {size:,} points lie at the edge of the target, where the interval rests on "
        "few rows, however many local_n counts (see flags). Query further inside its range."
    ),
}


def with_flag(found: Found, flag: Flag, where: Bools) -> Found:
    """Set a flag at some points."""
    if not where.any():
        return found
    return found._replace(flags=flags_of(found) | where * np.uint16(flag))


def without_unseen(found: Found, batch: Batch) -> Found:
    """Void the points with a level that `fit` never saw. The batch warns of those, by name."""
    if not batch.unseen:
        return found
    rows = batch.is_unseen

    def void(values: Floats) -> Floats:
        return np.where(rows, np.nan, values.T).T

    flags = np.where(rows, Flag.UNSEEN.value, flags_of(found))
    local_n = np.where(rows, 0.0, found.local_n)
    if isinstance(found, Breakdown):
        return Breakdown(void(found.gammas), local_n, flags)
    errors = found.errors and Errors._make(map(void, found.errors))
    return Solution._make(
        [*map(void, (found.lower, found.upper, found.estimate)), local_n, errors, flags]
    )


def flag_stuck(found: Solution, gammas: list[float]) -> Solution:
    """Flag bounds on an effect that Gamma does not move, unless the data there are thin."""
    lower, upper, estimate = found.lower, found.upper, found.estimate
    if lower.size == 1 and lower[0, 0] < estimate[0] < upper[0, 0]:
        return found  # a single query cannot afford the steps below
    # A search's bounds do not nest, so any of its Gammas may be the one.
    above = [k for k, gamma in enumerate(gammas) if gamma > 1]
    is_stuck = ((lower == estimate[:, None]) | (upper == estimate[:, None]))[:, above].any(axis=1)
    return with_flag(found, Flag.STUCK, is_stuck & (found.local_n >= THIN))


def flag_unbounded(found: Solution) -> Solution:
    """Flag the infinite ends of a ratio."""
    return with_flag(found, Flag.UNBOUNDED, np.isinf(found.upper).any(axis=1))


def has_poor_overlap(lacking: Floats, total: Floats) -> Bools:
    """Mark the points whose rows lack counterparts too often. A stray row or two is no matter."""
    return np.asarray(lacking > np.maximum(POOR_SHARE * total, np.minimum(THIN, total / 2)))


def is_past_follow_up(at_risk: Floats, lost: Floats, total: Floats) -> Bools:
    """Mark the points at which censoring has left an arm almost nobody at risk."""
    least = np.maximum(_MOSTLY_LOST * at_risk, _LOST_SHARE * total)
    return np.asarray((at_risk < THIN) & (lost > least))


def flag_thin(found: Found, confident: bool, least: float = THIN) -> Found:
    """Flag empty windows, and those with fewer than `least` rows."""
    values = found.gammas if isinstance(found, Breakdown) else found.upper[:, 0]
    local_n = found.local_n
    if len(local_n) == 1 and local_n[0] >= least and values[0] == values[0]:
        return found  # a single query cannot afford the steps below
    is_empty = np.isnan(values) & (local_n < _NO_ROWS) if confident else np.isnan(values)
    is_seen = flags_of(found) & Flag.UNSEEN.value == 0
    found = with_flag(found, Flag.EMPTY, is_empty & is_seen)
    return with_flag(found, Flag.THIN, (local_n < least) & is_seen)


def checked(
    found: Solution, remedy: str | Callable[[], str] = _QUERY_NEARER, least: float = THIN
) -> Solution:
    """Finish the bounds of a public call: flag thin data, and warn of every flag."""
    confident = found.errors is not None
    found = flag_thin(found, confident, least)
    warn_of_flags(found.flags, remedy, confident, least)
    return found


def warn_of_flags(
    flags: Bits | None,
    remedy: str | Callable[[], str] = _QUERY_NEARER,
    confident: bool = False,
    least: float = THIN,
) -> None:
    """Give one warning for each kind of flag. Empty windows and thin data share theirs.

    `remedy` is for thin data, and `confident` says that the result allows for sampling error.
    """
    if flags is None:
        return
    counts, size = {flag: np.count_nonzero(flags & np.uint16(flag)) for flag in Flag}, len(flags)
    empty, thin = counts[Flag.EMPTY], counts[Flag.THIN]
    advice = remedy if isinstance(remedy, str) else remedy()
    if empty:
        others = f" Another {thin - empty:,} have thin data (see local_n)." if thin > empty else ""
        warn(
            f"{empty:,} of {size:,} points have no rows of one arm in their window, so their "
            f"results are NaN.{others} {advice}",
            EmptyWindowWarning,
        )
    elif thin and least == THIN_FOR_BREAKDOWN:
        warn(
            f"{thin:,} of {size:,} points have fewer than {least} rows of one arm nearby "
            f"(positions {listing(np.flatnonzero(flags & Flag.THIN.value).tolist())}), so their "
            "breakdown Gammas may be large by chance. Pass level=0.95 to allow for that.",
            ThinDataWarning,
        )
    elif thin:
        effect = "These bounds ignore chance, which is large there"
        if confident:
            effect = "Their confidence bounds allow for that, but only roughly"
        warn(
            f"{thin:,} of {size:,} points have fewer than {least} rows of one arm nearby (see "
            f"local_n). {effect}. {advice}",
            ThinDataWarning,
        )
    for flag, message in _MESSAGES.items():
        if counts[flag]:
            kind = OverlapWarning if flag is Flag.POOR_OVERLAP else ThinDataWarning
            warn(message.format(count=counts[flag], size=size), kind)
