"""Refuses requests that are too large, before they start."""

import os

from catebounds._runtime.messages import MemoryLimitError

DEFAULT_LIMIT_GB = 4.0
_VARIABLE = "CATEBOUNDS_MAX_MEMORY_GB"


def read_limit(variable: str, default: float) -> float:
    """Read a positive number from an environment variable."""
    setting = os.environ.get(variable, "")
    try:
        limit = float(setting or default)
    except ValueError:
        limit = 0
    if not limit > 0:
        raise ValueError(f"{variable} is {setting!r}. Set it to a positive number, or unset it.")
    return limit


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Raise unless this many 8-byte numbers fit under the limit."""
    gigabytes = 8 * numbers / 1e9
    if gigabytes < 1e-4:  # spares small calls a look at the environment
        return
    limit = read_limit(_VARIABLE, DEFAULT_LIMIT_GB)
    if gigabytes > limit:
        raise MemoryLimitError(
            f"{what} would need {gigabytes:,.3g} GB of memory, and the limit is {limit:g} GB. "
            f"{remedy}, or raise the limit with the environment variable {_VARIABLE}."
        )


def check_result_size(queries: int, gammas: int, with_errors: bool = False) -> None:
    """Check the arrays of one Bounds."""
    if queries * gammas > 1000:
        check_memory(
            queries * (2 * gammas + 2) * (3 if with_errors else 1),
            f"Bounds at {queries:,} points for {gammas:,} values of gamma",
            "Ask for fewer at a time, pass the points as a Dask collection",
        )
