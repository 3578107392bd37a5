"""Checks the arguments that are settings rather than data."""

import numbers
from collections.abc import Collection, Mapping, Sequence
from operator import length_hint
from typing import Any

import numpy as np

from catebounds._runtime.messages import listing, suggestion
from catebounds._runtime.native import KERNELS, MAX_GAMMA, MAX_MAGNITUDE, MIN_BANDWIDTH
from catebounds._runtime.types import Floats, PerArm, Support

BANDWIDTH_RULES = ("loo", "rule_of_thumb")
# Each scale, and its value for no effect.
SCALES = {"difference": 0.0, "ratio": 1.0, "odds_ratio": 1.0, "mean": None}
# Far more than any answer gains from. Beyond them a call would only seem to hang.
MAX_REPEATS, MAX_GAMMAS = 1000, 10_000


def read_numbers(value: Any, argument: str) -> Floats:
    """Copy a number, or any nest of them, into an array."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and all(isinstance(v, numbers.Real) for v in array.flat):
            array = array.astype(np.float64)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{argument} must be a number or a sequence of numbers, not {value!r}.")
    return array.astype(np.float64)


def read_number(value: Any, argument: str, low: float, high: float) -> float:
    """Check a number in a closed range."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a number, not {value!r}.")
    if not low <= float(value) <= high:
        raise ValueError(f"{argument} is {value}, but must lie between {low:g} and {high:g}.")
    return float(value)


def read_integer(value: Any, argument: str, least: int) -> int:
    """Check a whole number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{argument} must be an integer, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{argument} is {value}, but must be at least {least}.")
    return int(value)


def read_flag(value: Any, argument: str) -> bool:
    """Check a boolean. Truthiness is not enough: the text "False" is true."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{argument} must be True or False, not {value!r}.")
    return bool(value)


def read_choice(value: Any, argument: str, choices: Collection[str]) -> str:
    """Check one of a few names."""
    if isinstance(value, str) and value in choices:
        return value
    raise (ValueError if isinstance(value, str) else TypeError)(
        f"{argument} is {value!r}, but must be one of {listing(choices)}."
        f"{suggestion(value, choices)}"
    )


def read_kernel(kernel: Any) -> str:
    """Check a kernel's name."""
    return read_choice(kernel, "kernel", KERNELS)


def read_threads(n_threads: Any) -> int:
    """Give the number of threads, with 0 for the default. -1 means the default, as in joblib."""
    if n_threads is None or (isinstance(n_threads, int) and n_threads == -1):
        return 0
    return min(read_integer(n_threads, "n_threads", 1), 1 << 16)


def read_jobs(n_jobs: Any) -> int | None:
    """Check a number of joblib workers."""
    if n_jobs is not None and read_integer(n_jobs, "n_jobs", -(2**31)) == 0:
        raise ValueError("n_jobs is 0. Pass a number of workers, or -1 for one per core.")
    return None if n_jobs is None else int(n_jobs)


def read_repeats(n_repeats: Any) -> int | str:
    """Check a number of cross-fits, or "auto"."""
    if isinstance(n_repeats, str):
        return read_choice(n_repeats, "n_repeats", ["auto"])
    if (count := read_integer(n_repeats, "n_repeats", 1)) > MAX_REPEATS:
        raise ValueError(
            f"n_repeats is {count:,}, and the limit is {MAX_REPEATS:,}. Each repeat is a whole "
            "cross-fit, and about 10 already leave the seed little say."
        )
    return count


