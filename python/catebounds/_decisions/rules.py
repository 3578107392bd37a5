"""A rule: a tree of splits, with an action in each leaf."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from catebounds._decisions.features import Split
from catebounds._storage.records import record
from catebounds._types import Floats, Ints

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
