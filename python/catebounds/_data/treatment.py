"""Reads the treatment: its arms, which of them is the control, and any given propensities."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from catebounds._data.checks import check_complete, numeric
from catebounds._data.columns import Column, label_order, meaning
from catebounds._data.study import Study
from catebounds._data.tables import Table
from catebounds._runtime.messages import DataWarning, listing, warn
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.types import ARM_NAMES, Codes, Floats

MAX_ARMS = 20
_MAX_NUMBERED_ARMS = 10  # more whole numbers than this are likelier a dose

Arms = tuple[Codes, tuple[Hashable, ...]]  # each row's position among the labels, control first


def read_two_arms(column: Column, treated: Any, weight: Floats | None, control: Any = None) -> Arms:
    """Code the controls 0 and the treated 1. Both arms must have rows of positive weight."""
    is_plain = treated is None and control is None and column.kind == "number"
    labels: tuple[Hashable, ...] = (0, 1)
    if is_plain and ((column.values == 0) | (column.values == 1)).all():
        flags = column.values == 1
    else:
        column = column.as_labels()
        is_treated = _treated_levels(column, treated, control)
        flags = np.array(is_treated)[column.values.astype(np.intp)]
        labels = tuple(column.levels[is_treated.index(arm)] for arm in sorted(set(is_treated)))
    counted = flags if weight is None else flags[weight > 0]
    if counted.all() or not counted.any():
        raise ValueError(
            f"{column.label} has only one arm: no {ARM_NAMES[not counted.any()]} rows"
            f"{'' if weight is None else ' with a positive sample_weight'}. An effect compares "
            "two arms, so check the labels and any filter on the rows."
        )
    return np.asarray(flags, np.uint8), labels


def _treated_levels(column: Column, treated: Any, control: Any) -> list[bool]:
    labels = column.levels
    meanings = [meaning(label) for label in labels]
    arms = set(meanings)
    if len(arms) > 2:
        raise ValueError(
            f"{column.label} has {len(arms):,} different values ({listing(labels)}), but must "
            "have exactly two. Recode it, or use SharpCATE, which takes several arms."
        )
    if treated is None and control is None:
        if len(arms) == 2 and arms != {True, False}:
            raise ValueError(
                f"{column.label} has the labels {listing(labels)}, which do not say who was "
                "treated. Pass the treated arm's label as treated=, or the other as control=."
            )
        treated = True
    for argument, label in (("treated", treated), ("control", control)):
        if label is not None and len(arms) == 2:
            find_arm(label, labels, argument, column.label)
    if treated is None:
        return [each != meaning(control) for each in meanings]
    if control is not None and meaning(control) == meaning(treated):
        raise ValueError(f"treated and control are both {treated!r}. Name different arms.")
    return [each == meaning(treated) for each in meanings]


def read_arms(column: Column, treated: Any, weight: Floats | None, control: Any) -> Arms:
    """Read two arms or more. After the control they come in the order of their labels."""
    labelled = column.as_labels()
    labels = labelled.levels
    count = len(set(map(meaning, labels)))
    if count <= 2:
        return read_two_arms(column, treated, weight, control)
    is_dose = not column.is_labelled and (
        count > _MAX_NUMBERED_ARMS or not all(type(v) is int for v in labels)
    )
    if is_dose or count > MAX_ARMS:
        hint = " If these are labels, give the column a categorical type."
        raise ValueError(
            f"{column.label} has {count:,} different values ({listing(labels)}), "
            + ("so it looks like a dose. " if is_dose else f"and the limit is {MAX_ARMS} arms. ")
            + "Bounds compare a few distinct arms: group the values, as with pandas.cut."
            + (hint if count <= MAX_ARMS else "")
        )
    if count < len(labels):
        raise ValueError(
            f"{column.label} spells one arm in several ways: {listing(labels, MAX_ARMS)}. Give "
            "each arm one spelling."
        )
    if control is None or treated is not None:
        raise ValueError(
            f"{column.label} has {count} arms ({listing(labels, MAX_ARMS)}). Name the reference "
            "arm with control=. Leave treated unset, and choose with arm= in each call."
        )
    first = find_arm(control, labels, "control", column.label)
    order = [first, *(k for k in range(count) if k != first)]
    codes = np.argsort(order).astype(np.uint8)[labelled.values.astype(np.intp)]
    return codes, tuple(labels[k] for k in order)


def find_arm(label: Any, labels: Sequence[Hashable], argument: str, owner: str = "the arms") -> int:
    """Give the position of the arm that an argument names."""
    meanings = [meaning(each) for each in labels]
    if meaning(label) not in meanings:
        # The nearest spelling is no hint here: that of "treated" may be "untreated".
        raise ValueError(
            f"{argument} is {label!r}, but the labels of {owner} are {listing(labels, MAX_ARMS)}. "
            "Choose one of those."
        )
    return meanings.index(meaning(label))


def arm_position(study: Study, label: Any, argument: str) -> int:
    """Find an arm by its label. Two arms also answer to 0 and 1, or "control" and "treated"."""
    if len(study.arms) == 2 and meaning(label) not in map(meaning, study.arms):
        aliases = [False, True, *ARM_NAMES]
        if meaning(label) in aliases:
            return aliases.index(meaning(label)) % 2
    return find_arm(label, study.arms, argument)


def read_propensity(column: Column, both_arms: bool = True) -> Floats:
    """Check given propensities."""
    propensity = numeric(column)
    low, high = propensity.min(), propensity.max()
    if low < 0 or high > 1:
        remedy = "Pass probabilities, not log-odds or weights."
        if low >= 0 and high <= 100:
            remedy = "If these are percentages, divide by 100."
        raise ValueError(
            f"{column.label} must hold probabilities between 0 and 1, but runs from {low:.6g} to "
            f"{high:.6g}. {remedy}"
        )
    if high in (0, 1) and ((propensity == 0) | (propensity == 1)).all():
        message = (
            f"{column.label} holds only 0 and 1, so it looks like labels. Pass probabilities: "
            "predict_proba(X)[:, 1] rather than predict(X)."
        )
        if both_arms or low == 0:
            raise ValueError(message)
        warn(message, DataWarning)
    return propensity


def for_both_arms(treated: Floats) -> Floats:
    """Turn P(treated) into a column per arm."""
    both = np.empty((2, *treated.shape))
    np.subtract(1, treated, out=both[0])
    np.copyto(both[1], treated)
    return both.T


def read_both_propensities(column: Column) -> Floats:
    """Check given probabilities of treatment, and give a column per arm."""
    return for_both_arms(read_propensity(column))


def known_probabilities(propensity: Any, rows: int) -> Table | None:
    """Repeat one probability for each arm, by its label or in the labels' order, for every row."""
    if not hasattr(propensity, "__len__") or getattr(propensity, "ndim", 1) != 1:
        return None
    if not 2 <= len(propensity) <= MAX_ARMS or len(propensity) == rows:
        return None
    named = hasattr(propensity, "items")  # a dict, or a pandas Series such as value_counts gives
    given = dict(propensity.items() if named else enumerate(propensity))
    if not all(isinstance(p, numbers.Real) for p in given.values()):
        return None
    columns = {label: np.full(rows, float(p)) for label, p in given.items()}
    return Table("propensity", columns, rows, named)


