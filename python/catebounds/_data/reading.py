"""Assembles the arguments of `fit` into a `Study`."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from catebounds._data.checks import (
    check_complete,
    check_covariate,
    check_not_bookkeeping,
    numeric,
    warn_of_spellings,
)
from catebounds._data.columns import Column, meaning, with_missing_level
from catebounds._data.schema import Field, Schema
from catebounds._data.study import Study, check_modifiers_complete, find_columns
from catebounds._data.tables import Table, check_aligned, index_digest, read_table, read_vector
from catebounds._data.times import tie_times
from catebounds._data.treatment import (
    known_probabilities,
    read_arm_propensities,
    read_arms,
    read_both_propensities,
    read_two_arms,
)
from catebounds._runtime.messages import DataWarning, recorded, warn
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.types import Floats, Ints

# What a message about missing values adds, by the `missing` of the estimator. None lets them pass.
_IF_MISSING = {
    None: ' SharpCATE(missing="model") can use such rows.',
    "raise": ' Or set missing="model" to use such rows.',
    "model": None,
}


def read_study(
    X: Any,
    effect_modifiers: Any,
    given: dict[str, Any],
    *,
    treated: Any,
    control: Any = None,
    missing: str | None = None,
) -> Study:
    """Validate the covariates and the roles in `given`.

    `missing` is SharpCATE's setting. None stands for the paper's estimator, which needs complete
    rows, two arms and a modifier. Where `given` has a time and an event, the time is the outcome.
    """
    with recorded() as said:
        study = _read(read_table(X, "X"), effect_modifiers, given, (treated, control), missing)
    return replace(study, warnings=tuple(said))


def _read(
    table: Table,
    effect_modifiers: Any,
    given: dict[str, Any],
    labels: tuple[Any, Any],
    missing: str | None,
) -> Study:
    per_arm = _per_arm_table(given["propensity"], table, missing is not None)
    singles = given | {"propensity": None} if per_arm else given
    found, taken = read_roles(table, by_name=True, **singles)
    names = [name for name in table.columns if name not in taken]
    if not names:
        raise ValueError("X has no covariates. It needs a column besides those that have a role.")
    modifiers = find_columns(effect_modifiers, table, names, int(missing is None))
    columns = [table.read(name) for name in names]
    role = "outcome" if "outcome" in given else "time"
    _check_values([*columns, found[role]] if role == "outcome" else columns, found, missing)

    outcome = (read_outcome if role == "outcome" else read_time)(found[role]).copy()
    weight = in_rows(read_weight(found.get("sample_weight")))
    reader = read_two_arms if missing is None else read_arms
    treatment, arms = reader(found["treatment"], labels[0], weight, labels[1])
    covariates = np.empty((table.rows, len(names)), order="F")
    for j, column in enumerate(columns):
        check_covariate(column, j in modifiers)
        check_not_bookkeeping(names[j], column)
        columns[j] = with_missing_level(column)
        covariates[:, j] = columns[j].values

    propensity = None
    if per_arm or ("propensity" in found and len(arms) > 2):
        propensity = read_arm_propensities(per_arm or read_table(0, ""), arms)
    elif "propensity" in found:
        propensity = read_both_propensities(found["propensity"])
    fields = tuple(Field(n, c.kind, c.levels, c.form) for n, c in zip(names, columns, strict=True))
    study = Study(
        Schema(fields, modifiers, table.named, tuple(table.columns), table.library),
        covariates,
        treatment,
        outcome,
        propensity=propensity,
        weight=None if weight is None else weight.copy(),
        groups=_read_groups(found["groups"]) if "groups" in found else None,
        arms=arms,
        outcome_name=_name_of(given[role], table),
        index=index_digest(_first_index(table, given)),
    )
    check_modifiers_complete(study)
    if study.outcome_range[0] == study.outcome_range[1]:
        warn(
            f"{found[role].label} is {study.outcome_range[0]:g} in every row, so the data "
            "say nothing of how it varies. Check the column, and any filter on the rows.",
            DataWarning,
        )
    return study


def _first_index(table: Table, given: dict[str, Any]) -> Any:
    """Give the pandas index, which all that have one share."""
    indexes = (value.index for value in given.values() if hasattr(type(value), "iloc"))
    return next(indexes, None) if table.index is None else table.index


def _name_of(role: Any, table: Table) -> str:
    name = role if isinstance(role, str) else getattr(role, "name", "")
    return name if isinstance(name, str) and table.named else ""


def _per_arm_table(propensity: Any, covariates: Table, by_row: bool) -> Table | None:
    """Open a trial's known probabilities, or if `by_row` any propensity of several columns."""
    if propensity is None or np.isscalar(propensity):
        return None
    if (known := known_probabilities(propensity, covariates.rows)) is not None:
        return known
    table = read_table(propensity, "propensity")
    if len(table.columns) < 2 or not by_row:
        return None
    check_aligned([covariates, table])
    return table


def _check_values(modelled: list[Column], found: dict[str, Column], missing: str | None) -> None:
    # A row that lacks its event too may be an empty line, and gets the general message.
    is_timeless = "time" in found and np.isnan(found["time"].values) & ~np.isnan(
        found["event"].values
    )
    if count := np.count_nonzero(is_timeless):
        raise ValueError(
            f"Missing values (NaN, null or blank): {count:,} in {found['time'].label}. A row "
            "without an event needs a time too: how long it was followed, until it was last seen "
            "or the study ended. Fill those in, as leaving out the censored makes survival too low."
        )
    others = [column for role, column in found.items() if role != "outcome"]
    if any(np.isnan(column.values).any() for column in others):
        # No option mends these, so the message offers none.
        check_complete(others if missing == "model" else modelled + others)
    check_complete(modelled + others, _IF_MISSING[missing])
    for column in modelled if missing == "model" else ():
        if np.isnan(column.values).all():
            raise ValueError(f"{column.label} is missing in every row. Drop it or mend it.")


def _read_groups(column: Column) -> Ints:
    column = column.as_labels()
    warn_of_spellings(column)
    if len(column.levels) < 2:
        raise ValueError(f"{column.label} has one cluster. Give each cluster its own label.")
    return column.values.astype(np.int64)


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
    return tie_times(time)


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
