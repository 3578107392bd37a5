"""Refuses a tree search that would run for hours, before it starts."""

import os

import numpy as np

from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._types import Floats

_DEFAULT_HOURS = 1.0
_VARIABLE = "CATEBOUNDS_MAX_SEARCH_HOURS"
_SECONDS_A_STEP = 8e-9  # on one thread; bench/tree_speed.py checks it
_SAMPLE = 10_000


def search_seconds(x: Floats, actions: int, depth: int, threads: int) -> float:
    """Estimate a search's time, to within a factor of about three.

    At depth 2, each row enters a tree of prefix sums, from each end of each column, for each other
    column and pair of actions. Depth 3 repeats that under each root that cpp/core/trees tries.
    """
    if depth == 1:
        return 0.0
    sample = np.sort(x[:: len(x) // _SAMPLE + 1], axis=0)
    cuts = np.count_nonzero(np.diff(sample, axis=0), axis=0).astype(float)
    cuts[cuts > len(sample) / 2] *= len(x) / len(sample)
    cuts = cuts[cuts > 0]
    steps = len(x) * len(cuts) * actions * (actions - 1) * np.log2(2 * cuts + 2).sum()
    tasks = 2.0 * len(cuts)
    if depth == 3:
        tasks = min(np.minimum(cuts, max(120 // x.shape[1], 3)).sum() + 50, cuts.sum())
        steps *= tasks + 1
    return float(_SECONDS_A_STEP * steps / max(min(native.usable_threads(threads), tasks), 1))


def check_effort(
    x: Floats, actions: int, depth: int, execution: Execution, remedy: str, searches: int = 1
) -> None:
    """Raise unless so many searches of these columns fit within the limit."""
    setting = os.environ.get(_VARIABLE, "")
    try:
        limit = float(setting or _DEFAULT_HOURS)
    except ValueError:
        limit = 0
    if not limit > 0:
        raise ValueError(f"{_VARIABLE} is {setting!r}. Set it to a positive number, or unset it.")
    if (hours := searches * search_seconds(x, actions, depth, execution.threads) / 3600) > limit:
        length = f"{hours:,.0f}" if hours >= 10 else f"{hours:.2g}"
        raise ValueError(
            f"Searching trees of depth {depth} over {len(x):,} rows, {x.shape[1]:,} columns and "
            f"{actions} actions would take about {length} hours, and the limit is {limit:g}. "
            f"{remedy}: the time grows with the square of the columns and of the actions. Or raise "
            f"the limit with the environment variable {_VARIABLE}."
        )
