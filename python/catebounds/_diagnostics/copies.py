"""Finds rows that were copied, as a merge on a key that is not unique copies them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._input.study import Study
from catebounds._types import Ints

Hashes = NDArray[np.uint64]

_MAX_ROWS = 10_000
_CHUNK = 32_768  # rows whose hashes stay in the cache
_MATERIAL = 0.05  # the share of rows with a copy, which adds as much to the variance
# How many times chance may be exceeded, since like covariates also make like outcomes.
_MARGIN = 15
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


def copied_rows(study: Study) -> str | None:
    """Describe identical rows that chance does not explain, and that no cluster holds together."""
    rows, cells = _whole_cells(study)
    y = study.outcome[rows]
    whole = row_hashes([cells.view(float), y])
    if study.groups is not None:
        kept = np.unique(whole + study.groups[rows].astype(np.uint64), return_index=True)[1]
        rows, cells, y, whole = rows[kept], cells[kept], y[kept], whole[kept]
    copies = _counts(whole)
    copied = np.count_nonzero(copies > 1)
    if copied < max(_MATERIAL * len(rows), 10):
        return None
    # By chance, a row has no copy if each other row of its cell draws another outcome.
    size, share = _counts(cells), (_counts(y.view(np.uint64)) - 1) / (len(rows) - 1)
    alone = ((1 - share) ** (size - 1))[size > 1]
    too_few_alone = alone.sum() > _MARGIN * (len(alone) - copied + 1)
    too_many_copied = copied > _MARGIN * (len(alone) - alone.sum())
    # Where every row has copies by chance, doubling still shows in counts that are all even.
    all_multiples = study.groups is None and np.gcd.reduce(copies) > 1 and (1 / copies).sum() > 20
    if not (too_few_alone or too_many_copied or all_multiples):
        return None
    first, second = np.sort(rows[whole == whole[np.argmax(copies > 1)]])[:2].tolist()
    return (
        f"About {copied / len(rows):.0%} of the rows are identical to another row in covariates, "
        f"treatment and outcome (such as positions {first} and {second}), far more than chance "
        "explains. A merge on a key that is not unique makes such duplicates. They count as "
        "independent, so confidence bounds are too narrow and noise can pass for a finding. "
        "Remove them with drop_duplicates(), or pass each person's identifier as groups=. If they "
        "are different people, nothing is wrong."
    )


def _whole_cells(study: Study) -> tuple[Ints, Hashes]:
    """Sample whole cells of rows that differ in the outcome at most, so copies stay together."""
    weights = [] if study.weight is None else [study.weight]
    cells = row_hashes([*study.covariates.T, study.treatment, *weights])
    counted = np.ones(len(cells), bool) if study.weight is None else study.weight > 0
    if np.count_nonzero(counted) > _MAX_ROWS:
        ranked = cells[counted]
        ranked.partition(_MAX_ROWS)
        counted &= cells <= ranked[_MAX_ROWS]
    rows = np.flatnonzero(counted)
    return rows, cells[rows]


def _counts(values: Hashes) -> Ints:
    """Count the rows that share each row's value, itself included."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(counts[inverse])
