"""The training data as checked arrays, and how their columns are found by name."""

from collections.abc import Container, Hashable, Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from catebounds._data.schema import Schema, Unseen
from catebounds._data.tables import Digest, Table, check_index
from catebounds._runtime.messages import listing, suggestion
from catebounds._runtime.storage import record
from catebounds._runtime.types import ARM_NAMES, Bools, Codes, Floats, Ints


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
    order: Ints | None = None  # the rows as they were cross-fitted, if `outcome` does not tell
    # Of censored data: each row's time, and its cause of ending, with 0 for censoring.
    follow_up: tuple[Floats, Ints] | None = None

    @property
    def arm_names(self) -> tuple[str, ...]:
        """What tables and messages call the arms."""
        return ARM_NAMES if len(self.arms) == 2 else tuple(map(str, self.arms))

    @cached_property
    def binary_values(self) -> tuple[float, float] | None:
        """The two values of a binary outcome, and None for any other."""
        y = self.outcome[self.counted]
        low, high = self.outcome_range
        if low == high and low in (0, 1):  # no events at all, or nothing else
            return 0.0, 1.0
        return (low, high) if ((y == low) | (y == high)).all() else None

    @cached_property
    def outcome_range(self) -> tuple[float, float]:
        """The least and the greatest outcome."""
        y = self.outcome[self.counted]
        return float(y.min()), float(y.max())

    @property
    def observed(self) -> Bools:
        """Marks the rows that have an outcome."""
        return np.asarray(~np.isnan(self.outcome))

    @property
    def counted(self) -> Bools:
        """Marks the rows that have an outcome and a positive weight."""
        return self.observed if self.weight is None else self.observed & (self.weight > 0)

    @property
    def weight_or_ones(self) -> Floats:
        """The sample weights, with ones if there are none."""
        return np.ones(len(self.outcome)) if self.weight is None else self.weight

    def outcomes(self) -> dict[str, Floats]:
        """Give all that became known after treatment, under the words that messages use."""
        if self.follow_up is None:
            return {"outcome": self.outcome}
        time, cause = self.follow_up
        causes = {"event's cause": cause.astype(float)} if cause.max() > 1 else {}
        return {"time": time, "event": (cause > 0).astype(float), **causes}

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
        check_modifiers_complete(study)
        return study

    def check_rows(self, table: Table, strict: bool = True) -> None:
        """Check an argument that has a value for each training row. See `check_index`."""
        if table.rows != len(self.outcome):
            raise ValueError(
                f"{table.argument} has {table.rows:,} values, but needs one for each of the "
                f"{len(self.outcome):,} training rows."
            )
        check_index(self.index, table.index, table.argument, strict)

    def read_queries(self, at: Any, unseen: Unseen | None = None) -> Floats:
        """Read `at`, where None means the training rows."""
        if at is None:
            return self.modifier_values()
        return self.schema.read_queries(at, unseen=unseen)

    def columns(self) -> Iterator[tuple[Hashable, tuple[Hashable, ...], Floats]]:
        """Give each covariate's name, levels and values."""
        for field, values in zip(self.schema.fields, self.covariates.T, strict=True):
            yield field.name, field.levels, values


def check_modifiers_complete(study: Study) -> None:
    for j in study.schema.modifiers:
        if count := np.isnan(study.covariates[:, j]).sum():
            raise ValueError(
                f"Missing values: {count:,} in the numeric effect modifier "
                f"{study.schema.fields[j].name!r}, and such rows have no place on its curve. Drop "
                "them, or cut it into categories, where missing becomes a level."
            )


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
        some = "at least one covariate, and " if least else ""
        message = f"{argument} is {wanted!r}. Name {some}each only once."
        if argument == "effect_modifiers" and not positions:
            message += " For the effect with no modifier, use average_bounds."
        raise ValueError(message)
    return tuple(positions)


def read_covariate_sets(sets: Any, schema: Schema) -> dict[Hashable, list[int]]:
    """Give the positions of each set of covariates. By default each is a set of its own."""
    names = [field.name for field in schema.fields]
    if sets is None:
        sets = names
    if not isinstance(sets, Mapping):
        if any(isinstance(name, list | set) for name in as_list(sets)):
            raise TypeError(
                "covariates holds a list. To leave out several together, pass a dict from a label "
                'to their names, such as {"smoking": ["years", "packs"]}.'
            )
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


@record("study with gaps")
@dataclass(frozen=True)
class StudyWithGaps(Study):
    """A study whose numeric modifiers have missing values, as only a learnt effect allows."""

    @cached_property
    def _gaps(self) -> set[Any]:
        return {name for name, _, values in self.columns() if np.isnan(values).any()}

    def read_queries(self, at: Any, unseen: Unseen | None = None) -> Floats:
        """Read `at`. A modifier that had missing values at fit may have them here."""
        if at is None:
            return self.modifier_values()
        return self.schema.read_queries(at, self._gaps, unseen=unseen)
