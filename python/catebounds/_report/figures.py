"""Figures, which are drawn last: they are the slow part, and they need Matplotlib."""

import importlib.util
import io
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from catebounds._report.document import Block
from catebounds._report.findings import counted
from catebounds._runtime.execution import Execution


class Figure(NamedTuple):
    """A figure that is yet to be drawn."""

    caption: str
    draw: Callable[[Any], Any]  # is given the module `plots`, and returns the axes
    may_fail: bool = False  # a user's own result may have more dimensions than a plot shows


Part = Block | Figure


def drawn(parts: Sequence[Part], execution: Execution) -> tuple[Block, ...]:
    """Turn each figure into an image."""
    places = [k for k, part in enumerate(parts) if isinstance(part, Figure)]
    blocks: list[Any] = list(parts)
    for k in counted(places, execution):
        blocks[k] = _render(blocks[k])
    return tuple(blocks)


def _render(figure: Figure) -> Block:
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