def read_seed(random_state: Any) -> int:
    """Reduce any source of randomness to one integer, so that a fit can be repeated."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return read_integer(random_state, "random_state", 0)


def read_level(level: Any) -> float:
    """Check a confidence level."""
    value = read_number(level, "level", -np.inf, np.inf)
    if not 0 < value < 1:
        raise ValueError(f"level is {level}, but must lie between 0 and 1: write 95% as 0.95.")
    return value


def read_optional_level(level: Any) -> float | None:
    """Check a confidence level, where None ignores sampling error."""
    return None if level is None else read_level(level)


def read_value(value: Any) -> float:
    """Check the effect that a breakdown Gamma is measured against."""
    return read_number(value, "value", -MAX_MAGNITUDE, MAX_MAGNITUDE)


def read_gamma(gamma: Any) -> tuple[list[float], bool]:
    """Give the Gammas as a list, and whether a single number was passed."""
    if type(gamma) in (float, int) and 1 <= gamma <= MAX_GAMMA:
        return [float(gamma)], True
    if isinstance(gamma, bool | np.bool_):
        raise TypeError(f"gamma must be a number or a sequence of numbers, not {gamma!r}.")
    if (count := length_hint(gamma) if getattr(gamma, "ndim", 1) else 1) > MAX_GAMMAS:
        raise ValueError(
            f"gamma has {count:,} values, and the limit is {MAX_GAMMAS:,}. Use a coarser grid. To "
            "find where a bound reaches a value, ask for the breakdown Gamma."
        )
    values = read_numbers(gamma, "gamma")
    if values.ndim > 1 or values.size == 0:
        raise ValueError(f"gamma has shape {values.shape}. Pass a number or a list of numbers.")
    if (smallest := values.min()) < 1:
        example = f": exp({smallest:g}) = {np.exp(smallest):.4g}" if smallest >= 0 else ""
        raise ValueError(
            f"gamma must be at least 1, which means no hidden confounding, but it is {smallest:g}. "
            f"If that is log Gamma, pass its exponential{example}."
        )
    if not values.max() <= MAX_GAMMA:
        raise ValueError(f"gamma is {values.max():g}, but must lie between 1 and 1e6.")
    return values.reshape(-1).tolist(), values.ndim == 0


def read_one_gamma(gamma: Any, reason: str) -> float:
    """Check the Gamma of an analysis that, for this reason, takes only one."""
    gammas, _ = read_gamma(gamma)
    if len(gammas) > 1:
        raise ValueError(f"gamma has several values, but {reason}. Pass a number.")
    return gammas[0]


def _per_column(value: Any, argument: str, columns: int) -> Floats:
    values = read_numbers(value, argument)
    if values.shape not in {(), (columns,)}:
        raise ValueError(
            f"{argument} has shape {values.shape}, but the kernel has {columns} numeric "
            f"column{'' if columns == 1 else 's'}. Pass one number, or one for each."
        )
    return np.broadcast_to(values, columns).copy()


def read_widths(bandwidth: Any, columns: int) -> Floats:
    """Check one arm's bandwidths."""
    if isinstance(bandwidth, str):
        raise TypeError(
            f"bandwidth must be a number here, or one per column, not {bandwidth!r}. "
            "select_bandwidth chooses them from the data."
        )
    given = read_numbers(bandwidth, "bandwidth")
    if not ((given >= MIN_BANDWIDTH) & (given < np.inf)).all():
        raise ValueError(
            f"bandwidth is {bandwidth}, but must be positive (at least 1e-50) and finite. It is "
            "in the covariates' own units, and select_bandwidth can choose it."
        )
    return _per_column(given, "bandwidth", columns)


def read_bandwidth(bandwidth: Any, columns: int) -> PerArm:
    """Check fixed bandwidths for two arms."""
    if not isinstance(bandwidth, Mapping):
        return read_widths(bandwidth, columns), read_widths(bandwidth, columns)
    if set(bandwidth) != {0, 1}:
        raise ValueError(
            f"bandwidth has the keys {listing(bandwidth)}, but a dict must have exactly 0 (control)"
            " and 1 (treated). For one bandwidth per column, pass a list."
        )
    return read_widths(bandwidth[0], columns), read_widths(bandwidth[1], columns)


def read_support(
    support: Any, x: Floats, weight: Floats | None, names: Sequence[object]
) -> Support:
    """Check the range for the boundary correction against the rows of positive weight."""
    if support is None:
        return ()
    seen = x if weight is None else x[weight > 0]
    least, most = seen.min(axis=0), seen.max(axis=0)
    if isinstance(support, str):
        read_choice(support, "support", ["data"])
        return tuple(zip(least.tolist(), most.tolist(), strict=True))
    if not isinstance(support, Sequence | np.ndarray) or len(support) != 2:
        raise (ValueError if isinstance(support, Sequence) else TypeError)(
            f"support must be None, 'data' or a pair (low, high), not {support!r}. Each of low and "
            "high is a number, or one number per column."
        )
    low, high = (_per_column(end, "support", x.shape[1]) for end in support)
    if not (low < high).all():
        raise ValueError(f"support is (low, high), and low must be below high: got {support!r}.")
    for j in np.flatnonzero((least < low) | (most > high)).tolist():
        raise ValueError(
            f"support is [{low[j]:g}, {high[j]:g}] for column {names[j]!r}, but its rows run from "
            f"{least[j]:g} to {most[j]:g}. Widen it, or pass support='data'."
        )
    return tuple(zip(low.tolist(), high.tolist(), strict=True))


def read_clip(clip: Any) -> tuple[float, float] | None:
    """Check `clip_propensity`."""
    if clip is None:
        return None
    ends = read_numbers(clip, "clip_propensity")
    if ends.ndim == 0:
        ends = np.array([ends, 1 - ends])
    if ends.shape != (2,) or not 0 < ends[0] < ends[1] < 1:
        raise ValueError(
            f"clip_propensity is {clip!r}. Pass a number between 0 and 0.5, such as 0.01, or a "
            "pair (low, high) between 0 and 1."
        )
    return float(ends[0]), float(ends[1])


def read_outcome_share(share: Any) -> float:
    """Check the most of the outcome's variance that hidden factors may explain."""
    if isinstance(share, numbers.Real) and not 0 <= float(share) <= 1:
        raise ValueError(
            f"outcome_share is {share}, but is a share of the outcome's variance, and must lie "
            "between 0 and 1: write 10% as 0.1."
        )
    return read_number(share, "outcome_share", 0, 1)
