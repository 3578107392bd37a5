"""Reads `by`: covariates' names, or a label for each training row."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from catebounds._exceptions import DataWarning, warn
from catebounds._input.checks import check_complete, warn_of_spellings
from catebounds._input.columns import Column
from catebounds._input.schema import Field, Schema
from catebounds._input.study import Study, with_missing_level
from catebounds._input.tables import read_table
from catebounds._types import Floats, Ints

_MAX_VALUES = 50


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


def read_subgroups(study: Study, by: Any) -> Subgroups:
    """Divide the training rows. None leaves them together."""
    if by is None:
        return Subgroups(study.covariates[:, :0], np.empty((1, 0)), {}, {})
    columns = _columns(study, by)
    fields = tuple(field for field, _ in columns)
    if len({field.name for field in fields}) < len(fields):
        raise ValueError("by has two entries of the same name. Rename or drop one.")
    values, codes = zip(*(_codes(*column) for column in columns), strict=True)
    matrix = np.column_stack(codes).astype(float)
    cells = np.unique(matrix[study.weight_or_ones > 0], axis=0)
    chosen = [v[cell] for v, cell in zip(values, cells.T.astype(np.intp), strict=True)]
    schema = Schema(fields, tuple(range(len(fields))), True, ())
    return Subgroups(matrix, cells, schema.describe(np.column_stack(chosen)), schema.orders)


def _columns(study: Study, by: Any) -> list[tuple[Field, Floats]]:
    if _holds_labels(study, by):
        return _read_labels(study, by, "subgroup")
    if isinstance(by, list | tuple) and any(_holds_labels(study, entry) for entry in by):
        return [
            column
            for k, entry in enumerate(by, 1)
            for column in (
                _read_labels(study, entry, f"subgroup_{k}")
                if _holds_labels(study, entry)
                else _columns(study, [entry])
            )
        ]
    schema = study.schema
    return [
        (replace(schema.fields[j], name=schema.label(schema.fields[j])), study.covariates[:, j])
        for j in study.find(by, "by")
    ]


def _holds_labels(study: Study, by: Any) -> bool:
    """Tell labels from names, of which there are at most as many as columns."""
    if isinstance(by, str | bytes) or not hasattr(by, "__len__") or getattr(by, "ndim", 1) == 0:
        return False
    if isinstance(by, Mapping) or hasattr(type(by), "columns"):
        return True
    if isinstance(by, list | tuple) and any(isinstance(v, list) or np.ndim(v) for v in by[:8]):
        return False
    return len(by) > max(len(study.schema.columns), 8)


def _read_labels(study: Study, by: Any, unnamed: str) -> list[tuple[Field, Floats]]:
    table = read_table(by, "by")
    study.check_rows(table)
    columns = []
    for name in table.columns:
        column = with_missing_level(table.read(name))
        check_complete([column], None)
        warn_of_spellings(column)
        if column.form.dtype == "bool":
            column = Column(column.label, column.values, "category", (False, True))
        _check_source(study, column)
        title = name if table.named else unnamed + f"_{name}" * (not table.is_vector)
        columns.append((Field(title, column.kind, column.levels, column.form), column.values))
    return columns


def _check_source(study: Study, column: Column) -> None:
    """Object to labels that were plainly made from the treatment or from the outcome."""
    codes = np.unique(column.values, return_inverse=True)[1]
    if not 1 < (count := codes.max() + 1) <= _MAX_VALUES:
        return

    def ranges(values: Any) -> Floats:
        ends = np.full((2, count), np.nan)
        np.fmin.at(ends[0], codes, values)
        np.fmax.at(ends[1], codes, values)
        return ends

    if np.array_equal(*ranges(study.treatment.astype(float))):
        raise ValueError(
            f"{column.label} puts each arm in subgroups of its own, so none compares two arms. For "
            "the effect among those who were treated, use target='treated'."
        )
    low, high = (ends := ranges(study.outcome))[:, np.argsort(ends[0])]
    if (high[:-1] < low[1:]).all():
        warn(
            f"{column.label} follows from the outcome, so within its subgroups the arms' "
            "difference is no effect of treatment. Divide by what was known before treatment.",
            DataWarning,
        )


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
