"""Reads terms and priorities: covariates' names, or values for each training row."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from catebounds._input.checks import check_complete, check_covariate
from catebounds._input.schema import Field
from catebounds._input.study import Study, with_missing_level
from catebounds._input.tables import Table, read_table
from catebounds._types import Floats

Named = tuple[Field, Floats]


def holds_values(study: Study, given: Any) -> bool:
    """Tell values from names, of which there are at most as many as columns."""
    if isinstance(given, str | bytes) or getattr(given, "ndim", 1) == 0:
        return False
    if isinstance(given, Mapping) or hasattr(type(given), "columns"):
        return True
    return hasattr(given, "__len__") and len(given) > max(len(study.schema.columns), 8)


def covariate(study: Study, j: int) -> Named:
    """Give a covariate under the name that results call it."""
    field = study.schema.fields[j]
    return replace(field, name=study.schema.label(field)), study.covariates[:, j]


def read_values(study: Study, table: Table, unnamed: str) -> list[Named]:
    """Read columns that have a value for each training row. They may have missing values."""
    study.check_rows(table)
    columns = []
    for name in table.columns:
        column = table.read(name)
        check_covariate(column, False)
        check_complete([column], None)
        column = with_missing_level(column)
        _refuse_roles(study, column.values, column.label)
        title = name if table.named else unnamed + f"_{name}" * (not table.is_vector)
        field = Field(title, column.kind, column.levels, column.form)
        columns.append((field, column.values.copy()))
    return columns


def read_terms(study: Study, terms: Any) -> list[Named]:
    """Give each term's field and values."""
    if holds_values(study, terms):
        return read_values(study, read_table(terms, "terms"), "term")
    return [covariate(study, j) for j in study.find(terms, "terms", least=0)]


def _refuse_roles(study: Study, values: Floats, label: str) -> None:
    """Refuse the treatment or the outcome. Scores bound nothing among people chosen by those."""
    for role, known in (("treatment", study.treatment.astype(float)), ("outcome", study.outcome)):
        both = ~np.isnan(values + known)
        varies = both.any() and np.ptp(values[both]) > 0 and np.ptp(known[both]) > 0
        if varies and abs(np.corrcoef(values[both], known[both])[0, 1]) > 1 - 1e-9:
            raise ValueError(
                f"{label} is the {role} itself, and the bounds hold only among people whom the "
                "covariates pick out. Pass values that follow from the covariates alone."
            )
