"""Opens frames, arrays and lists as tables of unread columns, and checks that their rows align."""

import hashlib
import sys
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._data.columns import Column, read_column
from catebounds._runtime.messages import DataWarning, listing, suggestion, warn
from catebounds._runtime.types import Floats

# Digests of the labels in their order, and in any order. Empty if there was no index.
Digest = tuple[str, ...]

# What gives a frame in Dask, Spark, Ibis, DuckDB, Polars and Arrow. Spark's collect gives a list.
_COLLECTORS = ("compute", "toPandas", "to_pandas", "df", "collect", "to_table")


@dataclass(frozen=True)
class Table:
    """Columns by name. Those of an array are named by position, and `named` is False."""

    argument: str
    columns: dict[Hashable, Any]
    rows: int
    named: bool
    index: Any = None  # pandas only
    is_vector: bool = False
    library: str = ""  # that of a data frame

    def read(self, name: Hashable, exact: bool = False) -> Column:
        """Read one column."""
        label = self.argument if self.is_vector else f"column {name!r} of {self.argument}"
        return read_column(self.columns[name], label, exact)

    def read_only(self, exact: bool = False) -> Column:
        """Read the one column of a vector."""
        return self.read(next(iter(self.columns)), exact)

    def require(self, name: Hashable, argument: str) -> None:
        """Check a name that was passed as `argument`."""
        if name not in self.columns:
            hint = "" if self.named else " An array's columns are named by position."
            raise ValueError(
                f"{argument} names {name!r}, which is not a column of {self.argument}."
                f"{suggestion(name, self.columns)} The columns are {listing(self.columns, 12)}."
                f"{hint}"
            )


def read_table(data: Any, argument: str) -> Table:
    """Open `data`. One-dimensional input becomes a table of one column."""
    if isinstance(data, Mapping):
        return _from_mapping(data, argument)
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        raise TypeError(f"{argument} is a list of dicts. Pass pandas.DataFrame({argument}).")
    if isinstance(data, np.ndarray | np.generic | Sequence | int | float):
        return _from_array(_as_array(data, argument), argument)
    if hasattr(type(data), "toarray"):
        raise TypeError(f"{argument} is a sparse matrix. Pass {argument}.toarray().")
    # Asked of the type, because pandas also gives its columns as attributes.
    if hasattr(type(data), "__dask_graph__") or hasattr(type(data), "collect"):
        _refuse_lazy(data, argument)
    table = _from_frame(data, argument)
    return table if table is not None else _from_array(_as_array(data, argument), argument)


def _refuse_lazy(data: Any, argument: str) -> None:
    """Tell a lazy frame or a query how to collect itself. Anything else passes."""
    kind = type(data)
    remedies = [f"Call its {name}() first" for name in _COLLECTORS if hasattr(kind, name)]
    if hasattr(kind, "fetchall") or kind.__module__.startswith("sqlalchemy."):
        remedies.append("Read its query with pandas.read_sql first")
    if remedies:
        raise TypeError(
            f"{argument} is a lazy {kind.__name__}, but here it must be in memory. {remedies[0]}."
        )


def read_few_numbers(data: Any, names: list[Hashable]) -> Floats | None:
    """Read columns of a pandas or Polars frame of a few rows, or give None unless they are numbers.

    One conversion of the whole frame costs less than looking up even one of its columns.
    """
    kind = type(data)
    if kind.__name__ != "DataFrame" or not kind.__module__.startswith(("pandas", "polars")):
        return None
    if len(data) > 16:
        return None
    is_pandas = hasattr(kind, "iloc")
    heads = data.columns.tolist() if is_pandas else data.columns
    if len(heads) > 64 or len(set(heads)) < len(heads) or not all(name in heads for name in names):
        return None
    positions = [heads.index(name) for name in names]
    rows = data.to_numpy().tolist() if is_pandas else data.rows()
    values = [[row[j] for j in positions] for row in rows]
    if all(type(value) in (float, int, bool) for row in values for value in row):
        return np.array(values, np.float64)
    return None


def check_aligned(tables: Iterable[Table]) -> None:
    """Check that tables which describe the same rows agree in length and in pandas index."""
    first, *others = tables
    indexed = first
    for table in others:
        if table.rows != first.rows:
            raise ValueError(
                f"{table.argument} has {table.rows:,} rows, but {first.argument} has "
                f"{first.rows:,}. Give one value for each row."
            )
        if table.index is None:
            continue
        if indexed.index is not None and not table.index.equals(indexed.index):
            raise ValueError(
                f"The index of {table.argument} differs from that of {indexed.argument}, so their "
                "rows may not match. Take both from one frame, align them with .loc, or pass "
                ".to_numpy() to match rows by position."
            )
        indexed = table


def check_same_index(**arguments: Any) -> None:
    """Check those of the arguments that are pandas objects against each other."""
    indexed = {name: data for name, data in arguments.items() if hasattr(data, "iloc")}
    if len(indexed) > 1:
        check_aligned(read_table(data, name) for name, data in indexed.items())


