"""Reads the columns that have a role: treatment, outcome, propensity, weights and groups."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._input.checks import numeric
from catebounds._input.columns import Column
from catebounds._input.messages import listing, suggestion
from catebounds._input.tables import Table, check_aligned, read_vector
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._types import ARM_NAMES, Codes, Flags, Floats

_TRUTH = {
    **dict.fromkeys(["1", "1.0", "true", "yes"], True),
    **dict.fromkeys(["0", "0.0", "false", "no"], False),
}


def read_roles(
    table: Table, by_name: bool, **roles: Any
) -> tuple[dict[str, Column], list[Hashable]]:
    """Read each role that is not None. Also list the columns of `table` that were named."""
    columns: dict[str, Column] = {}
    taken: dict[Hashable, str] = {}
    vectors = {}
    for role, value in roles.items():
        exact = role == "groups"
        if value is None and role not in {"treatment", "outcome"}:
            continue
        if role == "propensity" and isinstance(value, float | np.floating):
            columns[role] = Column(role, np.full(table.rows, float(value)))
        elif by_name and _is_name(value, table):
            table.require(value, role)
            if value in taken:
                raise ValueError(f"{taken[value]} and {role} both name {value!r}. Change one.")
            taken[value] = role
            column = table.read(value, exact)
            columns[role] = Column(f"{role} {value!r}", column.values, column.kind, column.levels)
        elif isinstance(value, str):
            raise TypeError(
                f"{role} must be an array here, not the name {value!r}. IntervalCATE takes names."
            )
        else:
            vector = vectors[role] = read_vector(value, role)
            columns[role] = vector.read(next(iter(vector.columns)), exact)
    check_aligned([table, *vectors.values()])
    if table.rows == 0:
        raise ValueError("X has no rows. Check the filter that made it.")
    return columns, list(taken)


def _is_name(value: Any, table: Table) -> bool:
    if isinstance(value, tuple):  # a name only under a pandas MultiIndex
        return any(isinstance(name, tuple) and name == value for name in table.columns)
    return isinstance(value, str | int | np.integer) and not isinstance(value, bool)


def read_treatment(column: Column, treated: Any, weight: Floats | None) -> Codes:
    """Code the treated rows 1 and the controls 0. Both arms must have rows of positive weight."""
    is_plain = treated is None and column.kind == "number"
    if is_plain and ((column.values == 0) | (column.values == 1)).all():
        flags = column.values == 1
    else:
        column = column.as_labels()
        flags = _label_flags(column, treated)[column.values.astype(np.intp)]
    counted = flags if weight is None else flags[weight > 0]
    if counted.all() or not counted.any():
        raise ValueError(
            f"{column.label} has only one arm: no {ARM_NAMES[not counted.any()]} rows"
            f"{'' if weight is None else ' with a positive sample_weight'}. An effect compares "
            "two arms, so check the labels and any filter on the rows."
        )
    return np.asarray(flags, np.uint8)


def _meaning(label: object) -> bool | str:
    text = str(label).strip().casefold()
    return _TRUTH.get(text, text)


def _label_flags(column: Column, treated: Any) -> Flags:
    labels = column.levels
    meanings = [_meaning(label) for label in labels]
    arms = set(meanings)
    if len(arms) > 2:
        raise ValueError(
            f"{column.label} has {len(arms):,} different values ({listing(labels)}), but must "
            "have exactly two. Recode it, or keep the rows of two arms at a time."
        )
    if treated is None:
        if len(arms) == 2 and arms != {True, False}:
            raise ValueError(
                f"{column.label} has the labels {listing(labels)}, which do not say who was "
                f"treated. Name the treated label, as in treated={labels[1]!r}."
            )
        treated = True
    elif isinstance(treated, float) and treated.is_integer():
        treated = int(treated)
    if len(arms) == 2 and _meaning(treated) not in arms:
        raise ValueError(
            f"treated is {treated!r}, but the labels of {column.label} are {listing(labels)}."
            f"{suggestion(treated, labels)}"
        )
    return np.array([meaning == _meaning(treated) for meaning in meanings])


def read_weight(column: Column | None) -> Floats | None:
    """Check sample weights."""
    if column is None:
        return None
    weight = numeric(column)
    if weight.min() < 0:
        raise ValueError(
            f"{column.label} has {(weight < 0).sum():,} negative values. Weights count rows, so "
            "they must be zero or more."
        )
    positive = weight[weight > 0]
    if len(positive) == 0:
        raise ValueError(f"{column.label} is zero for every row. Give some rows a positive weight.")
    if positive.min() * MAX_MAGNITUDE < positive.max():
        raise ValueError(
            f"{column.label} spans more than a factor of 1e100. Set the negligible weights to zero."
        )
    return weight


def warn_of_weight_scale(weight: Floats | None) -> None:
    """Warn of survey weights, which would make a handful of rows look like thousands."""
    if weight is None or (mean := weight[weight > 0].mean()) < 20 or (weight % 1 == 0).all():
        return
    warn(
        f"sample_weight averages {mean:,.0f}, and local_n counts a row that many times, which "
        "hides thin data. Divide survey weights by their mean. The bounds do not change.",
        DataWarning,
    )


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
    return np.stack([1 - treated, treated]).T


def read_both_propensities(column: Column) -> Floats:
    """Check given probabilities of treatment, and give a column per arm."""
    return for_both_arms(read_propensity(column))


def odds_against(propensity: Floats, arm: int) -> Floats:
    """Give r = (1 - p) / p. Other arms' rows may divide by zero, and are never read."""
    others = propensity[:, 1 - arm] if propensity.shape[1] == 2 else 1 - propensity[:, arm]
    with np.errstate(divide="ignore", over="ignore"):
        return others / propensity[:, arm]


def own_probability(propensity: Floats, treatment: Codes) -> Floats:
    """Give each row's probability of the arm that it is in."""
    return propensity[np.arange(len(treatment)), treatment]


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
