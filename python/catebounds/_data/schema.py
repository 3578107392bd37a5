"""Remembers the training columns, and reads queries to match them."""

from collections.abc import Container, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from catebounds._data.checks import check_complete, numeric
from catebounds._data.columns import MISSING_LEVEL, UNSEEN, Column, Form, decode
from catebounds._data.tables import Table, read_few_numbers, read_table
from catebounds._runtime.messages import DataWarning, listing, suggestion, warn
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats

Unseen = dict["Field", list[Hashable]]  # the levels in queries that each did not have at fit


@record("field")
@dataclass(frozen=True)
class Field:
    """One covariate: its name, and its `kind`, `levels` and `form` as in Column."""

    name: Hashable
    kind: str = "number"
    levels: tuple[Hashable, ...] = ()
    form: Form = Form()  # noqa: RUF009, as it is frozen

    @property
    def ordered_levels(self) -> tuple[Hashable, ...]:
        """The levels in use, in the order that was declared for them."""
        declared = [level for level in self.form.order if level in self.levels]
        return tuple(dict.fromkeys([*declared, *self.levels]))

    def decode(self, values: Floats) -> Any:
        """Give the labels, dates or durations that the values stand for."""
        return decode(values, self.kind, self.levels, self.form)

    def encode(self, column: Column, noted: Unseen | None = None) -> Floats:
        """Express a query's column as the training one was. New levels are `noted`, or refused."""
        if not self.levels:
            values = numeric(column, times=True)
            if column.as_numbers().kind != self.kind:
                raise TypeError(
                    f"{column.label} holds {column.as_numbers().kind}s, but {self.name!r} held "
                    f"{self.kind}s in the training data. Give it the same type."
                )
            return values
        absent = np.isnan(column.values)
        column = column.as_labels()
        code_of = {level: code for code, level in enumerate(self.levels)}
        unseen = [level for level in column.levels if level not in code_of and level == level]
        if unseen and noted is not None:
            noted[self] = unseen
            code_of |= dict.fromkeys(unseen, UNSEEN)
        elif unseen:
            raise ValueError(
                f"{column.label} has levels that {self.name!r} did not have at fit: "
                f"{listing(unseen)}.{suggestion(unseen[0], self.levels)} Use the levels "
                f"{listing(self.levels, 12)}."
            )
        codes = column.recoded([code_of.get(level, np.nan) for level in column.levels])
        return np.where(absent, code_of.get(MISSING_LEVEL, np.nan), codes)


