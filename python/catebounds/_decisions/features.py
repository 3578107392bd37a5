"""The columns that a rule may split on, and how a split reads in the user's own terms."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from catebounds._input.schema import Field
from catebounds._storage.records import record
from catebounds._types import Flags, Floats, Ints

_MAX_CUTS = 100
_MAX_INDICATORS = 12


@record("split")
@dataclass(frozen=True)
class Split:
    """Sends a row left if its value is at most `threshold`, or if its level is among `codes`."""

    column: int  # among the rule's features
    threshold: float = 0
    codes: tuple[int, ...] = ()
    missing_left: bool | None = None  # None if the column had no missing values

    def goes_left(self, values: Floats) -> Flags:
        """Apply the split to a matrix of the rule's features."""
        column = values[:, self.column]
        if self.codes:
            return np.isin(column, self.codes)
        return np.where(np.isnan(column), bool(self.missing_left), column <= self.threshold)

    def describe(self, name: str, field: Field, left: bool) -> str:
        """Give the condition for one side."""
        if self.codes:
            own = {field.levels[code] for code in self.codes}
            levels = [str(level) for level in field.ordered_levels if (level in own) == left]
            return (
                f"{name} is {levels[0]}"
                if len(levels) == 1
                else f"{name} in {{{', '.join(levels)}}}"
            )
        if np.isinf(self.threshold):
            return f"{name} is {'missing' if left == self.missing_left else 'recorded'}"
        if field.form.dtype == "bool":
            return f"{name} is {not left}"
        gap = " or missing" * (self.missing_left == left)
        return f"{name} {'<=' if left else '>'} {_shown(self.threshold, field)}{gap}"


def _shown(value: float, field: Field) -> str:
    if field.kind == "number":
        return f"{value:.15g}"
    if field.kind == "duration":
        return f"{value:.15g} days"
    time = field.decode(np.array([value]))[0]
    return str(
        np.datetime_as_string(time, unit="auto") if isinstance(time, np.datetime64) else time
    )


def roundest(low: float, high: float) -> float:
    """Give the number with the fewest digits in [low, high), and of those the most central."""
    if low <= 0 < high:
        return 0.0
    middle = low + (high - low) / 2
    first = math.ceil(math.log10(max(abs(low), abs(high))))
    for power in range(first, first - 17, -1):
        for step in (10, 5):
            nearest = round(middle / 10.0 ** (power - 1) / step)
            for units in (nearest, nearest - 1):
                if low <= (value := float(f"{units * step}e{power - 1}")) < high:
                    return value
    return low


@dataclass(frozen=True)
class Ranking:
    """One ordering of the rows by a feature, and the split that each cut of it stands for."""

    ranks: Floats  # from 0
    splits: list[Split]  # the k-th sends ranks up to k left

    def split_between(self, below: float, above: float) -> Split:
        """Give the simplest of the splits that part these two ranks."""
        choices = self.splits[int(below) : int(above)]
        return min(choices, key=lambda split: len(f"{split.threshold:.15g}".strip("-0.")))


def rankings(column: int, field: Field, values: Floats, rewards: Floats) -> Iterator[Ranking]:
    """Give the orderings of one feature that the search may cut."""
    if field.levels:
        yield from _of_levels(column, field, values.astype(np.intp), rewards)
        return
    absent = np.isnan(values)
    ordered = np.sort(values[~absent])
    distinct = np.unique(ordered)
    if len(distinct) <= _MAX_CUTS:
        cuts = [roundest(*pair) for pair in pairwise(distinct)]
    else:  # a round number within each stretch of about 1% of the rows
        edges = np.unique(ordered[np.linspace(0, len(ordered) - 1, _MAX_CUTS + 1).astype(np.intp)])
        cuts = [roundest(*pair) for pair in pairwise(edges)]
    ranks = np.searchsorted(cuts, values).astype(float)
    if not absent.any():
        yield Ranking(ranks, [Split(column, cut) for cut in cuts])
        return
    low = [Split(column, cut, missing_left=True) for cut in (-np.inf, *cuts)]
    yield Ranking(np.where(absent, 0, ranks + 1), low)
    high = [Split(column, cut, missing_left=False) for cut in (*cuts, np.inf)]
    yield Ranking(np.where(absent, len(high), ranks), high)


def _of_levels(column: int, field: Field, codes: Ints, rewards: Floats) -> Iterator[Ranking]:
    def ranking(order: list[int], cuts: int) -> Ranking:
        splits = [Split(column, codes=tuple(sorted(order[: k + 1]))) for k in range(cuts)]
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
