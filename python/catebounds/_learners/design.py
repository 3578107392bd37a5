"""What models see: the standardised, one-hot matrix, or the covariates as they came."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from catebounds._data.columns import MISSING_LEVEL
from catebounds._data.schema import Field, Schema
from catebounds._data.study import Study
from catebounds._runtime.limits import check_memory
from catebounds._runtime.messages import MemoryLimitError
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

# A Newton step costs the square of this for every row.
MAX_COLUMNS = 2000

_NUMBER, _IS_MISSING = -1, -2


@record("design")
@dataclass(frozen=True)
class Design:
    """One entry per column of the matrix. Constant columns are left out."""

    sources: Ints  # the covariate that it comes from
    codes: Ints  # the level that it marks, or _NUMBER, or _IS_MISSING
    centres: Floats
    scales: Floats

    @classmethod
    def of(cls, study: Study) -> "Design":
        """Learn the columns from the weighted rows."""
        _check_size(study)
        weight = study.weight_or_ones / study.weight_or_ones.sum()
        counted = slice(None) if study.weight is None else study.weight > 0
        entries: list[tuple[int, int, float, float]] = []
        work = np.empty(len(weight))
        for j, field in enumerate(study.schema.fields):
            values = study.covariates[:, j]
            if field.levels:
                shares = np.bincount(values.astype(np.intp), weight)
                used = np.flatnonzero(shares)
                marked = used if len(used) > 2 else used[1:]
                spreads = np.sqrt(shares * np.maximum(1 - shares, 1e-16))
                entries += [(j, code, shares[code], spreads[code]) for code in marked]
                continue
            absent = np.isnan(values)
            if 0 < (share := weight[absent].sum()) < 1 - 1e-12:
                entries.append((j, _IS_MISSING, share, np.sqrt(share * (1 - share))))
                values = np.where(absent, np.nansum(weight * values) / (1 - share), values)
            # A spread as small as rounding is a constant that went through arithmetic.
            low, high = (seen := values[counted]).min(), seen.max()
            if (span := high - low) > 4 * np.spacing(max(-low, high)):
                # One array serves every step, since new ones of millions of rows are slow to make.
                total = np.nansum if absent.any() else np.sum
                centre = total(np.multiply(weight, values, out=work))
                np.divide(np.subtract(values, centre, out=work), span, out=work)
                np.square(np.clip(work, -1, 1, out=work), out=work)
                entries.append(
                    (j, _NUMBER, centre, span * np.sqrt(total(np.multiply(work, weight, out=work))))
                )
        table = np.array(entries).reshape(-1, 4).T
        return cls(table[0].astype(np.int64), table[1].astype(np.int64), table[2], table[3])

    def without(self, covariates: Sequence[int]) -> "Design":
        """Drop every column that comes from these covariates."""
        keep = ~np.isin(self.sources, covariates)
        return Design(self.sources[keep], self.codes[keep], self.centres[keep], self.scales[keep])

    def column(self, covariates: Floats, k: int, out: Floats | None = None) -> Floats:
        """Give column k of the matrix."""
        values = covariates[:, self.sources[k]]
        if self.codes[k] != _NUMBER:
            values = np.isnan(values) if self.codes[k] == _IS_MISSING else values == self.codes[k]
        column: Floats = np.subtract(values, self.centres[k], out=out)
        column /= self.scales[k]
        column[np.isnan(column)] = 0  # a missing number is filled with the mean
        return column

    def matrix(self, covariates: Floats, spare: int = 0) -> Floats:
        """Give the whole matrix, with contiguous columns, and then `spare` ones to fill in."""
        matrix = np.empty((len(covariates), len(self.sources) + spare), order="F")
        for k in range(len(self.sources)):
            self.column(covariates, k, matrix[:, k])
        return matrix


def _check_size(study: Study) -> None:
    fields = study.schema.fields
    columns = sum(max(len(field.levels), 1) for field in fields)
    widest = max(fields, key=lambda field: len(field.levels))
    remedy = "Use fewer covariates"
    if widest.levels:
        remedy = f"Merge the rare levels of {widest.name!r}, which has {len(widest.levels):,}"
    if columns > MAX_COLUMNS:
        raise MemoryLimitError(
            f"The covariates would make {columns:,} one-hot columns, and the limit is "
            f"{MAX_COLUMNS:,}. {remedy}."
        )
    rows = len(study.outcome)
    check_memory(rows * columns, f"{rows:,} rows of {columns:,} one-hot columns", remedy)


def raw_table(schema: Schema, covariates: Floats, model: Any) -> Any:
    """Rebuild the covariates with their names, types and library.

    A frozen model gets the columns that it learnt, in its own order.
    """
    fields = dict(zip(schema.fields, covariates.T, strict=True))
    is_frozen = isinstance(model, FrozenEstimator)
    learnt = getattr(model, "feature_names_in_", None) if is_frozen else None
    by_name = {field.name: field for field in fields}
    if learnt is not None and all(name in by_name for name in learnt):
        fields = {by_name[name]: fields[by_name[name]] for name in learnt}
    columns = {field: _raw_column(field, values) for field, values in fields.items()}
    learnt_array = is_frozen and learnt is None and hasattr(model, "n_features_in_")
    if not schema.named or learnt_array:
        are_numbers = all(field.kind == "number" for field in columns)
        return np.column_stack([v if are_numbers else v.astype(object) for v in columns.values()])
    if schema.library in ("polars", "pyarrow"):
        return _arrow_like(columns, schema.library)
    import pandas as pd

    for field, values in columns.items():
        if field.kind == "category":
            columns[field] = pd.Categorical(values, _categories(field), field.form.ordered)
    return pd.DataFrame({field.name: values for field, values in columns.items()})


def _categories(field: Field) -> list[Any]:
    return list(field.form.order or (v for v in field.levels if v != MISSING_LEVEL))


def _raw_column(field: Field, values: Floats) -> Any:
    column = field.decode(values)
    if MISSING_LEVEL in field.levels:
        column[column == MISSING_LEVEL] = None
    if field.kind == "number" and field.form.dtype:
        with np.errstate(invalid="ignore"):
            typed = column.astype(field.form.dtype)
        # A query may lie between the whole numbers that the training column held.
        if typed.dtype.kind == "f" or (typed == column).all():
            return typed
    return column


def _arrow_like(columns: dict[Field, Any], library: str) -> Any:
    import narwhals.stable.v2 as nw

    data: Any = {f.name: v.tolist() if v.dtype == object else v for f, v in columns.items()}
    frame: Any = nw.from_dict(data, backend=library)  # type: ignore[arg-type]
    for field in columns:
        if field.kind == "category" and all(isinstance(level, str) for level in field.levels):
            is_enum = library == "polars" and field.form.ordered
            kind = nw.Enum(_categories(field)) if is_enum else nw.Categorical()
            frame = frame.with_columns(frame[field.name].cast(kind))
    return frame.to_native()


_FEW_ROWS = 64


@record("regression inputs")
@dataclass(frozen=True)
class Inputs:
    """Puts some covariates in the form that a model takes."""

    schema: Schema  # of those covariates alone
    design: Design | None  # None if it takes them as they came

    def table(self, values: Floats) -> Any:
        """Convert a matrix that has a column for each of the covariates."""
        if self.design is None:
            return raw_table(self.schema, values, None)
        design = self.design
        if len(values) > _FEW_ROWS or np.count_nonzero(design.sources < 0):
            return design.matrix(np.asfortranarray(values))
        # The same arithmetic on all columns at once, since a loop would be most of a small call.
        x, codes = values.take(design.sources, axis=1), design.codes
        if np.count_nonzero(codes != _NUMBER):
            x = np.where(codes >= 0, x == codes, np.where(codes == _IS_MISSING, np.isnan(x), x))
        x = (x - design.centres) / design.scales
        x[np.isnan(x)] = 0
        return np.asfortranarray(x)
