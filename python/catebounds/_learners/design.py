"""What models see: the standardised, one-hot matrix, or the covariates as they came."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from catebounds._data.columns import MISSING_LEVEL
from catebounds._data.schema import Field, Schema
from catebounds._data.study import Study
from catebounds._runtime.execution import single_threaded_blas
from catebounds._runtime.limits import check_memory
from catebounds._runtime.messages import MemoryLimitError
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

# A Newton step costs the square of this for every row.
MAX_COLUMNS = 2000
# Indicators can enter products and trees, but cost too much beyond this many in one category.
_MAX_INDICATORS = 32
# A study is wide if it has more columns than rows, and too many to solve for at no cost.
_FEW_COLUMNS = 64
_ROWS_PER_COMPONENT, _MAX_COMPONENTS = 10, 50

_NUMBER, _IS_MISSING, _CATEGORY, _COMPONENT = -1, -2, -3, -4
_AS_NUMBER, _AS_CATEGORY, _AS_OPTIONAL = range(3)  # each Role of cpp/core/learner/table.hpp


@record("design")
@dataclass(frozen=True)
class Design:
    """One entry per column of the matrix. Constant columns are left out."""

    sources: Ints  # the covariate that it comes from, or -1 for a principal component
    codes: Ints  # the level that it marks, or _NUMBER, _IS_MISSING, _CATEGORY or _COMPONENT
    centres: Floats
    scales: Floats
    loadings: Floats | None = None  # of the components, which come last, on the other columns

    @classmethod
    def of(cls, study: Study) -> "Design":
        """Learn the columns from the weighted rows, with an indicator for every level."""
        return cls._of(study, np.inf)

    @classmethod
    def compact(cls, study: Study) -> "Design":
        """Learn the automatic learner's columns.

        A category of many levels is one column of codes. A wide study gains its leading principal
        components, which stand in for the columns that do not pass a test of their own.
        """
        design, rows = cls._of(study, _MAX_INDICATORS), np.flatnonzero(study.weight_or_ones > 0)
        if len(design.sources) <= max(len(rows), _FEW_COLUMNS):
            return design
        x = design.matrix(study.covariates[rows]) * (design.codes != _CATEGORY)
        loadings = _leading_components(x, study.weight_or_ones[rows])
        added = np.ones(loadings.shape[1], np.int64)
        return cls(
            np.r_[design.sources, -added],
            np.r_[design.codes, _COMPONENT * added],
            np.r_[design.centres, 0 * added],
            np.r_[design.scales, added],
            loadings,
        )

    @classmethod
    def _of(cls, study: Study, max_indicators: float) -> "Design":
        _check_size(study, max_indicators)
        weight = study.weight_or_ones / study.weight_or_ones.sum()
        counted = slice(None) if study.weight is None else study.weight > 0
        entries: list[tuple[int, int, float, float]] = []
        work = np.empty(len(weight))
        for j, field in enumerate(study.schema.fields):
            values = study.covariates[:, j]
            if field.levels:
                shares = np.bincount(values.astype(np.intp), weight)
                used = np.flatnonzero(shares)
                if len(used) > max_indicators:
                    entries.append((j, _CATEGORY, 0.0, 1.0))
                    continue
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

    @property
    def roles(self) -> list[int]:
        """What the automatic learner is to make of each column."""
        roles = np.full(len(self.codes), _AS_NUMBER if self.loadings is None else _AS_OPTIONAL)
        roles[self.codes == _COMPONENT] = _AS_NUMBER
        roles[self.codes == _CATEGORY] = _AS_CATEGORY
        return list(roles.tolist())

    def without(self, covariates: Sequence[int]) -> "Design":
        """Drop every column that comes from these covariates."""
        keep = ~np.isin(self.sources, covariates)
        rest = Design(self.sources[keep], self.codes[keep], self.centres[keep], self.scales[keep])
        if self.loadings is None:
            return rest
        return replace(rest, loadings=self.loadings[keep[: len(self.loadings)]])

    def column(self, covariates: Floats, k: int, out: Floats | None = None) -> Floats:
        """Give column k of the matrix, unless it is a component."""
        values = covariates[:, self.sources[k]]
        if self.codes[k] not in (_NUMBER, _CATEGORY):
            values = np.isnan(values) if self.codes[k] == _IS_MISSING else values == self.codes[k]
        column: Floats = np.subtract(values, self.centres[k], out=out)
        column /= self.scales[k]
        column[np.isnan(column)] = 0  # a missing number is filled with the mean
        return column

    def matrix(self, covariates: Floats, spare: int = 0) -> Floats:
        """Give the whole matrix, with contiguous columns, and then `spare` ones to fill in."""
        matrix = np.empty((len(covariates), len(self.sources) + spare), order="F")
        plain = len(self.sources if self.loadings is None else self.loadings)
        for k in range(plain):
            self.column(covariates, k, matrix[:, k])
        if self.loadings is not None:
            with single_threaded_blas():
                matrix[:, plain : len(self.sources)] = matrix[:, :plain] @ self.loadings
        return matrix


def _leading_components(x: Floats, weight: Floats) -> Floats:
    """Give the loadings of a centred matrix's leading principal components, each of variance 1."""
    root = np.sqrt(weight / weight.sum())[:, None]
    count = min(len(x) // _ROWS_PER_COMPONENT + 1, _MAX_COMPONENTS)
    with single_threaded_blas():
        variances, scores = np.linalg.eigh((x := x * root) @ x.T)
        # Components that tie with one left out, or with zero, would be set by rounding.
        kept = variances > max(variances[-count - 1], 0) + 1e-6 * variances[-1]
        scores = scores[:, kept] * np.where((scores[:, kept] ** 3).sum(axis=0) < 0, -1, 1)
        return np.asarray(x.T @ scores / variances[kept])


def _check_size(study: Study, max_indicators: float) -> None:
    fields = study.schema.fields
    counts = [len(field.levels) if len(field.levels) <= max_indicators else 0 for field in fields]
    columns, widest = sum(max(count, 1) for count in counts), fields[int(np.argmax(counts))]
    remedy = "Use fewer covariates"
    if max(counts):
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

    @property
    def width(self) -> int:
        """The number of columns that it gives."""
        return len(self.schema.fields if self.design is None else self.design.sources)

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
