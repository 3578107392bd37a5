"""Finds rows that are not people: copies, panels, stacked imputations, start and stop rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from catebounds._data.slips.dependence import Ranked
from catebounds._data.slips.samples import SAMPLE_ROWS, Hashes, draw, row_hashes
from catebounds._data.study import Study
from catebounds._data.times import SINGLE_ROUNDING
from catebounds._runtime.types import Bools, Floats, Ints

_MAX_HASHED = 10_000
_MATERIAL = 0.05  # the share of rows with a copy, which adds as much to the variance
_LEAST_COPIED = 10
# How many times chance may be exceeded, since like covariates also make like outcomes.
_MARGIN = 15
# A class was resampled if its usual row has so many copies, and this share of the other's has none.
_OVERSAMPLED, _SINGLE = 3, 0.75

_LEAST_PEOPLE = 20  # with several rows each. Fewer leave too much to chance.
_MOST_IMPUTATIONS = 200
# One person's rows differ at most this share as much as two people's: a correlation of about 0.4.
_ALIKE = 0.75
_CLEAR = 4.5  # standard errors, which chance exceeds in one column of 100,000

_ONE_ROW = (
    "Make one row for each person, with the covariates and the treatment at the start, the last "
    "time and the last row's event."
)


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
    if copied < max(_MATERIAL * len(rows), _LEAST_COPIED):
        return None
    # By chance, a row has no copy if each other row of its cell draws another outcome.
    size, share = _counts(cells), (_counts(y.view(np.uint64)) - 1) / (len(rows) - 1)
    alone = ((1 - share) ** (size - 1))[size > 1]
    too_few_alone = alone.sum() > _MARGIN * (len(alone) - copied + 1)
    too_many_copied = copied > _MARGIN * (len(alone) - alone.sum())
    # Where every row has copies by chance, doubling still shows in counts that are all even.
    all_multiples = study.groups is None and np.gcd.reduce(copies) > 1 and (1 / copies).sum() > 20
    if not (too_few_alone or too_many_copied or all_multiples):
        distinct = np.unique(whole, return_index=True)[1]
        classes = (y[distinct], study.treatment[rows[distinct]])
        if not any(_is_oversampled(copies[distinct], each) for each in classes):
            return None
    first, second = np.sort(rows[whole == whole[np.argmax(copies > 1)]])[:2].tolist()
    return (
        f"About {copied / len(rows):.0%} of the rows are identical to another row in covariates, "
        f"treatment and outcome (such as positions {first} and {second}), far more than chance "
        "explains. A merge on a key that is not unique makes such duplicates, and so does "
        "resampling a rare class, which also distorts the effect. They count as independent, so "
        "confidence bounds are too narrow and noise can pass for a finding. "
        "Remove them with drop_duplicates(), or if each row should count, pass each person's "
        "identifier as groups=. If they are different people, nothing is wrong."
    )


def _is_oversampled(copies: Ints, classes: NDArray[Any]) -> bool:
    """Tell whether the distinct rows of the rarer of two classes have copies, and others none."""
    values, counts = np.unique(classes, return_counts=True)
    if len(values) != 2 or not _LEAST_COPIED <= counts.min() <= counts.max() / 2:
        return False
    is_rare = classes == values[counts.argmin()]
    are_single = np.mean(copies[~is_rare] == 1) > _SINGLE
    return bool(are_single and np.median(copies[is_rare]) >= _OVERSAMPLED)


def _whole_cells(study: Study) -> tuple[Ints, Hashes]:
    """Sample whole cells of rows that differ in the outcome at most, so copies stay together."""
    # Weights stay out of it: ones that follow the outcome would make a cell's rows alike.
    cells = row_hashes([*study.covariates.T, study.treatment])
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


def stacked_copies(study: Study) -> str | None:
    """Name a column whose values each hold the same people, as the number of an imputation does."""
    counted = study.weight_or_ones > 0
    some, rows = draw(counted), slice(None) if study.weight is None else counted
    for j, (name, _, values) in enumerate(study.columns()):
        labels = np.unique(values[some])
        if not 2 <= len(labels) <= _MOST_IMPUTATIONS:
            continue
        # Two counts rule out nearly every column, and spare it the sorting.
        size, other = (np.count_nonzero(values[rows] == label) for label in labels[:2])
        if size != other or size < _LEAST_PEOPLE or size * len(labels) != np.count_nonzero(counted):
            continue
        order = np.flatnonzero(counted)[np.argsort(values[rows], kind="stable")]
        roles: list[NDArray[Any]] = [study.treatment[order], study.outcome[order]]
        if _repeats(roles, len(labels)) and any(
            k != j and np.ptp(column) != 0 and _repeats([*roles, column[order]], len(labels))
            for k, column in enumerate(study.covariates.T)
        ):
            return (
                f"Each of the {len(labels)} values of {name!r} holds the same treatments and "
                "outcomes, as stacked imputations do. Each person then counts that many times, and "
                "confidence bounds are too narrow. Fit each imputation on its own, and pool the "
                "results by Rubin's rules. If they are not imputations, keep one row a person."
            )
    return None


def _repeats(columns: list[NDArray[Any]], parts: int) -> bool:
    """Tell whether equal parts of these columns hold the same rows, in any order."""
    hashes = np.sort(row_hashes(columns).reshape(parts, -1), axis=1)
    return bool((hashes == hashes[0]).all())


def repeated_people(study: Study) -> str | None:
    """Name a column whose equal values mark one person, or one cluster, where no groups do.

    Two rows with the same value are compared with two whose values are neighbours. A covariate
    that only predicts well makes both pairs alike, and an identifier only the first.
    """
    if study.groups is not None:
        return None
    counted = study.counted
    some = draw(counted)
    for name, levels, values in study.columns():
        if len(seen := np.sort(values[some])) == 0 or len(np.unique(seen)) < _LEAST_PEOPLE:
            continue
        # A stretch of the column's range keeps each person's rows together.
        reach = int(len(some) * min(SAMPLE_ROWS / np.count_nonzero(counted), 0.5))
        middle = int(np.count_nonzero(~np.isnan(seen))) // 2
        low, high = seen[max(middle - reach - 1, 0)], seen[min(middle + reach, 2 * middle - 1)]
        rows = draw(counted & (low <= values) & (values <= high), _MAX_HASHED)
        rows = rows[np.argsort(values[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(values[rows], prepend=-np.inf))
        tied = np.flatnonzero(np.diff(starts) > 1)
        if len(tied) < _LEAST_PEOPLE:
            continue
        triples = np.array([starts[tied], starts[tied] + 1, starts[tied + 1]])
        # The models give each label a level of its own, which accounts for alike outcomes.
        roles = {"treatment": study.treatment} | ({} if levels else {"outcome": study.outcome})
        for role, known in roles.items():
            if _are_alike(Ranked.of(known[rows].astype(float)), triples):
                remedy = "Pass the identifier of the person or cluster as groups=."
                if study.follow_up is not None:
                    remedy += f" But if they are stretches of one follow-up: {_ONE_ROW}"
                return (
                    f"Rows with the same value of {name!r} are far more alike in their {role} than "
                    "chance explains, as the rows of one person or cluster are. They count as "
                    f"independent, so confidence bounds are too narrow. {remedy} Stacked "
                    "imputations need a fit each, and pooling."
                )
    return None


def _are_alike(known: Ranked, triples: Ints) -> bool:
    """Compare a row with another of its value, and with one of the next value."""
    own, twin, neighbour = known.ranks[triples]
    within, between = np.abs(own - twin), np.abs(own - neighbour)
    gaps = between - within
    return bool(
        within.mean() < _ALIKE * between.mean()
        and between.mean() > known.distance / 2  # or else the column is a close predictor
        and gaps.sum() > _CLEAR * np.linalg.norm(gaps)
    )


def start_and_stop_rows(study: Study) -> str | None:
    """Describe follow-up that is cut into several rows a person. No groups= mends that."""
    if study.follow_up is None:
        return None
    rows = np.flatnonzero(study.counted)
    time, had_event = study.follow_up[0][rows], study.follow_up[1][rows] > 0
    signs = [
        f"{name!r} is zero or the time at which a censored row stops"
        for name, levels, values in study.columns()
        if not levels
        and (values[rows[:_LEAST_PEOPLE]] < time[:_LEAST_PEOPLE]).all()
        and _continues(values[rows], time, had_event)
    ]
    if study.groups is not None and _only_last_rows_end(study.groups[rows], time, had_event):
        signs.append("only the last row of each of the groups ever has an event")
    if not signs:
        return None
    return (
        f"These look like start and stop rows, several for each person: {signs[0]}. Each row "
        f"counts as a person who was followed from time zero, so survival is too high. {_ONE_ROW}"
    )


def _continues(start: Floats, stop: Floats, had_event: Bools) -> bool:
    """Tell whether each row that starts late has a censored row of its own that stops there."""
    if start.min() != 0 or not (start < stop).all():
        return False
    values, counts = np.unique(start[start > 0], return_counts=True)
    stops = np.sort(stop[~had_event])
    ends = np.searchsorted(stops, np.outer([1 - SINGLE_ROUNDING, 1 + SINGLE_ROUNDING], values))
    return bool(counts.sum() >= _LEAST_PEOPLE and (counts <= ends[1] - ends[0]).all())


def _only_last_rows_end(groups: Ints, time: Floats, had_event: Bools) -> bool:
    """Tell whether many groups have a row that is censored before their event, and none after."""
    last, first = np.zeros(groups.max() + 1), np.full(groups.max() + 1, np.inf)
    np.maximum.at(last, groups, time)
    np.minimum.at(first, groups, time)
    ended = groups[had_event]
    if (time[had_event] < last[ended]).any() or np.bincount(ended).max(initial=0) > 1:
        return False
    return bool(np.count_nonzero(first[ended] < last[ended]) >= _LEAST_PEOPLE)