def read_arm_propensities(table: Table, arms: Sequence[Hashable]) -> Floats:
    """Check a column per arm: under the arms' labels, or unnamed and in their sorted order."""
    names: list[Any] = list(table.columns)
    heads = names if table.named else sorted(arms, key=label_order)
    wanted, found = [meaning(arm) for arm in arms], [meaning(head) for head in heads]
    if len(names) != len(arms) or set(found) != set(wanted):
        counted = f"{len(names)} columns" if len(names) > 1 else f"{len(names)} column"
        raise ValueError(
            f"propensity has {f'the columns {listing(names)}' if table.named else counted}, but "
            f"needs one for each of the arms {listing(sorted(arms, key=label_order), MAX_ARMS)}. "
            "Pass a dict or a frame with those names, or a list or an array in that order, as "
            "predict_proba gives them."
        )
    columns = [table.read(names[found.index(arm)]) for arm in wanted]
    check_complete(columns)
    matrix = np.stack([read_propensity(column) for column in columns]).T
    totals = matrix.sum(axis=1)
    if np.abs(totals - 1).max() > 0.02:  # leaves room for probabilities that were rounded
        raise ValueError(
            f"The rows of propensity must sum to 1, but run from {totals.min():.3g} to "
            f"{totals.max():.3g}. Pass each arm's chance, or one multinomial model's."
        )
    return np.asarray(matrix / totals[:, None])


def odds_against(propensity: Floats, arm: int) -> Floats:
    """Give r = (1 - p) / p. Other arms' rows may divide by zero, and are never read."""
    others = propensity[:, 1 - arm] if propensity.shape[1] == 2 else 1 - propensity[:, arm]
    with np.errstate(divide="ignore", over="ignore"):
        return others / propensity[:, arm]


def own_probability(propensity: Floats, treatment: Codes) -> Floats:
    """Give each row's probability of the arm that it is in."""
    own = propensity[:, 0].copy()
    for arm in range(1, propensity.shape[1]):
        own = np.where(treatment == arm, propensity[:, arm], own)
    return own


def check_own_probability(own: Floats, weight: Floats | None, remedy: str) -> None:
    """Refuse rows that could not have had the treatment that they had."""
    if own.min() * MAX_MAGNITUDE >= 1:
        return
    rows = np.flatnonzero((own * MAX_MAGNITUDE < 1) & (True if weight is None else weight > 0))
    if len(rows):
        raise ValueError(
            f"propensity gives {len(rows):,} rows no probability of their own treatment (positions "
            f"{listing(rows.tolist())}), so their weights would be infinite. {remedy}"
        )
