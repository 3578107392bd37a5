"""Reads given propensities, and holds them as a column per arm."""

import numbers
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._input.arms import MAX_ARMS
from catebounds._input.checks import check_complete, numeric
from catebounds._input.columns import Column, label_order, meaning
from catebounds._input.messages import listing
from catebounds._input.tables import Table
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._types import Codes, Floats


def read_propensity(column: Column, both_arms: bool = True) -> Floats:
    """Check given propensities."""
    propensity = numeric(column)
    low, high = propensity.min(), propensity.max()
    if low < 0 or high > 1:
        percentages = low >= 0 and high <= 100
        raise ValueError(
            f"{column.label} must hold probabilities between 0 and 1, but runs from {low:.6g} to "
            f"{high:.6g}. "
            + ("If these are percentages, divide by 100." if percentages else "Pass probabilities,")
            + ("" if percentages else " not log-odds or weights.")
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


def known_chances(propensity: Any, rows: int) -> Table | None:
    """Repeat one chance for each arm, by its label or in the labels' order, for every row."""
    if not hasattr(propensity, "__len__") or getattr(propensity, "ndim", 1) != 1:
        return None
    if not 2 <= len(propensity) <= MAX_ARMS or len(propensity) == rows:
        return None
    named = hasattr(propensity, "items")  # a dict, or a pandas Series such as value_counts gives
    chances = dict(propensity.items() if named else enumerate(propensity))
    if not all(isinstance(chance, numbers.Real) for chance in chances.values()):
        return None
    columns = {label: np.full(rows, float(chance)) for label, chance in chances.items()}
    return Table("propensity", columns, rows, named)


def read_arm_propensities(table: Table, arms: Sequence[Hashable]) -> Floats:
    """Check a column per arm: under the arms' labels, or unnamed and in their sorted order."""
    names: list[Any] = list(table.columns)
    heads = names if table.named else sorted(arms, key=label_order)
    wanted, found = [meaning(arm) for arm in arms], [meaning(head) for head in heads]
    if len(names) != len(arms) or set(found) != set(wanted):
        raise ValueError(
            f"propensity has {f'the columns {listing(names)}' if table.named else len(names)}"
            f"{'' if table.named else ' column' + 's' * (len(names) > 1)}, but needs one for each "
            f"of the arms {listing(sorted(arms, key=label_order), 20)}. Pass a dict or a frame "
            "with those names, or a list or an array in that order, as predict_proba gives them."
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