@record("schema")
@dataclass(frozen=True)
class Schema:
    """The covariates, and which of them are effect modifiers."""

    fields: tuple[Field, ...]
    modifiers: tuple[int, ...]  # positions in `fields`
    named: bool
    columns: tuple[Hashable, ...]  # all those of X, including the ones with a role
    library: str = ""  # that of X, if it was a data frame

    @cached_property
    def modifier_fields(self) -> tuple[Field, ...]:
        """The fields of the effect modifiers, in their order."""
        return tuple(self.fields[j] for j in self.modifiers)

    @cached_property
    def _takes_plain_arrays(self) -> bool:
        numbers = all(field.kind == "number" for field in self.modifier_fields)
        return numbers and len(self._layouts(len(self.modifiers))) == 1

    @cached_property
    def _number_names(self) -> list[Hashable] | None:
        fields = self.modifier_fields
        return [f.name for f in fields] if all(f.kind == "number" for f in fields) else None

    def read_queries(
        self,
        at: Any,
        gaps: Container[Hashable] = (),
        argument: str = "at",
        unseen: Unseen | None = None,
    ) -> Floats:
        """Give a new matrix with a row per query and a column per modifier.

        The modifiers named in `gaps` may have missing values, as may any that had them at fit.
        """
        if (plain := self._read_plain(at)) is not None:
            return plain
        table = read_table(self.as_row(at), argument)
        columns = [table.read(name) for name in self._match(table)]
        may_lack = [f.name in gaps or MISSING_LEVEL in f.levels for f in self.modifier_fields]
        for column in compress(columns, may_lack):
            check_complete([column], if_missing=None)
        check_complete(column for j, column in enumerate(columns) if not may_lack[j])
        matrix = np.empty((table.rows, len(columns)))
        if table.rows:
            for j, field in enumerate(self.modifier_fields):
                matrix[:, j] = field.encode(columns[j], unseen)
        return matrix

    def describe(self, queries: Floats) -> dict[Hashable, Any]:
        """Give the queries under their own names and labels."""
        return {label: field.decode(queries[:, j]) for j, label, field in self._labelled}

    @cached_property
    def _labelled(self) -> list[tuple[int, Hashable, Field]]:
        return [(j, self.label(field), field) for j, field in enumerate(self.modifier_fields)]

    def label(self, field: Field) -> Hashable:
        """Give what results call a covariate."""
        return field.name if self.named else f"x{field.name}"

    @cached_property
    def orders(self) -> dict[Hashable, tuple[tuple[Hashable, ...], bool]]:
        """Each modifier's declared order of levels, and whether its type was an ordered one."""
        declared = [field for field in self.modifier_fields if field.form.order]
        return {
            self.label(f): (tuple(dict.fromkeys([*f.form.order, *f.levels])), f.form.ordered)
            for f in declared
        }

    def _read_plain(self, at: Any) -> Floats | None:
        """Read ordinary numbers at once, which spares a small call most of its time."""
        plain = None
        if type(at) is np.ndarray:
            if at.dtype == np.float64 and self._takes_plain_arrays:
                plain = np.array(at[:, None] if at.ndim == 1 else at, order="C")
        elif self.named and self._number_names is not None:
            plain = read_few_numbers(at, self._number_names)
        if plain is None or plain.shape[1:] != (len(self.modifiers),) or plain.size == 0:
            return None
        largest = abs(plain.item()) if plain.size == 1 else max(plain.max(), -plain.min())
        return plain if largest <= MAX_MAGNITUDE else None

    def as_row(self, at: Any) -> Any:
        """Turn a Series that is indexed by column names, as frame.iloc[0] is, into one row."""
        if not hasattr(type(at), "iloc") or at.ndim != 1 or len(at) > 10 * len(self.columns) + 1000:
            return at
        if any(isinstance(name, str) and name in self.columns for name in at.index):
            return {name: [value] for name, value in at.items()}
        return at

    def _layouts(self, width: int) -> set[tuple[int, ...]]:
        """List the ways to find the modifiers among this many unnamed columns."""
        wanted = [field.name for field in self.modifier_fields]
        orders: list[Sequence[Hashable]] = [wanted, [f.name for f in self.fields], self.columns]
        return {tuple(map(order.index, wanted)) for order in orders if len(order) == width}

    def _match(self, table: Table) -> list[Hashable]:
        wanted = [field.name for field in self.modifier_fields]
        given = list(table.columns)
        if table.named and all(name in table.columns for name in wanted):
            return wanted
        # A series is often a grid that carries a name of no significance.
        anonymous = table.is_vector and given[0] not in self.columns
        if self.named and table.named and not anonymous:
            absent = [name for name in wanted if name not in table.columns]
            unseen = [name for name in given if name not in self.columns]
            raise ValueError(
                f"{table.argument} lacks the column{'s' if len(absent) > 1 else ''} "
                + listing(absent)
                + (f", and has {listing(unseen)}, unseen at fit." if unseen else ".")
                + f" It needs {listing(wanted, 12)}: add or rename columns."
                + (suggestion(unseen[0], absent) if unseen else "")
            )
        layouts = self._layouts(len(given))
        if len(layouts) > 1:
            raise ValueError(
                "at has no column names, and effect_modifiers lists the covariates in another "
                "order than X, so its columns are ambiguous. Pass a frame or a dict of columns."
            )
        if not layouts:
            count = len(self.fields)
            every = f", or all {count} covariates" if count > len(wanted) else ""
            raise ValueError(
                f"{table.argument} has shape ({table.rows}, {len(given)}), but needs a row per "
                f"point and {len(wanted)} column{'s' if len(wanted) > 1 else ''} "
                f"({listing(wanted)}){every}. Write a single point as [[...]]."
            )
        if table.named and len(given) > 1:
            warn(
                "at has column names but X had none, so its columns are matched by position. "
                "Use frames for both, or arrays for both.",
                DataWarning,
            )
        return [given[position] for position in layouts.pop()]
