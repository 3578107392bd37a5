"""Tells users where the data run out."""

from collections.abc import Callable

import numpy as np

from catebounds._exceptions import EmptyWindowWarning, ThinDataWarning, warn
from catebounds._input.messages import listing
from catebounds._results.solution import Solution
from catebounds._types import Flags, Floats

# Fewer rows than this near a query are thin data.
THIN = 5
# A breakdown Gamma needs more: a few rows leave little to reweight, and so look robust.
THIN_FOR_BREAKDOWN = 10
_NO_ROWS = 1e-3


def merge_subgroups() -> str:
    """Give the remedy for thin subgroups."""
    return "Merge small subgroups."


def warn_if_thin(
    values: Floats,
    local_n: Floats,
    remedy: Callable[[], str] | None = None,
    least: float = THIN,
    confident: bool = False,
) -> None:
    """Give at most one warning: for the NaN in `values`, or else for `local_n` under `least`.

    `confident` says that the values allow for sampling error.
    """
    size = len(local_n)
    if size == 1 and local_n[0] >= least and values[0] == values[0]:
        return  # a single query cannot afford the reductions below
    # Where there are rows, an interval is NaN for lack of clusters, which has its own warning.
    is_empty = np.isnan(values) & (local_n < _NO_ROWS if confident else True)
    empty, thin = np.count_nonzero(is_empty), np.count_nonzero(local_n < least)
    if not empty and not thin:
        return
    advice = remedy() if remedy else "Query nearer the data, or widen the bandwidth."
    if empty:
        others = f" Another {thin - empty:,} have thin data (see local_n)." * bool(thin > empty)
        warn(
            f"{empty:,} of {size:,} points have no rows of one arm in their window, so their "
            f"results are NaN.{others} {advice}",
            EmptyWindowWarning,
        )
    elif least == THIN_FOR_BREAKDOWN:
        warn(
            f"{thin:,} of {size:,} points have fewer than {least} rows of one arm nearby "
            f"(positions {listing(np.flatnonzero(local_n < least).tolist())}), so their "
            "breakdown Gammas may be large by chance. Pass level=0.95 to allow for that.",
            ThinDataWarning,
        )
    else:
        effect = "These bounds ignore chance, which is large there"
        if confident:
            effect = "Their confidence bounds allow for that, but only roughly"
        warn(
            f"{thin:,} of {size:,} points have fewer than {least} rows of one arm nearby (see "
            f"local_n). {effect}. {advice}",
            ThinDataWarning,
        )


def warn_if_no_width(found: Solution, gammas: list[float], matters: Flags | bool = True) -> None:
    """Point out bounds on an effect that Gamma does not move, unless the data there are thin."""
    above = [k for k, gamma in enumerate(gammas) if gamma > 1]
    if found.errors is not None or not above:
        return
    lower, upper, estimate = found.lower, found.upper, found.estimate
    if lower.size == 1 and lower[0, 0] < estimate[0] < upper[0, 0]:
        return  # a single query cannot afford the steps below
    # A search's bounds do not nest, so any of its Gammas may be the one.
    is_stuck = ((lower == estimate[:, None]) | (upper == estimate[:, None]))[:, above].any(axis=1)
    if count := np.count_nonzero(is_stuck & matters & (found.local_n >= THIN)):
        warn(
            f"At {count:,} of {len(estimate):,} points a bound does not move from the estimate as "
            "Gamma grows. That is chance, from few events or the edge of the data, and no sign "
            "of a robust effect. Use confidence bounds there.",
            ThinDataWarning,
        )


def warn_of_lone_clusters(is_lone: Flags) -> None:
    """Say why confidence bounds are NaN where there are rows."""
    if is_lone.any():
        warn(
            "At some points an arm's rows come from one cluster, or from too few to tell the "
            "effect from the clusters' own differences, so the confidence bounds there are NaN. "
            "Take in more clusters, with a wider subgroup, bandwidth or budget. To speak only of "
            "those very clusters, fit without groups.",
            ThinDataWarning,
        )


def warn_of_few_clusters(is_few: Flags) -> None:
    """Say why confidence bounds are wide where there are many rows."""
    if is_few.any():
        warn(
            "At some points an arm's rows come from only about two clusters, so the confidence "
            "bounds there are very wide, however many rows local_n counts. Merge subgroups or "
            "widen the bandwidth.",
            ThinDataWarning,
        )


def warn_if_unbounded(upper: Floats) -> None:
    """Say why a ratio is infinite."""
    if count := np.count_nonzero(np.isinf(upper).any(axis=1)):
        warn(
            f"At {count:,} of {len(upper):,} points the ratio is unbounded, because an arm's mean "
            "there could be zero, or its odds infinite. Use scale='difference'.",
            ThinDataWarning,
        )
