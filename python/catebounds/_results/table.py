"""Shows columns of values as text, as HTML and as a data frame."""

import html
import importlib.util
import os
import textwrap
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from catebounds._results import digits

Columns = Mapping[Hashable, Any]

WIDTH = 100
_BACKENDS = ("pandas", "polars", "pyarrow")
# Columns of the same quantity, which share one format.
_ALIKE = (
    ("lower", "estimate", "upper", "point_lower", "point_upper", "estimate_without"),
    ("se_lower", "se_estimate", "se_upper"),
    ("median", "q90", "q95", "q99", "max", "noise_q95"),
    ("before", "after"),
    ("min propensity", "max propensity"),
    ("weight", "effective size"),
)


class Section(NamedTuple):
    """One printed table. `gap` is the row before which some were left out."""

    title: str
    columns: Columns
    gap: int | None = None


def worst_first(title: str, columns: Columns, sizes: Any, most: int) -> Section:
    """Keep the rows with the largest sizes, and say how many are left out."""
    order = np.argsort(-np.nan_to_num(sizes), kind="stable")[:most]
    if len(sizes) > most:
        title += f": the largest {most} of {len(sizes):,}"
    largest = {
        name: values[order] if isinstance(values, np.ndarray) else [values[k] for k in order]
        for name, values in columns.items()
    }
    return Section(title, largest)


def shorten(text: str, width: int) -> str:
    """Put text on one line of at most this width. Its two ends tell labels apart, and stay."""
    text = " ".join(text.split()) if len(text.splitlines()) > 1 else text
    tail = (width - 3) // 2
    return text if len(text) <= width else f"{text[: width - 3 - tail]}...{text[-tail:]}"


