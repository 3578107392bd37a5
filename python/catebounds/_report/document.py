"""A report's parts, and how they are drawn and written out."""

import base64
import importlib.util
import io
import os
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np

from catebounds._report import escaping
from catebounds._report.findings import counted
from catebounds._results import table
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import DataWarning, listing, warn

_FORMAT_VERSION = 1
_TITLE = "Sensitivity to hidden confounding"
_FORMATS = {".html": "html", ".htm": "html", ".md": "md", ".tex": "tex"}
_NUMBER = re.compile(r"-?(inf|nan|n/a|unbounded|[\d,.]+(e[-+]\d+)?)")
# For each number that is none: what a table has in its place, and what that means.
_WORDS = {
    "nan": ("n/a", "there are too few rows or clusters to say, or the ratio is of zero to zero"),
    "inf": ("unbounded", "no limit was found"),
}


class Block(NamedTuple):
    """A heading, a paragraph, a list, a table or a figure. `text` is also a caption."""

    kind: str
    text: str = ""
    items: tuple[Any, ...] = ()  # a list's entries, or a table's rows with its head first
    image: bytes = b""  # a PNG


def table_block(caption: str, columns: table.Columns) -> Block:
    """Format columns as the package's other tables are, with words for what is no number."""
    head, *rows = table.grid(columns)
    cells = np.array(rows, object).reshape(-1, len(head))
    numeric = np.array(_numeric_columns((head, *rows)))
    for number, (word, meaning) in _WORDS.items():
        if (found := numeric & ((cells == number) | (cells == f"-{number}"))).any():
            cells[found] = word
            caption += f' Where it says "{word}", {meaning}.'
    return Block("table", caption, (head, *map(tuple, cells.tolist())))


def _numeric_columns(rows: tuple[tuple[str, ...], ...]) -> list[bool]:
    return [all(map(_NUMBER.fullmatch, column[1:])) for column in zip(*rows, strict=True)]


@dataclass(frozen=True, repr=False)
class Report:
    """What `report` returns. It shows in a notebook, and prints as its opening sentences.

    Attributes
    ----------
    conclusions : tuple of str
        What can and cannot be concluded.
    warnings : tuple of str
        Every warning that the fit gave, and that making the report did.
    """

    conclusions: tuple[str, ...]
    warnings: tuple[str, ...]
    _blocks: tuple[Block, ...]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report in the format that the path's ending names.

        Parameters
        ----------
        path : str or path
            ".html" gives one self-contained page. ".md" and ".tex" put their figures in a folder
            beside the file, whose name ends in "-figures".

        Warns
        -----
        DataWarning
            If the text has characters that a LaTeX engine may be unable to print.
        """
        file = Path(path)
        if (kind := _FORMATS.get(file.suffix.lower())) is None:
            raise ValueError(f"path is {str(file)!r}, but must end in .html, .md or .tex.")
        # A plain name needs no escaping in either format.
        stem = re.sub(r"[^A-Za-z0-9_-]", lambda c: f"-{ord(c[0]):x}-", file.stem)
        places = [k for k, block in enumerate(self._blocks) if block.image]
        figures = {k: f"{stem}-figures/figure-{number}.png" for number, k in enumerate(places, 1)}
        words = " ".join(str(part) for b in self._blocks for part in (b.text, *np.ravel(b.items)))
        rare = escaping.beyond_tex(words) if kind == "tex" else []
        text = self._render(kind, whole=True, figures=figures, needs_fonts=bool(rare))
        file.write_text(text, encoding="utf-8")
        for k, name in figures.items() if kind != "html" else ():
            (file.parent / name).parent.mkdir(exist_ok=True)
            (file.parent / name).write_bytes(self._blocks[k].image)
        if rare:
            warn(
                f"pdfLaTeX cannot print {listing(rare, 8)}, and will show each one's number, as in "
                f"[U+{ord(rare[0]):04X}]. XeLaTeX prints those that an installed font has, except "
                "in scripts that run from the right or stack their marks. Use it, or save as "
                ".html.",
                DataWarning,
            )

    def _render(self, kind: str, **context: Any) -> str:
        escape: Callable[[Any], Any] = getattr(escaping, f"for_{kind}")
        environment = jinja2.Environment(
            *("<%", "%>", "<<", ">>", "<#", "#>"),  # braces belong to LaTeX and to CSS
            loader=jinja2.PackageLoader("catebounds._report"),
            autoescape=kind == "html",
            finalize=lambda value: value if hasattr(value, "__html__") else escape(value),
            trim_blocks=True,
            lstrip_blocks=True,
            keep_trailing_newline=True,
            undefined=jinja2.StrictUndefined,
        )
        environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
        environment.filters["numeric_columns"] = _numeric_columns
        environment.filters["column_widths"] = escaping.column_widths
        template = environment.get_template(f"report.{kind}.jinja")
        return template.render(blocks=self._blocks, title=_TITLE, **context)

    def _repr_html_(self) -> str:
        return self._render("html", whole=False)

    def __repr__(self) -> str:
        return "\n\n".join(textwrap.fill(sentence, table.WIDTH) for sentence in self.conclusions)

    def __getstate__(self) -> dict[str, Any]:
        blocks = tuple(map(tuple, self._blocks))
        return {"format_version": _FORMAT_VERSION, **vars(self), "_blocks": blocks}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.pop("format_version")) > _FORMAT_VERSION:
            raise ValueError(f"This report was stored in format {version}. Upgrade catebounds.")
        self.__dict__.update(state, _blocks=tuple(Block(*block) for block in state["_blocks"]))


class Figure(NamedTuple):
    """A figure that is yet to be drawn."""

    caption: str
    draw: Callable[[Any], Any]  # is given the module `plots`, and returns the axes
    may_fail: bool = False  # a user's own result may have more dimensions than a plot shows


Part = Block | Figure


def drawn(parts: Sequence[Part], execution: Execution) -> tuple[Block, ...]:
    """Turn each figure into an image."""
    figures = [part for part in parts if isinstance(part, Figure)]
    images = iter([_render_figure(figure) for figure in counted(figures, execution)])
    return tuple(next(images) if isinstance(part, Figure) else part for part in parts)


def _render_figure(figure: Figure) -> Block:
    if importlib.util.find_spec("matplotlib") is None:
        return Block("paragraph", "A figure is left out here, as Matplotlib is not installed.")
    from catebounds import plots

    with plots._style.detached():
        try:
            ax = figure.draw(plots)
        except ValueError as error:
            if not figure.may_fail:
                raise
            return Block("paragraph", f"A figure is left out here. {error}")
        ax.figure.savefig(image := io.BytesIO(), format="png", dpi=150)
    return Block("figure", figure.caption, image=image.getvalue())
