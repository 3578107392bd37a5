"""Assembles the arguments of `fit` into validated arrays."""

from collections.abc import Container, Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._exceptions import DataWarning, recorded, warn
from catebounds._input import propensities, roles
from catebounds._input.arms import read_arms, read_two_arms
from catebounds._input.checks import (
    check_complete,
    check_covariate,
    check_not_bookkeeping,
    warn_of_spellings,
)
from catebounds._input.columns import Column
from catebounds._input.forms import MISSING_LEVEL
from catebounds._input.index import Digest, check_index, digest
from catebounds._input.messages import listing, suggestion
from catebounds._input.schema import Field, Schema
from catebounds._input.tables import Table, check_aligned, read_table
from catebounds._storage.records import record
from catebounds._types import ARM_NAMES, Codes, Flags, Floats, Ints

# What a message about missing values adds, by the `missing` of the estimator. None lets them pass.
_IF_MISSING = {
    None: ' SharpCATE(missing="model") can use such rows.',
    "raise": ' Or set missing="model" to use such rows.',
    "model": None,
}


@record("study")
@dataclass(frozen=True)
class Study:
    """The training data. No array in it shares memory with the user's.

    Only under missing="model" can a numeric covariate or the outcome be NaN.
    """

    schema: Schema
    covariates: Floats  # a column per field, with codes for the categorical ones
    treatment: Codes  # positions in `arms`
    outcome: Floats
    propensity: Floats | None  # as given, with a column per arm
    weight: Floats | None
    groups: Ints | None  # codes from 0
    arms: tuple[Hashable, ...] = (0, 1)  # their labels, control first
    outcome_name: str = ""
    warnings: tuple[str, ...] = ()  # those that reading it gave
    index: Digest = ()

    @property
    def arm_names(self) -> tuple[str, ...]:
        """What tables and messages call the arms."""
        return ARM_NAMES if len(self.arms) == 2 else tuple(map(str, self.arms))

    @cached_property
    def binary_values(self) -> tuple[float, float] | None:
        """The two values of a binary outcome, and None for any other."""
        y = self.outcome[(self.weight_or_ones > 0) & self.observed]
        low, high = self.outcome_range
        if low == high and low in (0, 1):  # no events at all, or nothing else
            return 0.0, 1.0
        return (low, high) if ((y == low) | (y == high)).all() else None

    @cached_property
    def outcome_range(self) -> tuple[float, float]:
        """The least and the greatest outcome."""
        y = self.outcome[(self.weight_or_ones > 0) & self.observed]
        return float(y.min()), float(y.max())

    @property
    def observed(self) -> Flags:
        """Marks the rows that have an outcome."""
        return np.asarray(~np.isnan(self.outcome))

    @property
    def weight_or_ones(self) -> Floats:
        """The sample weights, with ones if there are none."""
        return np.ones(len(self.outcome)) if self.weight is None else self.weight

    def modifier_values(self) -> Floats:
        """Give the training rows as queries."""
        return np.array(self.covariates[:, list(self.schema.modifiers)], order="C")

    def find(self, wanted: Any, argument: str, least: int = 1) -> tuple[int, ...]:
        """Give the positions of at least `least` covariates. None means all."""
        table = Table("X", dict.fromkeys(self.schema.columns), 0, self.schema.named)
        return find_columns(wanted, table, [f.name for f in self.schema.fields], least, argument)

    def with_modifiers(self, wanted: Any, least: int = 1) -> "Study":
        """Give the same rows with other effect modifiers."""
        modifiers = self.find(wanted, "effect_modifiers", least)
        study = replace(self, schema=replace(self.schema, modifiers=modifiers))
        _check_modifiers_complete(study)
        return study

    def check_rows(self, table: Table, strict: bool = True) -> None:
        """Check an argument that has a value for each training row. See `check_index`."""
        if table.rows != len(self.outcome):
            raise ValueError(
                f"{table.argument} has {table.rows:,} values, but needs one for each of the "
                f"{len(self.outcome):,} training rows."
            )
        check_index(self.index, table.index, table.argument, strict)

    def read_queries(self, at: Any) -> Floats:
        """Read `at`, where None means the training rows."""
        return self.modifier_values() if at is None else self.schema.read_queries(at)

    def columns(self) -> Iterator[tuple[Hashable, tuple[Hashable, ...], Floats]]:
        """Give each covariate's name, levels and values."""
        for field, values in zip(self.schema.fields, self.covariates.T, strict=True):
            yield field.name, field.levels, values


def target_rows(treatment: Codes, target: str) -> Flags:
    """Mark the rows that make up the target population."""
    if target == "all":
        return np.ones(len(treatment), bool)
    return np.asarray(treatment == ARM_NAMES.index(target))


