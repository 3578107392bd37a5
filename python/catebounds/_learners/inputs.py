"""What users' models are given: the encoded matrix, or the covariates as they came."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import FunctionTransformer

from catebounds._input.forms import MISSING_LEVEL
from catebounds._input.schema import Field, Schema
from catebounds._types import Floats

MODEL_INPUTS = ("auto", "encoded", "raw")

# Parameters that point at columns, which mean nothing in the encoded matrix.
_COLUMN_PARAMETERS = (
    *("categorical_features", "monotonic_cst", "interaction_cst"),
    *("monotone_constraints", "interaction_constraints", "cat_features"),
)


def parts(model: Any) -> Iterator[Any]:
    """Give a model and every estimator inside it, but none inside a frozen one."""
    yield model
    if not isinstance(model, FrozenEstimator):
        for child in children(model):
            yield from parts(child)


def children(model: Any) -> list[Any]:
    """Give the estimators directly inside a model, including those that a search will try."""

    def within(value: Any) -> Iterator[Any]:
        if hasattr(value, "get_params") and hasattr(value, "fit") and not isinstance(value, type):
            yield value
        elif isinstance(value, list | tuple | dict):
            for item in value.values() if isinstance(value, dict) else value:
                yield from within(item)

    return list(within(model.get_params(deep=False)))


def needs_raw(model: Any) -> bool:
    """Tell a model that selects or encodes columns itself, or that will not be refitted."""
    for part in parts(model):
        settings = part.get_params(deep=False)
        listed = (settings.get(name) for name in _COLUMN_PARAMETERS)
        if (
            isinstance(part, FrozenEstimator | ColumnTransformer)
            or type(part).__name__.endswith("Encoder")
            or any(isinstance(v, list | tuple | dict | np.ndarray) and len(v) for v in listed)
        ):
            return True
    return False


def may_want_raw(model: Any) -> bool:
    """Tell a model that was fitted on the user's own columns, or whose steps might read them."""
    for part in parts(model):
        is_foreign = not type(part).__module__.startswith("sklearn.")
        if (
            any(name.endswith("_") and not name.startswith("_") for name in vars(part))
            or hasattr(part, "n_features_in_")
            or isinstance(part, FunctionTransformer)
            or (is_foreign and hasattr(part, "transform"))
        ):
            return True
    return False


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