def shorten_all(texts: Sequence[str], width: int) -> list[str]:
    """Shorten labels, and keep different ones apart: by where they differ, or else by a number."""
    short = {text: shorten(text, width) for text in texts}
    for group in _clashes(short):
        start = len(os.path.commonprefix(group))  # noqa: RUF071, as these are not paths
        start = max(group[0].rfind(" ", 0, start) + 1, start - width // 6)  # of the word, if near
        head = (width - 6) // 3
        for text in group if start > head else ():
            rest, room = text[start:], width - head - 3
            rest = rest if len(rest) <= room else f"{rest[: room - 3]}..."
            short[text] = shorten(f"{text[:head]}...{rest}", width)
    for group in _clashes(short):
        for k, text in enumerate(group, 1):
            short[text] = f"{shorten(text, width - len(f' ({k})'))} ({k})"
    return [short[text] for text in texts]


def _clashes(short: dict[str, str]) -> list[list[str]]:
    groups = defaultdict(list)
    for text, shown in short.items():
        groups[shown].append(text)
    return [group for group in groups.values() if len(group) > 1]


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
        return as_frame(self._columns(), backend, self._ordered())

    def _ordered(self) -> dict[Hashable, tuple[Hashable, ...]]:
        """Give the levels of the columns that are ordered categories."""
        return {}

    def _columns(self) -> Columns:
        raise NotImplementedError

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def _notes(self) -> tuple[str, ...]:
        return ()

    def __repr__(self) -> str:
        notes = [textwrap.fill(note, WIDTH) for note in self._notes()]
        return "\n\n".join([*notes, *(as_text(*section) for section in self._sections())])

    def _repr_html_(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "".join([*notes, *(as_html(*section) for section in self._sections())])


class Drawn(Tabular):
    """A result that also has a figure."""

    _drawn_by: ClassVar[str]  # a function of `catebounds.plots`

    def plot(self, ax: Any = None) -> Any:
        """Draw the result. `catebounds.plots` has the function that does so, with more options.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from catebounds import plots

        return getattr(plots, self._drawn_by)(self, ax=ax)


def names(values: Any, aligned: bool = False) -> list[str]:
    """Write values that say which row is which. Different ones never look alike."""
    array = values if isinstance(values, np.ndarray) else np.fromiter(values, object)
    if array.dtype.kind == "M":
        return list(np.datetime_as_string(array, unit="auto"))
    if array.dtype.kind == "m":
        return [f"{days} days" for days in digits.labels(array / np.timedelta64(1, "D"))]
    if array.dtype.kind == "f":
        return digits.labels(array, aligned=aligned)
    # 1 and "1", or "a" and "a ", differ only when quoted.
    items = array.tolist()
    looks = [" ".join(str(item).split()) for item in items]
    kinds = {(look, isinstance(v, str) and v) for look, v in zip(looks, items, strict=True)}
    counts = Counter(look for look, _ in kinds)
    return [(repr if counts[look] > 1 else str)(v) for look, v in zip(looks, items, strict=True)]


def grid(columns: Columns, gap: int | None = None) -> list[tuple[str, ...]]:
    """Give the cells as rows of text, with the head first.

    Columns before a lower bound name the row, and the rest are measured.
    """
    heads = list(columns)
    first = heads.index("lower") if "lower" in heads else 0
    measured = [
        head
        for head in heads[first:]
        if isinstance(columns[head], np.ndarray) and columns[head].dtype.kind == "f"
    ]
    written: dict[Hashable, list[str]] = {}
    for head in heads:
        if head not in measured:
            written[head] = names(columns[head], aligned=True)
        elif head not in written:
            family = next((each for each in _ALIKE if head in each), (head,))
            alike = [other for other in measured if other in family]
            written.update(zip(alike, digits.measures([columns[h] for h in alike]), strict=True))
    rows = [tuple(map(str, heads)), *zip(*(written[head] for head in heads), strict=True)]
    if gap is not None:
        rows.insert(1 + gap, ("...",) * len(columns))
    return rows


def as_text(title: str, columns: Columns, gap: int | None = None) -> str:
    """Align the columns under a title."""
    texts = list(zip(*grid(columns, gap), strict=True))
    widths = [max(map(len, column)) for column in texts]
    while sum(widths) + 2 * len(widths) - 2 > WIDTH and max(widths) > 20:
        widths[widths.index(max(widths))] -= 1
    fitted = [
        [cell.rjust(width) for cell in shorten_all(column, width)]
        for column, width in zip(texts, widths, strict=True)
    ]
    return "\n".join([textwrap.fill(title, WIDTH), *map("  ".join, zip(*fitted, strict=True))])


def as_html(title: str, columns: Columns, gap: int | None = None) -> str:
    """Make a table in which users' text is never taken for markup or mathematics."""

    def escaped(text: str) -> str:
        # MathJax pairs dollar signs within one element only.
        return html.escape(text).replace("$", "<span>$</span>")

    def line(row: tuple[str, ...], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escaped(cell)}</{tag}>" for cell in row) + "</tr>"

    head, *body = grid(columns, gap)
    return (
        f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escaped(title)}</caption>'
        f"<thead>{line(head, 'th')}</thead>"
        f"<tbody>{''.join(line(row, 'td') for row in body)}</tbody></table>"
    )


def as_frame(columns: Columns, backend: str | None, ordered: Columns) -> Any:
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
        if is_labels and backend != "pandas" and len({*map(type, values)} - {type(None)}) > 1:
            values = [None if value is None else str(value) for value in values]
        data[name if backend == "pandas" else str(name)] = list(values) if is_labels else values
    frame = nw.from_dict(data, backend=backend).to_native()  # type: ignore[arg-type]
    for name in ordered.keys() & columns.keys():
        frame = _as_ordered(frame, name, list(ordered[name]), backend)
    return frame


def _as_ordered(frame: Any, name: Any, levels: list[Any], backend: str) -> Any:
    library = importlib.import_module(backend)
    if backend == "pandas":
        frame[name] = library.Categorical(frame[name], levels, ordered=True)
        return frame
    name, labels = str(name), [str(level) for level in levels]
    if backend == "polars":
        return frame.with_columns(frame[name].cast(str).cast(library.Enum(labels)))
    codes = library.array([labels.index(str(value)) for value in frame[name].to_pylist()], "int32")
    column = library.DictionaryArray.from_arrays(codes, labels, ordered=True)
    return frame.set_column(frame.column_names.index(name), name, column)