def read_study(
    X: Any,
    effect_modifiers: Any,
    given: dict[str, Any],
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
    found, taken = roles.read_roles(table, by_name=True, **singles)
    names = [name for name in table.columns if name not in taken]
    if not names:
        raise ValueError("X has no covariates. It needs a column besides those that have a role.")
    modifiers = find_columns(effect_modifiers, table, names, int(missing is None))
    columns = [table.read(name) for name in names]
    role = "outcome" if "outcome" in given else "time"
    _check_values([*columns, found[role]] if role == "outcome" else columns, found, missing)

    outcome = (roles.read_outcome if role == "outcome" else roles.read_time)(found[role]).copy()
    weight = roles.in_rows(roles.read_weight(found.get("sample_weight")))
    reader = read_two_arms if missing is None else read_arms
    treatment, arms = reader(found["treatment"], labels[0], weight, labels[1])
    covariates = np.empty((table.rows, len(names)), order="F")
    for j, column in enumerate(columns):
        check_covariate(column, j in modifiers)
        check_not_bookkeeping(names[j], column, outcome)
        columns[j] = with_missing_level(column)
        covariates[:, j] = columns[j].values

    propensity = None
    if per_arm or ("propensity" in found and len(arms) > 2):
        propensity = propensities.read_arm_propensities(per_arm or read_table(0, ""), arms)
    elif "propensity" in found:
        propensity = propensities.read_both_propensities(found["propensity"])
    fields = tuple(Field(n, c.kind, c.levels, c.form) for n, c in zip(names, columns, strict=True))
    study = Study(
        Schema(fields, modifiers, table.named, tuple(table.columns), table.library),
        covariates,
        treatment,
        outcome,
        propensity,
        None if weight is None else weight.copy(),
        _read_groups(found["groups"]) if "groups" in found else None,
        arms,
        _name_of(given[role], table),
        index=digest(_first_index(table, given)),
    )
    _check_modifiers_complete(study)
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
    """Open a trial's known chances, or if `by_row` any propensity that has several columns."""
    if propensity is None or np.isscalar(propensity):
        return None
    if (known := propensities.known_chances(propensity, covariates.rows)) is not None:
        return known
    table = read_table(propensity, "propensity")
    if len(table.columns) < 2 or not by_row:
        return None
    check_aligned([covariates, table])
    return table


def _check_values(modelled: list[Column], found: dict[str, Column], missing: str | None) -> None:
    others = [column for role, column in found.items() if role != "outcome"]
    if any(np.isnan(column.values).any() for column in others):
        # No option mends these, so the message offers none.
        check_complete(others if missing == "model" else modelled + others)
    check_complete(modelled + others, _IF_MISSING[missing])
    for column in modelled if missing == "model" else ():
        if np.isnan(column.values).all():
            raise ValueError(f"{column.label} is missing in every row. Drop it or mend it.")


def with_missing_level(column: Column) -> Column:
    if not column.is_labelled or not np.isnan(column.values).any():
        return column
    levels = tuple(dict.fromkeys([*column.levels, MISSING_LEVEL]))
    values = np.nan_to_num(column.values, nan=levels.index(MISSING_LEVEL))
    return replace(column, values=values, levels=levels)


def _check_modifiers_complete(study: Study) -> None:
    for j in study.schema.modifiers:
        if count := np.isnan(study.covariates[:, j]).sum():
            raise ValueError(
                f"Missing values: {count:,} in the numeric effect modifier "
                f"{study.schema.fields[j].name!r}, and such rows have no place on its curve. Drop "
                "them, or cut it into categories, where missing becomes a level."
            )


def _read_groups(column: Column) -> Ints:
    column = column.as_labels()
    warn_of_spellings(column)
    if len(column.levels) < 2:
        raise ValueError(f"{column.label} has one cluster. Give each cluster its own label.")
    return column.values.astype(np.int64)


def as_list(names: Any) -> list[Any]:
    """Wrap a single name or position."""
    is_many = isinstance(names, Iterable) and not isinstance(names, str)
    return list(names) if is_many else [names]


def means_all(wanted: Any, columns: Container[Hashable]) -> bool:
    """Tell None, or the word "all" where no column has that name."""
    return wanted is None or (isinstance(wanted, str) and wanted == "all" and "all" not in columns)


def find_columns(
    wanted: Any,
    table: Table,
    covariates: list[Hashable],
    least: int,
    argument: str = "effect_modifiers",
) -> tuple[int, ...]:
    """Give the positions among the covariates of at least `least` names. None means all."""
    if means_all(wanted, table.columns):
        return tuple(range(len(covariates)))
    entries = as_list(wanted)
    if isinstance(wanted, Set) or any(
        isinstance(entry, bool | np.bool_) or not isinstance(entry, Hashable) for entry in entries
    ):
        raise TypeError(f"{argument} must be a list of names or positions, not {wanted!r}.")
    order = list(table.columns)
    positions = []
    for entry in entries:
        # An integer is a name if a column has it, and otherwise a position.
        is_position = isinstance(entry, int | np.integer) and entry not in table.columns
        name = order[entry] if is_position and -len(order) <= entry < len(order) else entry
        table.require(name, argument)
        if name not in covariates:
            raise ValueError(
                f"{argument} names {name!r}, which already has a role and is not a covariate."
                f" Choose among {listing(covariates, 12)}."
            )
        positions.append(covariates.index(name))
    if len(positions) < least or len(set(positions)) < len(positions):
        average = " For the effect with no modifier, use average_bounds."
        raise ValueError(
            f"{argument} is {wanted!r}. Name {'at least one covariate, and ' * least}each only "
            f"once.{average * (argument == 'effect_modifiers' and not positions)}"
        )
    return tuple(positions)


def read_covariate_sets(sets: Any, schema: Schema) -> dict[Hashable, list[int]]:
    """Give the positions of each set of covariates. By default each is a set of its own."""
    names = [field.name for field in schema.fields]
    if sets is None:
        sets = names
    if not isinstance(sets, Mapping):
        sets = {name: [name] for name in as_list(sets)}
    members = {label: as_list(entry) for label, entry in sets.items()}
    if not members or not all(members.values()):
        raise ValueError("covariates is empty or has an empty set. Name at least one in each.")
    for name in (name for entry in members.values() for name in entry if name not in names):
        raise ValueError(
            f"covariates names {name!r}, which is not a covariate.{suggestion(name, names)} "
            f"The covariates are {listing(names, 12)}."
        )
    return {label: [names.index(name) for name in entry] for label, entry in members.items()}
