"""Chooses how many digits to print, so that what differs looks different."""

import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from catebounds._runtime.types import Floats

# Numbers closer than this, relative to their size, differ only by rounding error.
_SAME = 1e-9
# A number with no more significant digits than this was probably typed, and is shown in full.
_TYPED = 7


def _decimals(size: float, significant: int) -> int:
    return max(0, significant - 1 - math.floor(math.log10(size))) if size else 0


def labels(values: ArrayLike, aligned: bool = False) -> list[str]:
    """Write numbers that name rows, such as Gammas and years. Different ones never look alike.

    If `aligned`, they share their decimals. Otherwise they have no trailing zeros.
    """
    array = np.asarray(values, float).ravel() + 0.0
    distinct = np.unique(array[np.isfinite(array)])
    largest = np.abs(distinct).max(initial=0)
    is_plain = largest == 0 or 1e-3 <= largest < 1e15
    kind, digits = ("f", _label_decimals(distinct)) if is_plain else ("g", 4)
    while len({float(f"{value:.{digits}{kind}}") for value in distinct}) < len(distinct):
        digits += 1
        if digits > 17:
            return list(map(repr, array.tolist()))
    texts = [f"{value:.{digits}{kind}}" for value in array]
    texts = [text.lstrip("-") if float(text) == 0 else text for text in texts]
    if is_plain and digits and not aligned:
        return [text.rstrip("0").removesuffix(".") for text in texts]
    return texts


def label(value: float) -> str:
    """Write one such number."""
    return labels(value)[0]


def _label_decimals(distinct: Floats) -> int:
    if (distinct % 1 == 0).all():
        return 0
    least = _decimals(np.abs(distinct).max(), 4)
    typed = [float(f"{value:.{_TYPED}g}") for value in distinct]
    if np.allclose(typed, distinct, rtol=1e-12, atol=0):
        return max(least, *(len(np.format_float_positional(v).partition(".")[2]) for v in typed))
    smallest = _decimals(distinct[0], 3) if distinct[0] >= 1 else 0
    return max(least, smallest, _decimals(np.ptp(distinct), 3))


def measures(columns: Sequence[Floats]) -> list[list[str]]:
    """Write columns of one quantity in one format, so that a number reads the same in each."""
    block = np.array(columns, float) + 0.0
    sizes = np.abs(block[np.isfinite(block)])
    largest = sizes.max(initial=0)
    gaps = np.ptp(block[:, np.isfinite(block).all(axis=0)], axis=0)
    sizes, gaps = (values[values > _SAME * largest] for values in (sizes, gaps))
    gap = float(np.median(gaps)) if len(gaps) else 0
    if largest >= 1e7 or 0 < largest < 1e-3:
        form = f".{max(4, 1 + _decimals(gap / float(np.median(sizes)), 2))}g"
    elif (sizes % 1 == 0).all():
        form = ".0f"
    else:
        # One huge bound must not round the others away, nor a narrow interval look like a point.
        least = _decimals(largest, 4)
        typical = min(_decimals(float(np.median(sizes)), 3), least + 3)
        form = f".{max(least, typical, _decimals(gap, 2))}f"
    return [[format(value, form) for value in column] for column in block]


def _enough(
    write: Callable[[float, int], str], least: int, pairs: Iterable[tuple[float, float]]
) -> Callable[[float], str]:
    apart = [
        (a, b)
        for a, b in pairs
        if np.isfinite([a, b]).all() and not math.isclose(a, b, rel_tol=_SAME)
    ]
    digits = least
    while any(write(a, digits) == write(b, digits) for a, b in apart):
        digits += 1
    return lambda value: write(value, digits)


def for_effects(pairs: Iterable[tuple[float, float]]) -> Callable[[float], str]:
    """Give a writer for a sentence: three significant digits, or as many as part each pair."""

    def write(value: float, digits: int) -> str:
        rounded = float(f"{value:.{digits}g}") + 0.0
        if 1000 <= abs(rounded) < 1e12 or (digits > 3 and 1e-4 <= abs(rounded) < 1e12):
            return f"{rounded:,.{_decimals(abs(rounded), digits)}f}"
        return f"{rounded:.{digits}g}"

    return _enough(write, 3, pairs)


def for_gammas(value: float, *landmarks: float) -> Callable[[float], str]:
    """Give a writer with two decimals below 1,000, or enough to part it from 1 and landmarks."""
    pairs = [(value, landmark) for landmark in (1, *landmarks)]
    return _enough(lambda gamma, more: f"{gamma:,.{more + 2 if gamma < 1000 else more}f}", 0, pairs)


def percent(share: float) -> str:
    """Write a confidence level or a share: in full if it was typed, or else to three digits."""
    return f"{100 * share:.{10 if share == round(share, 12) else 3}g}%"


def assumed(gamma: str, outcome_share: float) -> str:
    """Name an assumption in a sentence."""
    limit = f" with an outcome share of at most {percent(outcome_share)}"
    return f"Gamma = {gamma}{limit if outcome_share < 1 else ''}"
