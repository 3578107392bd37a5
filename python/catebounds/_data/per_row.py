"""Reads `by`, `terms`, `priority` and `cost`: covariates' names, or a value for each row."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from catebounds._data.checks import check_complete, check_covariate, warn_of_spellings
from catebounds._data.clusters import dense_codes
from catebounds._data.columns import Column, with_missing_level
from catebounds._data.schema import Field, Schema
from catebounds._data.slips.questions import Answers, check_hindsight
from catebounds._data.study import Study
from catebounds._data.tables import Table, read_table
from catebounds._runtime.messages import listing, suggestion
from catebounds._runtime.types import Floats, Ints

# More different values than this are a measurement, and no subgroups.
_MAX_VALUES = 50


class RowValues(NamedTuple):
    """A checked column with a value for each training row. It may have missing values."""

    field: Field  # under the name that results call it
    values: Floats
    covariate: int | None = None  # its position, if it is one


def read_per_row(
    study: Study,
    given: Any,
    argument: str,
    unnamed: str = "",
    *,
    are_labels: bool = False,
    answers: Answers | None = None,
) -> list[RowValues]:
    """Read names, arrays, series and frames, or a list that mixes them.

    A column with no name of its own is called `unnamed`. If the values `are_labels`, any text will
    do, and so the checks for numbers or dates in disguise are left out. `answers` are the model's
    own, which values must not follow from.
    """
    if _holds_values(study, given):
        table = given if isinstance(given, Table) else read_table(given, argument)
        return _read_values(study, table, unnamed, are_labels, answers)
    if isinstance(given, list | tuple) and any(_holds_values(study, entry) for entry in given):
        entries = (entry if _holds_values(study, entry) else [entry] for entry in given)
        return [
            column
            for k, entry in enumerate(entries, 1)
            for column in read_per_row(
                study, entry, argument, f"{unnamed}_{k}", are_labels=are_labels, answers=answers
            )
        ]
    schema, columns = study.schema, []
    for j in study.find(given, argument, least=int(are_labels)):
        field = replace(schema.fields[j], name=schema.label(schema.fields[j]))
        columns.append(RowValues(field, study.covariates[:, j], j))
    return columns


def _holds_values(study: Study, given: Any) -> bool:
    """Tell values from names, of which there are at most as many as columns."""
    if isinstance(given, Mapping | Table) or hasattr(type(given), "columns"):
        return True
    if isinstance(given, str | bytes) or not hasattr(given, "__len__"):
        return False
    is_nested = isinstance(given, list | tuple) and any(
        isinstance(entry, list) or np.ndim(entry) for entry in given[:8]
    )
    if getattr(given, "ndim", 1) == 0 or (is_nested and len(given) != len(study.outcome)):
        return False
    return len(given) > max(len(study.schema.columns), 8)


def _read_values(
    study: Study, table: Table, unnamed: str, are_labels: bool, answers: Answers | None
) -> list[RowValues]:
    study.check_rows(table)
    columns = []
    for name in table.columns:
        column = table.read(name)
        if are_labels:
            warn_of_spellings(column)
        else:
            check_covariate(column, is_modifier=False)
        check_complete([column], if_missing=None)
        column = with_missing_level(column)
        if are_labels and column.form.dtype == "bool":
            column = Column(column.label, column.values, "category", (False, True))
        _check_source(study, column, are_labels)
        check_hindsight(study, column, answers, is_priority=table.argument == "priority")
        title = name if table.named else unnamed if table.is_vector else f"{unnamed}_{name}"
        field = Field(title, column.kind, column.levels, column.form)
        columns.append(RowValues(field, column.values.copy()))
    return columns


def _check_source(study: Study, column: Column, are_labels: bool) -> None:
    """Refuse the treatment or the outcome itself, and subgroups that each have one arm."""
    treatment = study.treatment.astype(float)
    if not are_labels:
        for role, known in (("treatment", treatment), ("outcome", study.outcome)):
            if _are_collinear(column.values, known):
                raise ValueError(
                    f"{column.label} is the {role} itself, and the bounds hold only among people "
                    "whom the covariates pick out. Pass values that follow from the covariates "
                    "alone."
                )
    if len(np.unique(column.values[: 4 * _MAX_VALUES])) > _MAX_VALUES:
        return  # which spares a measurement the sorting
    codes = dense_codes(column.values)
    if not 1 < (count := codes.max() + 1) <= _MAX_VALUES:
        return

    arms = np.bincount(codes * len(study.arms) + study.treatment)
    if np.count_nonzero(arms) == count:
        raise ValueError(
            f"{column.label} puts each arm in subgroups of its own, so none compares two arms. For "
            "the effect among those who were treated, use target='treated'."
        )


def _are_collinear(first: Floats, second: Floats) -> bool:
    both = ~np.isnan(first + second)
    varies = both.any() and np.ptp(first[both]) > 0 and np.ptp(second[both]) > 0
    return bool(varies and abs(np.corrcoef(first[both], second[both])[0, 1]) > 1 - 1e-9)


class Subgroups(NamedTuple):
    """Each row's subgroup, and the subgroups that have rows, in their declared order."""

    codes: Floats  # a row per row of the study
    cells: Floats  # a row per subgroup
    at: dict[Hashable, Any]
    orders: dict[Hashable, tuple[tuple[Hashable, ...], bool]]

    def keys(self) -> list[Any]:
        """Name each subgroup by its label, or by a tuple of them."""
        columns = [v.tolist() if v.dtype.kind in "fO" else list(v) for v in self.at.values()]
        return columns[0] if len(columns) == 1 else list(zip(*columns, strict=True))


