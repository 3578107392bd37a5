"""Finds slips in preparing the data: copied rows, a leaked outcome, and missing-value codes."""

import re
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from catebounds._data.study import Study
from catebounds._runtime.messages import listing
from catebounds._runtime.types import Bools, Floats, Ints

Hashes = NDArray[np.uint64]

_MAX_HASHED = 10_000
_CHUNK = 32_768  # rows whose hashes stay in the cache
_MATERIAL = 0.05  # the share of rows with a copy, which adds as much to the variance
# How many times chance may be exceeded, since like covariates also make like outcomes.
_MARGIN = 15
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)

_MAX_RANKED = 2000
_RARE_ROWS = 50  # a sample is given this many that differ from its usual outcome
# One less Chatterjee's correlation. Normal variables get here at a correlation of 0.999, and
# binary ones when they agree in 99 rows of 100.
_UNEXPLAINED = 0.05
_MOST_CODES = 3  # at each end, as with 997, 998 and 999
_USUAL_CODE = re.compile(r"-?(9+|9+[78]|88+|77+)")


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
    if np.count_nonzero(counted) > _MAX_HASHED:
        ranked = cells[counted]
        ranked.partition(_MAX_HASHED)
        counted &= cells <= ranked[_MAX_HASHED]
    rows = np.flatnonzero(counted)
    return rows, cells[rows]


def _counts(values: Hashes) -> Ints:
    """Count the rows that share each row's value, itself included."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray(counts[inverse])


def disguised_outcome(study: Study) -> str | None:
    """Name the covariates that are all but a function of the outcome, or the outcome of them."""
    rows = _sample(study)
    y = study.outcome[rows]
    outcome, names = _Ranked.of(y), []
    for field, column in zip(study.schema.fields, study.covariates.T, strict=True):
        x = column[rows]
        if (absent := np.isnan(x)).any():
            # A date of death gives the outcome away by being there at all.
            pairs = [(absent * 1.0, outcome), (x[~absent], _Ranked.of(y[~absent]))]
        else:
            pairs = [(x, outcome)]
        if any(_are_tied(_Ranked.of(a), b, bool(field.levels)) for a, b in pairs):
            # An exact copy was named when it was read.
            is_copy = field.kind == "number" and np.array_equal(column, study.outcome)
            names += [] if is_copy else [field.name]
    if not names:
        return None
    subject = "The covariate {} all but determines" if len(names) == 1 else "Each of {} determines"
    return (
        f"{subject.format(listing(names))} the outcome, or follows from it, as a recoded, rescaled "
        "or rounded copy would. Adjusting for such a column hides the effect. Drop it from X, "
        "unless it was measured before treatment."
    )


def _sample(study: Study) -> Ints:
    """Draw rows in random order, so that ties are broken at random."""
    random, counted = np.random.default_rng(0), study.counted

    def draw(marked: Bools, most: int) -> Ints:
        rows = np.flatnonzero(marked)
        return random.choice(rows, min(len(rows), most), replace=False)

    rows = draw(counted, _MAX_RANKED)
    usual = np.median(study.outcome[rows])
    if len(rows) == _MAX_RANKED and np.count_nonzero(study.outcome[rows] != usual) < _RARE_ROWS:
        rare = draw(counted & (study.outcome != usual), _RARE_ROWS)
        rows = random.permutation(np.union1d(rows, rare))
    # Copies of a row would vouch for each other. Among few distinct rows they are the evidence.
    hashes = row_hashes([*study.covariates[rows].T, study.outcome[rows]])
    distinct = np.sort(np.unique(hashes, return_index=True)[1])
    is_rich = len(distinct) >= 100 or len(np.unique(study.outcome[rows])) >= 20
    return random.permutation(rows[distinct]) if is_rich else rows


class _Ranked(NamedTuple):
    order: Ints
    ranks: Floats  # by row, with the mean rank for ties
    ties: Bools  # between neighbours in that order
    distance: float  # between the ranks of two rows, on average

    @classmethod
    def of(cls, values: Floats) -> "_Ranked":
        order, n = np.argsort(values), len(values)
        ordered, ranks = values[order], np.empty(n)
        ties = ordered[1:] == ordered[:-1]
        edges = np.flatnonzero(np.concatenate([[True], ~ties, [True]]))
        middles = np.repeat((edges[1:] + edges[:-1]) / 2, np.diff(edges))[:n]
        ranks[order] = middles
        return cls(order, ranks, ties, 4 * middles @ (middles - n / 2) / max(n * (n - 1), 1))

    def follows(self, other: "_Ranked", within_ties: bool = False) -> bool:
        """Tell whether rows that are neighbours in `other` are all but alike in this."""
        steps = np.abs(np.diff(self.ranks[other.order]))
        steps = steps[other.ties] if within_ties else steps
        if (expected := len(steps) * self.distance) == 0:
            return False
        # Even a monotone function must cross its range once.
        span = self.ranks[self.order[-1]] - self.ranks[self.order[0]]
        excess = steps.sum() - (0 if within_ties else span)
        return bool(expected > 10 * span and excess < _UNEXPLAINED * expected)


def _are_tied(x: _Ranked, y: _Ranked, is_labelled: bool) -> bool:
    return y.follows(x, within_ties=is_labelled) or x.follows(y)


def outlying_spike(study: Study) -> str | None:
    """Describe a few repeated values, far from all other outcomes, such as -999 for "unknown"."""
    y = study.outcome[study.counted]
    y.sort()
    # Where each of the most extreme values ends, counting inwards.
    starts, stops = [0], [len(y)]
    while len(starts) <= _MOST_CODES and starts[-1] < len(y):
        starts.append(int(np.searchsorted(y, y[starts[-1]], "right")))
    while len(stops) <= _MOST_CODES and stops[-1] > 0:
        stops.append(int(np.searchsorted(y, y[stops[-1] - 1], "left")))
    found: list[float] = []
    for (a, start), (b, stop) in product(enumerate(starts), enumerate(stops)):
        if stop - start < 0.2 * len(y) or y[start] == y[stop - 1]:
            continue
        ends = [(y[starts[k]], starts[k + 1] - starts[k]) for k in range(a)]
        ends += [(y[stops[k] - 1], stops[k] - stops[k + 1]) for k in range(b)]
        if len(ends) > len(found) and all(_is_code(*end, y[start], y[stop - 1]) for end in ends):
            found, rest = sorted(float(value) for value, _ in ends), y[start:stop]
    if not found:
        return None
    return (
        f"The outcome is exactly {' or '.join(f'{value:.10g}' for value in found)} in "
        f"{len(y) - len(rest):,} rows, and otherwise runs from {rest[0]:.4g} to {rest[-1]:.4g}. "
        "That looks like a code for missing values, but counts as a measurement. If it is a code, "
        "make it NaN, as read_csv(na_values=...) does, and drop those rows or use "
        'SharpCATE(missing="model").'
    )


def _is_code(value: float, count: int, low: float, high: float) -> bool:
    """Test a value outside the others' range. One that is usual as a code needs less distance."""
    gap = max(low - value, value - high) / (high - low)
    if _USUAL_CODE.fullmatch(f"{value:.15g}"):
        return gap > 3 or (count > 2 and (gap > 0.75 or value < 0 <= low))
    return value != 0 and count >= 5 and gap > 3
