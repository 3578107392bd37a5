"""A rule, the splits that it is made of, and how they read in the user's own terms."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catebounds._analyses.rules.thresholds import Ruler, as_precise_as, exact_text, time_text
from catebounds._data.checks import check_complete
from catebounds._data.columns import MISSING_LEVEL
from catebounds._data.schema import Field, Schema, Unseen
from catebounds._data.tables import read_table
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Floats, Ints

_MAX_INDICATORS = 12
# What would let a level pass for several, or for a part of the rule around it.
_NEEDS_QUOTES = re.compile(r"""[,:{}]|^['"\s]|\s$|\s\s|[^\S ]| (and|or) """)


@record("split")
@dataclass(frozen=True)
class Split:
    """Sends a row left if its value is at most `threshold`, or if its level is among `codes`."""

    column: int  # among the rule's features
    threshold: float = 0
    codes: tuple[int, ...] = ()
    missing_left: bool | None = None  # None if the column had no missing values
    # The threshold as it prints. Stored splits without it keep their own wording and decisions.
    printed: str | None = None

    def goes_left(self, values: Floats, dtypes: tuple[str, ...] = ()) -> Bools:
        """Apply the split to a matrix of the rule's features, which came in these types."""
        column, threshold = values[:, self.column], self.threshold
        if self.codes:
            return np.isin(column, self.codes)
        if dtypes and self.printed is not None:
            threshold = as_precise_as(threshold, dtypes[self.column])
        return np.where(np.isnan(column), bool(self.missing_left), column <= threshold)

    def describe(self, name: str, field: Field, left: bool, is_alone: bool = True) -> str:
        """Give the condition for one side, bracketed if need be to stand among others."""
        if self.codes:
            levels = self.levels(field, left)
            condition = f"is {levels[0]}" if len(levels) == 1 else f"in {{{', '.join(levels)}}}"
            return f"{name} {condition}"
        if np.isinf(self.threshold):
            return f"{name} is {'missing' if left == self.missing_left else 'recorded'}"
        if field.form.dtype == "bool":
            text = f"{name} is {not left}"
        else:
            text = f"{name} {'<=' if left else '>'} {self.threshold_text(field)}"
        if self.missing_left != left:
            return text
        return f"{text} or missing" if is_alone or self.printed is None else f"({text} or missing)"

    def levels(self, field: Field, left: bool) -> list[str]:
        """Give the levels on one side, in their declared order."""
        own, texts = {field.levels[code] for code in self.codes}, list(map(str, field.levels))
        is_unclear = len(set(texts)) < len(texts) or any(map(_NEEDS_QUOTES.search, texts))
        write = repr if is_unclear and self.printed is not None else str
        return [write(level) for level in field.ordered_levels if (level in own) == left]

    def threshold_text(self, field: Field) -> str:
        """Write the threshold."""
        if self.printed is not None:
            return self.printed
        if field.kind in ("number", "duration"):
            return exact_text(self.threshold) + (" days" if field.kind == "duration" else "")
        return time_text(self.threshold, field)


def read_features(
    schema: Schema,
    X: Any,
    used: Collection[int],
    complete: Collection[int],
    unseen: Unseen | None = None,
) -> tuple[Floats, tuple[str, ...]]:
    """Give a matrix with a column for each of a rule's features, and the type that each came in.

    Only those in `used` are read, and only those in `complete` must have every value. Levels that
    `fit` never saw are noted in `unseen`, or else refused.
    """
    table, fields = read_table(schema.as_row(X), "X"), schema.modifier_fields
    values, dtypes = np.zeros((table.rows, len(fields))), [""] * len(fields)
    by_name = table.named and schema.named
    wanted = sorted(used) if by_name else range(len(fields))
    if not used:
        return values, tuple(dtypes)
    names = replace(schema, modifiers=tuple(schema.modifiers[k] for k in wanted))._match(table)
    columns = {k: table.read(name) for k, name in zip(wanted, names, strict=True) if k in used}
    check_complete(columns.values(), if_missing=None)
    check_complete(columns[k] for k in sorted(complete) if MISSING_LEVEL not in fields[k].levels)
    for k, column in columns.items():
        # A column of nothing but missing values has no type to check.
        is_blank = np.isnan(column.values).all() and not fields[k].levels
        values[:, k] = np.nan if is_blank or not table.rows else fields[k].encode(column, unseen)
        dtypes[k] = column.form.dtype
    return values, tuple(dtypes)


@dataclass(frozen=True)
class Ranking:
    """One ordering of the rows by a feature, and the split that each cut of it stands for."""

    ranks: Floats  # from 0
    splits: list[Split]  # the k-th sends ranks up to k left

    def split_between(self, below: float, above: float) -> Split:
        """Give the simplest of the splits that part these two ranks."""
        choices = self.splits[int(below) : int(above)]
        return min(choices, key=lambda split: len(f"{split.threshold:.15g}".strip("-0.")))


def rank_numbers(column: int, field: Field, values: Floats) -> Iterator[Ranking]:
    """Give the orderings of numbers or times. Missing values come first in one, and last in one."""
    absent, cuts = np.isnan(values), Ruler(field, values).cuts()
    ranks = np.searchsorted([cut.value for cut in cuts], values).astype(float)
    splits = [Split(column, cut.value, printed=cut.text) for cut in cuts]
    if not absent.any():
        yield Ranking(ranks, splits)
        return
    first, last = (Split(column, end, printed="") for end in (-np.inf, np.inf))
    low = [replace(split, missing_left=True) for split in (first, *splits)]
    yield Ranking(np.where(absent, 0, ranks + 1), low)
    high = [replace(split, missing_left=False) for split in (*splits, last)]
    yield Ranking(np.where(absent, len(high), ranks), high)


def rank_levels(column: int, field: Field, codes: Ints, rewards: Floats) -> Iterator[Ranking]:
    """Give the orderings of a category. The first column of `rewards` is all zeros."""

    def ranking(order: list[int], cuts: int) -> Ranking:
        splits = [
            Split(column, codes=tuple(sorted(order[: k + 1])), printed="") for k in range(cuts)
        ]
        return Ranking(np.minimum(np.argsort(order), cuts)[codes].astype(float), splits)

    count = len(field.levels)
    if field.form.ordered or count <= 2:
        yield ranking([field.levels.index(level) for level in field.ordered_levels], count - 1)
        return
    # At the root, the best set of levels is a run of them in order of their mean reward.
    sizes = np.maximum(np.bincount(codes, minlength=count), 1)
    for reward in rewards.T if count > 3 else ():
        if reward.any():
            means = np.bincount(codes, reward, count) / sizes
            yield ranking(np.argsort(means, kind="stable").tolist(), count - 1)
    for level in np.argsort(-sizes, kind="stable")[:_MAX_INDICATORS].tolist():
        yield ranking([level, *(other for other in range(count) if other != level)], 1)


Path = tuple[tuple[Split, bool], ...]  # the splits above a leaf, and whether it lies to their left


@record("rule")
@dataclass(frozen=True)
class Rule:
    """A leaf that gives an arm, or a split with a rule on each side."""

    arm: int  # or AS_IS
    split: Split | None = None
    sides: tuple["Rule", ...] = ()

    def leaves(self, path: Path = ()) -> Iterator[tuple["Rule", Path]]:
        """Give the leaves from left to right."""
        if self.split is None:
            yield self, path
            return
        for side, left in zip(self.sides, (True, False), strict=True):
            yield from side.leaves((*path, (self.split, left)))

    @property
    def splits(self) -> list[Split]:
        """Every split, from the root down."""
        below = [split for side in self.sides for split in side.splits]
        return [] if self.split is None else [self.split, *below]

    def place(self, values: Floats, dtypes: tuple[str, ...] = ()) -> Ints:
        """Give each row's leaf."""
        if self.split is None:
            return np.zeros(len(values), np.int64)
        left, right = (side.place(values, dtypes) for side in self.sides)
        right += len(self.sides[0].splits) + 1
        return np.where(self.split.goes_left(values, dtypes), left, right)

    def choose(self, values: Floats, dtypes: tuple[str, ...] = ()) -> Ints:
        """Give each row's arm."""
        arms = np.array([leaf.arm for leaf, _ in self.leaves()], np.int64)
        return arms[self.place(values, dtypes)]
