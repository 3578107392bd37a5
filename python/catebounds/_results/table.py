"""Shows columns of values as text, as HTML and as a data frame."""

import html
import importlib.util
import textwrap
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

Columns = Mapping[Hashable, Any]

_BACKENDS = ("pandas", "polars", "pyarrow")


class Section(NamedTuple):
    """One printed table. `gap` is the row before which some were left out."""

    title: str
    columns: Columns
    gap: int | None = None


class Tabular:
    """A result that prints as tables, shows as HTML in a notebook, and converts to a frame."""

    def to_frame(self, backend: str | None = None) -> Any:
        """Give the whole table as a data frame. The class describes its columns.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default, the first of these that is installed.

        Returns
        -------
        data frame
        """
        return as_frame(self._columns(), backend)

    def _columns(self) -> Columns:
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def _notes(self) -> tuple[str, ...]:
        return ()

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, 88) for note in self._notes()]
        return "\n\n".join([*(as_text(*section) for section in self._sections()), *notes])

    def _repr_html_(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "".join([*(as_html(*section) for section in self._sections()), *notes])


def _cells(values: Any) -> list[str]:
    """Format a column. Its numbers share their decimals, so that they line up."""
    array = np.asarray(values, None if isinstance(values, np.ndarray) else object)
    if array.dtype.kind == "M":
        return list(np.datetime_as_string(array, unit="auto"))
    if array.dtype.kind == "m":
        return [f"{days:.6g} days" for days in array / np.timedelta64(1, "D")]
    if array.dtype.kind != "f":
        return [str(value) for value in array]
    sizes = np.abs(array[np.isfinite(array)])
    largest = sizes.max(initial=0)
    if largest >= 1e7 or 0 < largest < 1e-3:
        return [f"{value:.4g}" for value in array]
    decimals = 0 if (sizes % 1 == 0).all() else max(0, 3 - int(np.floor(np.log10(largest))))
    return [f"{value:.{decimals}f}" for value in array]


def _grid(columns: Columns, gap: int | None) -> list[tuple[str, ...]]:
    cells = [[str(name), *_cells(values)] for name, values in columns.items()]
    rows = list(zip(*cells, strict=True))
    if gap is not None:
        rows.insert(1 + gap, ("...",) * len(cells))
    return rows


def as_text(title: str, columns: Columns, gap: int | None = None) -> str:
    """Align the columns under a title."""
    rows = _grid(columns, gap)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join([title, *("  ".join(map(str.rjust, row, widths)) for row in rows)])


def as_html(title: str, columns: Columns, gap: int | None = None) -> str:
    """Make a table in which users' text is never taken for markup or mathematics."""

    def escaped(text: str) -> str:
        # MathJax pairs dollar signs within one element only.
        return html.escape(text).replace("$", "<span>$</span>")

    def line(row: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escaped(cell)}</{tag}>" for cell in row) + "</tr>"

    head, *body = _grid(columns, gap)
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escaped(title)}</caption>'
        f"<thead>{line(head, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
    )


def as_frame(columns: Columns, backend: str | None) -> Any:
    """Make a frame of the named library, or of the first one that is installed."""
    if backend is None:
        backend = next((name for name in _BACKENDS if importlib.util.find_spec(name)), None)
        if backend is None:
            raise ImportError("to_frame needs pandas, Polars or PyArrow. Install one of them.")
    if backend not in _BACKENDS:
        raise ValueError(f"backend is {backend!r}, but must be 'pandas', 'polars' or 'pyarrow'.")
    import narwhals.stable.v2 as nw

    data: dict[Any, Any] = {}
    for name, values in columns.items():
        is_labels = not isinstance(values, np.ndarray) or values.dtype.kind == "O"
        if is_labels and backend != "pandas" and len(set(map(type, values))) > 1:
            values = map(str, values)
        data[name if backend == "pandas" else str(name)] = list(values) if is_labels else values
    return nw.from_dict(data, backend=backend).to_native()  # type: ignore[arg-type]
