"""Reads the treatment: which arms there are, and which of them is the control."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from catebounds._input.columns import Column, meaning
from catebounds._input.messages import listing, suggestion
from catebounds._types import ARM_NAMES, Codes, Floats

MAX_ARMS = 20

Arms = tuple[Codes, tuple[Hashable, ...]]  # each row's position among the labels, control first


def read_two_arms(column: Column, treated: Any, weight: Floats | None, control: Any = None) -> Arms:
    """Code the controls 0 and the treated 1. Both arms must have rows of positive weight."""
    is_plain = treated is None and control is None and column.kind == "number"
    labels: tuple[Hashable, ...] = (0, 1)
    if is_plain and ((column.values == 0) | (column.values == 1)).all():
        flags = column.values == 1
    else:
        column = column.as_labels()
        marks = _mark_treated(column, treated, control)
        flags = np.array(marks)[column.values.astype(np.intp)]
        labels = tuple(column.levels[marks.index(arm)] for arm in (False, True) if arm in marks)
    counted = flags if weight is None else flags[weight > 0]
    if counted.all() or not counted.any():
        raise ValueError(
            f"{column.label} has only one arm: no {ARM_NAMES[not counted.any()]} rows"
            f"{'' if weight is None else ' with a positive sample_weight'}. An effect compares "
            "two arms, so check the labels and any filter on the rows."
        )
    return np.asarray(flags, np.uint8), labels


def _mark_treated(column: Column, treated: Any, control: Any) -> list[bool]:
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
                f"treated. Name the treated label, as in treated={labels[1]!r}."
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
    is_dose = not column.is_labelled and (count > 10 or not all(type(v) is int for v in labels))
    if is_dose or count > MAX_ARMS:
        raise ValueError(
            f"{column.label} has {count:,} different values ({listing(labels)}), "
            + ("so it looks like a dose. " if is_dose else "and the limit is 20 arms. ")
            + "Bounds compare a few distinct arms: group the values, as with pandas.cut."
            + " If these are labels, give the column a categorical type." * (count <= MAX_ARMS)
        )
    if count < len(labels):
        raise ValueError(
            f"{column.label} spells one arm in several ways: {listing(labels, MAX_ARMS)}. Give "
            "each arm one spelling."
        )
    if control is None or treated is not None:
        raise ValueError(
            f"{column.label} has {count} arms ({listing(labels)}). Name the reference, as in "
            f"control={labels[0]!r}. Leave treated unset, and choose with arm= in each call."
        )
    first = find_arm(control, labels, "control", column.label)
    order = [first, *(k for k in range(count) if k != first)]
    codes = np.argsort(order).astype(np.uint8)[labelled.values.astype(np.intp)]
    return codes, tuple(labels[k] for k in order)


def find_arm(label: Any, labels: Sequence[Hashable], argument: str, owner: str = "the arms") -> int:
    """Give the position of the arm that an argument names."""
    meanings = [meaning(each) for each in labels]
    if meaning(label) not in meanings:
        raise ValueError(
            f"{argument} is {label!r}, but the labels of {owner} are {listing(labels, MAX_ARMS)}."
            f"{suggestion(label, labels)}"
        )
    return meanings.index(meaning(label))
