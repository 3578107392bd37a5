"""Finds the columns that have a role, and reads the outcome and the weights."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._input.checks import numeric
from catebounds._input.columns import Column, meaning
from catebounds._input.tables import Table, check_aligned, read_table, read_vector
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._types import Floats


def read_roles(
    table: Table, by_name: bool, **roles: Any
) -> tuple[dict[str, Column], list[Hashable]]:
    """Read each role that is not None. Also list the columns of `table` that were named."""
    columns: dict[str, Column] = {}
    taken: dict[Hashable, str] = {}
    vectors = {}
    for role, value in roles.items():
        exact = role == "groups"
        if value is None and role not in {"treatment", "outcome", "time", "event"}:
            continue
        if role == "propensity" and isinstance(value, float | np.floating):
            columns[role] = Column(role, np.full(table.rows, float(value)))
        elif by_name and _is_name(value, table):
            table.require(value, role)
            if value in taken:
                raise ValueError(f"{taken[value]} and {role} both name {value!r}. Change one.")
            taken[value] = role
            columns[role] = replace(table.read(value, exact), label=f"{role} {value!r}")
        elif isinstance(value, str):
            raise TypeError(
                f"{role} must be an array here, not the name {value!r}. IntervalCATE takes names."
            )
        else:
            if role == "outcome":
                _refuse_survival(value, table)
            vector = vectors[role] = read_vector(value, role)
            columns[role] = vector.read_only(exact)
    check_aligned([table, *vectors.values()])
    if table.rows == 0:
        raise ValueError("X has no rows. Check the filter that made it.")
    return columns, list(taken)


def _is_name(value: Any, table: Table) -> bool:
    if isinstance(value, tuple):  # a name only under a pandas MultiIndex
        return any(isinstance(name, tuple) and name == value for name in table.columns)
    return isinstance(value, str | int | np.integer) and not isinstance(value, bool)


def _refuse_survival(outcome: Any, table: Table) -> None:
    is_pair = isinstance(outcome, tuple | list) and len(outcome) == 2 and table.rows != 2
    if is_pair or len(read_table(outcome, "outcome").columns) == 2:
        raise ValueError(
            "outcome has two columns, but must be one column. If they are a time and an event: "
            "censoring is not handled by this estimator. Pass them to SurvivalCATE as time= and "
            "event=."
        )


def read_outcome(column: Column) -> Floats:
    """Give the outcomes as numbers, with 1 for yes or true."""
    meanings = [meaning(label) for label in column.levels]
    if column.is_labelled and all(isinstance(each, bool) for each in meanings):
        return column.recoded(meanings)
    return numeric(column)


def read_time(column: Column) -> Floats:
    """Give complete times of follow-up as numbers, with durations in days."""
    if column.kind in {"date", "zoned date", "period"}:
        raise TypeError(
            f"{column.label} holds dates, but must say how long each row was followed. Subtract "
            "the date on which its follow-up began."
        )
    time = numeric(column)
    if time.min() < 0:
        raise ValueError(
            f"{column.label} has {(time < 0).sum():,} negative values, down to {time.min():g}. "
            "Times count from the start of follow-up: mend those rows, or drop them."
        )
    return time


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


def in_rows(weight: Floats | None) -> Floats | None:
    """Scale weights to average one, so that local_n counts rows. Whole numbers already do."""
    if weight is None or (weight % 1 == 0).all():
        return weight
    return np.asarray(weight / weight[weight > 0].mean())


def warn_of_weight_scale(weight: Floats | None) -> None:
    """Warn of survey weights, which would make a handful of rows look like thousands."""
    if weight is None or (mean := weight[weight > 0].mean()) < 20 or (weight % 1 == 0).all():
        return
    warn(
        f"sample_weight averages {mean:,.0f}, and local_n counts a row that many times, which "
        "hides thin data. Divide survey weights by their mean. The bounds do not change.",
        DataWarning,
    )