def read_subgroups(study: Study, by: Any, answers: Answers | None = None) -> Subgroups:
    """Divide the training rows. None leaves them together."""
    if by is None:
        return Subgroups(study.covariates[:, :0], np.empty((1, 0)), {}, {})
    columns = read_per_row(study, by, "by", "subgroup", are_labels=True, answers=answers)
    fields = tuple(column.field for column in columns)
    if len({field.name for field in fields}) < len(fields):
        raise ValueError("by has two entries of the same name. Rename or drop one.")
    values, codes = zip(*(_codes(column.field, column.values) for column in columns), strict=True)
    matrix = np.column_stack(codes).astype(float)
    cells = np.unique(matrix[study.weight_or_ones > 0], axis=0)
    chosen = [v[cell] for v, cell in zip(values, cells.T.astype(np.intp), strict=True)]
    schema = Schema(fields, tuple(range(len(fields))), named=True, columns=())
    return Subgroups(matrix, cells, schema.describe(np.column_stack(chosen)), schema.orders)


def _codes(field: Field, column: Floats) -> tuple[Floats, Ints]:
    """Give a column's values in their declared order, and each row's place among them."""
    if field.levels:
        order = [field.levels.index(level) for level in field.ordered_levels]
        return np.array(order, float), np.argsort(order)[column.astype(np.intp)]
    values, codes = np.unique(column, return_inverse=True)
    if len(values) > min(_MAX_VALUES, len(column) / 4):
        raise ValueError(
            f"by names {field.name!r}, which has {len(values):,} different values. Subgroups "
            "need few: cut it into categories, or make it a modifier with with_modifiers."
        )
    return values, codes


def find_amounts(study: Study, name: str, argument: str) -> tuple[Field, Floats, int]:
    """Give the covariate that an argument names in place of a number, and its position."""
    names = {study.schema.label(field): field.name for field in study.schema.fields}
    if name not in names:
        raise ValueError(
            f"{argument} names {name!r}, which is not a covariate.{suggestion(name, names)} Pass a "
            f"number, or one of {listing(names, 12)}."
        )
    ((field, values, position),) = read_per_row(study, [names[name]], argument)
    assert position is not None
    return field, values, position


def find_cost(study: Study, name: str) -> int:
    """Give the position of the covariate that holds each person's cost."""
    field, values, position = find_amounts(study, name, "cost")
    if field.kind != "number":
        held = "labels" if field.levels else f"{field.kind}s"
        raise TypeError(
            f"cost names {name!r}, which holds {held}. Convert it to numbers in the outcome's "
            "units, and fit again."
        )
    if count := np.isnan(values).sum():
        raise ValueError(
            f"cost names {name!r}, which is missing in {count:,} rows. Fill in their costs, and "
            "fit again."
        )
    return position
