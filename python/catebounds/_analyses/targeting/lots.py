"""Breaks ties by a seeded hash of each row, so that a person's lot is the same in any batch."""

import hashlib
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._data.columns import Column, read_column
from catebounds._data.schema import Schema
from catebounds._data.tables import read_table
from catebounds._runtime.types import Floats, Ints

Hashes = NDArray[np.uint64]

_WHOLE = 2**53  # floats hold every integer below this


def draw_lots(schema: Schema, X: Any, rows: Ints, seed: int) -> tuple[Floats, list[Hashable]]:
    """Give these rows a number each from 0 to 1, and name the columns that it follows from.

    The container and the order of the columns play no part. Nor do the columns that had a role at
    `fit`, since a decision must not follow from the treatment or the outcome.
    """
    table, covariates = read_table(schema.as_row(X), "X"), [f.name for f in schema.fields]
    names = list(table.columns)
    if not (table.named and schema.named):
        orders = ([f.name for f in schema.modifier_fields], covariates, list(schema.columns))
        names = next((order for order in orders if len(order) == len(names)), names)
    total, used = np.full(len(rows), _digest(seed), np.uint64), []
    for name, raw in zip(names, table.columns.values(), strict=True):
        if name in schema.columns and name not in covariates:
            continue
        try:
            column = read_column(raw[rows], "")
            if not column.is_labelled and (np.abs(column.values) >= _WHOLE).any():
                column = read_column(raw[rows], "", exact=True)
        except (TypeError, ValueError):  # a further column may hold anything, such as lists
            continue
        total += _mix(_hashes(column) ^ np.uint64(_digest(name)))
        used.append(name)
    return np.asarray((_mix(total) >> np.uint64(11)) / _WHOLE), used


def _digest(value: object) -> int:
    text = str(value).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.blake2b(text, digest_size=8).digest(), "little")


def _hashes(column: Column) -> Hashes:
    """Give a number the same hash as a label that equals it."""
    if not column.is_labelled:
        return _bits(column.values)
    levels = [
        _bits(float(v))
        if isinstance(v, float) or (isinstance(v, int) and abs(v) < _WHOLE)
        else _digest(v)
        for v in (*column.levels, np.nan)
    ]
    codes = np.nan_to_num(column.values, nan=len(column.levels)).astype(np.intp)
    return np.array([int(level) for level in levels], np.uint64)[codes]


def _bits(values: Any) -> Hashes:
    """Give one pattern for both zeros, and one for every NaN."""
    return np.where(np.isnan(values), np.inf, values + 0.0).view(np.uint64)


def _mix(z: Hashes) -> Hashes:
    """Apply the finaliser of SplitMix64."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def share_alike(values: Floats) -> float:
    """Give the share of all pairs of these values that are equal."""
    counts = np.unique(values, return_counts=True)[1].astype(float)
    return float(counts @ (counts - 1) / max(len(values) * (len(values) - 1), 1))
