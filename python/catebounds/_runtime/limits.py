"""Refuses requests that are too large, before they start."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from catebounds._runtime.messages import MemoryLimitError

DEFAULT_LIMIT_GB = 4.0
_VARIABLE = "CATEBOUNDS_MAX_MEMORY_GB"
_OLD_CGROUP_FILE = "memory.limit_in_bytes"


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


@cache
def container_gigabytes(root: Path = Path("/")) -> float:
    """Give the least memory limit of this process's control groups, as Docker or Slurm set it."""
    groups, limits = {Path()}, [float("inf")]
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups |= {own, *own.parents}
    mount = root / "sys/fs/cgroup"
    for group in groups:
        for file in (mount / group / "memory.max", mount / "memory" / group / _OLD_CGROUP_FILE):
            with suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int(file.read_text()) / 1e9)
    return min(limits)


def check_memory(numbers: float, what: str, remedy: str) -> None:
    """Raise unless this many 8-byte numbers fit under the limit."""
    gigabytes = 8 * numbers / 1e9
    if gigabytes < 1e-4:  # spares small calls a look at the environment
        return
    limit = read_limit(_VARIABLE, min(DEFAULT_LIMIT_GB, container_gigabytes()))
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
