"""Tells users where the data run out."""

import numpy as np

from catebounds._exceptions import EmptyWindowWarning, ThinDataWarning, warn
from catebounds._types import Floats

# Fewer rows than this near a query are thin data.
THIN = 5


def warn_if_thin(values: Floats, local_n: Floats, only_empty: bool = False) -> None:
    """Give at most one warning: for the NaN in `values`, or else for thin data."""
    size = len(local_n)
    if size == 1 and local_n[0] >= THIN and values[0] == values[0]:
        return  # a single query cannot afford the reductions below
    empty = np.count_nonzero(np.isnan(values))
    thin = 0 if only_empty else np.count_nonzero(local_n < THIN)
    if empty:
        others = f" Another {thin - empty:,} have thin data (see local_n)." * bool(thin > empty)
        warn(
            f"{empty:,} of {size:,} points have no rows of one arm in their window, so their "
            f"results are NaN.{others} Widen the bandwidth, use the Gaussian kernel or fewer "
            "categorical modifiers, or query nearer the data.",
            EmptyWindowWarning,
        )
    elif thin:
        warn(
            f"{thin:,} of {size:,} points have fewer than {THIN} rows of one arm nearby (see "
            "local_n). Thin data make the bounds too narrow, not wider. Query nearer the data, "
            "widen the bandwidth, or use fewer effect_modifiers or an outcome_model.",
            ThinDataWarning,
        )