def _as_array(data: Any, argument: str) -> Any:
    if isinstance(data, np.ndarray):
        return data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    is_listed = isinstance(data, Sequence | int | float) or hasattr(data, "__array__")
    if not is_listed and not hasattr(data, "isoformat"):
        _refuse_lazy(data, argument)
        raise TypeError(
            f"{argument} must be an array, a list or a data frame, not {type(data).__name__}."
        )
    try:
        array = np.asarray(data)
    except ValueError:
        raise ValueError(f"The rows of {argument} differ in length. Make them equal.") from None
    # NumPy turns numbers into text when they share a list with it.
    return np.asarray(data, object) if array.dtype.kind in "US" else array


def _from_array(array: Any, argument: str) -> Table:
    if array.dtype.names:
        return _from_mapping({name: array[name] for name in array.dtype.names}, argument)
    if array.ndim > 2:
        raise ValueError(
            f"{argument} has shape {array.shape}. Reshape it to (rows,) or (rows, columns)."
        )
    if array.ndim < 2:
        return Table(argument, {0: array.reshape(-1)}, array.size, named=False, is_vector=True)
    return Table(argument, dict(enumerate(array.T)), len(array), named=False)


def _from_mapping(data: Mapping[Hashable, Any], argument: str) -> Table:
    parts = {}
    for name, values in data.items():
        is_blank = values is None or type(values).__name__ in ("NAType", "NaTType")
        parts[name] = read_vector([None] if is_blank else values, f"{argument}[{name!r}]")
    if not parts:
        return Table(argument, {}, rows=0, named=True)
    check_aligned(parts.values())
    columns = {name: next(iter(part.columns.values())) for name, part in parts.items()}
    index = next((part.index for part in parts.values() if part.index is not None), None)
    return Table(argument, columns, next(iter(parts.values())).rows, named=True, index=index)


def read_vector(data: Any, argument: str) -> Table:
    """Open `data`, which must be a single column."""
    table = read_table(data, argument)
    if len(table.columns) != 1:
        raise ValueError(
            f"{argument} has shape ({table.rows}, {len(table.columns)}), but must be one column, "
            "with a value for each row."
        )
    return Table(argument, table.columns, table.rows, table.named, table.index, is_vector=True)


def _check_distinct(names: Iterable[Hashable], argument: str) -> None:
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(
            f"{argument} has duplicate column names: {listing(repeated)}. Rename or drop the "
            "duplicates."
        )


def _from_frame(data: Any, argument: str) -> Table | None:
    import narwhals.stable.v2 as nw

    pandas, arrow = sys.modules.get("pandas"), sys.modules.get("pyarrow")
    index = None
    if pandas is not None:
        if isinstance(data, pandas.DataFrame | pandas.Series):
            index = data.index
        elif isinstance(data, pandas.Index | pandas.api.extensions.ExtensionArray):
            data = pandas.Series(data)
    if arrow is not None and isinstance(data, arrow.Array | arrow.RecordBatch):
        data = arrow.chunked_array([data]) if isinstance(data, arrow.Array) else arrow.table(data)

    if index is not None and data.ndim == 2:
        _check_distinct(data.columns, argument)
        # By position, because pandas allows names that narwhals does not.
        columns = {
            name: nw.from_native(data.iloc[:, j].rename("values"), series_only=True)
            for j, name in enumerate(data.columns.tolist())
        }
        return Table(argument, columns, len(data), named=True, index=index, library="pandas")
    if hasattr(type(data), "column_names"):
        _check_distinct(data.column_names, argument)
    frame = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(frame, nw.Series):
        named = frame.name not in (None, "")
        columns = {frame.name if named else 0: frame}
        return Table(argument, columns, len(frame), named, index, is_vector=True)
    if isinstance(frame, nw.DataFrame):
        columns = {name: frame[name] for name in frame.columns}
        return Table(argument, columns, len(frame), named=True, library=frame.implementation.value)
    return None


def index_digest(index: Any) -> Digest:
    """Reduce an index to what is needed to recognise it. The labels themselves are not kept."""
    if index is None:
        return ()
    if type(index).__name__ == "RangeIndex" and (index.start, index.step) == (0, 1):
        return "range", "range"
    labels = np.asarray(index)
    if labels.dtype.kind in "iu":
        labels = labels.astype("<i8")
    elif labels.dtype.kind in "Mm":
        labels = labels.astype(f"<{labels.dtype.kind}8[us]")
    else:
        labels = np.array([str(label) for label in labels.tolist()], "<U")
    return _digest_of(labels), _digest_of(np.sort(labels))


def _digest_of(labels: Any) -> str:
    if labels.dtype.kind == "i" and np.array_equal(labels, np.arange(len(labels))):
        return "range"
    return hashlib.sha256(labels.tobytes()).hexdigest()[:32]


def check_index(training: Digest, index: Any, argument: str, strict: bool = True) -> None:
    """Refuse an index other than the training rows'.

    Unless `strict`, one that may only have been reset is matched by position, with a warning.
    """
    if not training or index is None or (found := index_digest(index)) == training:
        return
    problem = f"The index of {argument} differs from that of the training rows"
    remedy = "Take it from the frame that was fitted, align it with .loc, or pass .to_numpy()"
    if strict or (found[1] == training[1] and found[0] != "range"):
        raise ValueError(f"{problem}, so their rows may not match. {remedy} to match by position.")
    warn(f"{problem}, and its rows were matched by position. {remedy}.", DataWarning)
