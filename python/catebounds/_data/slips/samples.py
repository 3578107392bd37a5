"""Draws the rows that a check looks at, so that its cost hardly grows with the study."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._runtime.types import Bools, Floats, Ints

Hashes = NDArray[np.uint64]

SAMPLE_ROWS = 2000
_RARE_ROWS = 50  # a sample is given this many that differ from its usual value
_CHUNK = 32_768  # rows whose hashes stay in the cache
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


def row_hashes(columns: list[NDArray[Any]]) -> Hashes:
    """Give equal numbers to identical rows, and in all likelihood to no others."""
    hashes = np.ones(len(columns[0]), np.uint64)
    for start in range(0, len(hashes), _CHUNK):
        part = hashes[start : start + _CHUNK]
        for column in columns:
            part ^= np.asarray(column[start : start + _CHUNK], float).view(np.uint64)
            part ^= part >> np.uint64(32)
            part *= _MULTIPLIER
    return hashes


def draw(marked: Bools, most: int = SAMPLE_ROWS) -> Ints:
    """Draw marked rows in random order, so that ties are broken at random."""
    rows = np.flatnonzero(marked)
    return np.random.default_rng(0).choice(rows, min(len(rows), most), replace=False)


def draw_distinct(covariates: Floats, values: Floats, marked: Bools) -> Ints:
    """Draw rows that show how `values` vary, even if they seldom do."""
    random, rows = np.random.default_rng(0), draw(marked)
    if len(rows) == SAMPLE_ROWS:
        usual = np.median(values[rows])
        if np.count_nonzero(values[rows] != usual) < _RARE_ROWS:
            rare = draw(marked & (values != usual), _RARE_ROWS)
            rows = random.permutation(np.union1d(rows, rare))
    # Copies of a row would vouch for each other. Among few distinct rows they are the evidence.
    hashes = row_hashes([*covariates[rows].T, values[rows]])
    distinct = np.sort(np.unique(hashes, return_index=True)[1])
    is_rich = len(distinct) >= 100 or len(np.unique(values[rows])) >= 20
    return random.permutation(rows[distinct]) if is_rich else rows
