"""Assembles the arguments of `fit` into validated arrays."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._input import roles
from catebounds._input.checks import check_complete, check_covariate, numeric
from catebounds._input.columns import Column
from catebounds._input.messages import listing, suggestion
from catebounds._input.schema import Field, Schema
from catebounds._input.tables import Table, read_table
from catebounds._types import ARM_NAMES, Codes, Flags, Floats, Ints


@dataclass(frozen=True)
class Study:
    """The training data. No array in it shares memory with the user's."""

    schema: Schema
    covariates: Floats  # a column per field, with codes for the categorical ones
    treatment: Codes  # positions in `arms`
    outcome: Floats
    propensity: Floats | None  # as given, with a column per arm
    weight: Floats | None
    groups: Ints | None  # codes from 0
    arms: tuple[Hashable, ...] = (0, 1)  # their labels, control first

    @property
    def arm_names(self) -> tuple[str, ...]:
        """What tables and messages call the arms."""
        return ARM_NAMES if len(self.arms) == 2 else tuple(map(str, self.arms))

    @cached_property
    def binary_values(self) -> tuple[float, float] | None:
        """The two values of a binary outcome, and None for any other."""
        y = self.outcome[self.weight_or_ones > 0]
        low, high = float(y.min()), float(y.max())
        return (low, high) if ((y == low) | (y == high)).all() else None

    @property
    def weight_or_ones(self) -> Floats:
        """The sample weights, with ones if there are none."""
        return np.ones(len(self.outcome)) if self.weight is None else self.weight

    def modifier_values(self) -> Floats:
        """Give the training rows as queries."""
        return np.ascontiguousarray(self.covariates[:, list(self.schema.modifiers)])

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


def read_study(X: Any, effect_modifiers: Any, treated: Any, **given: Any) -> Study:
    """Validate the covariates and the roles in `given`."""
    table = read_table(X, "X")
    found, taken = roles.read_roles(table, by_name=True, **given)
    names = [name for name in table.columns if name not in taken]
    if not names:
        raise ValueError("X has no covariates. It needs a column besides those that have a role.")
    modifiers = _find_modifiers(effect_modifiers, table, names)
    columns = [table.read(name) for name in names]
    check_complete([*columns, *found.values()])

    outcome = numeric(found["outcome"]).copy()
    weight = roles.read_weight(found.get("sample_weight"))
    treatment = roles.read_treatment(found["treatment"], treated, weight)
    covariates = np.empty((table.rows, len(names)), order="F")
    for j, column in enumerate(columns):
        check_covariate(column)
        _check_not_bookkeeping(names[j], column, outcome)
        covariates[:, j] = column.values
    roles.warn_of_weight_scale(weight)

    fields = tuple(Field(name, c.kind, c.levels) for name, c in zip(names, columns, strict=True))
    return Study(
        Schema(fields, modifiers, table.named, tuple(table.columns)),
        covariates,
        treatment,
        outcome,
        roles.read_both_propensities(found["propensity"]) if "propensity" in found else None,
        None if weight is None else weight.copy(),
        _read_groups(found["groups"]) if "groups" in found else None,
    )


def _read_groups(column: Column) -> Ints:
    column = column.as_labels()
    if len(column.levels) < 2:
        raise ValueError(f"{column.label} has one cluster. Give each cluster its own label.")
    return column.values.astype(np.int64)


def _check_not_bookkeeping(name: Hashable, column: Column, outcome: Floats) -> None:
    """Warn of a column that was probably left in X by accident."""
    values = column.values
    if column.kind != "number" or len(values) < 20:
        return
    if str(name).startswith("Unnamed: "):
        cause = "looks like a saved index"
    elif str(name).lower().rpartition("_")[2] == "id" and len(np.unique(values)) == len(values):
        cause = "looks like an identifier"
    elif np.array_equal(values[:20], outcome[:20]) and np.array_equal(values, outcome):
        cause = "is a copy of the outcome"
    else:
        return
    warn(f"{column.label} {cause}, and is used as a covariate. Drop it from X.", DataWarning)


def as_list(names: Any) -> list[Any]:
    """Wrap a single name or position."""
    is_many = isinstance(names, Iterable) and not isinstance(names, str)
    return list(names) if is_many else [names]


def _find_modifiers(wanted: Any, table: Table, covariates: list[Hashable]) -> tuple[int, ...]:
    if wanted is None:
        return tuple(range(len(covariates)))
    entries = as_list(wanted)
    if isinstance(wanted, Set) or any(
        isinstance(entry, bool | np.bool_) or not isinstance(entry, Hashable) for entry in entries
    ):
        raise TypeError(f"effect_modifiers must be a list of names or positions, not {wanted!r}.")
    order = list(table.columns)
    positions = []
    for entry in entries:
        # An integer is a name if a column has it, and otherwise a position.
        is_position = isinstance(entry, int | np.integer) and entry not in table.columns
        name = order[entry] if is_position and -len(order) <= entry < len(order) else entry
        table.require(name, "effect_modifiers")
        if name not in covariates:
            raise ValueError(
                f"effect_modifiers names {name!r}, which already has a role and is not a covariate."
                f" Choose among {listing(covariates, 12)}."
            )
        positions.append(covariates.index(name))
    if not positions or len(set(positions)) < len(positions):
        raise ValueError(
            f"effect_modifiers is {wanted!r}. Name at least one covariate, and each only once. "
            "For the effect with no modifier, use average_bounds."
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
