"""A treatment rule as a picture."""

import math
import re
import textwrap
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from catebounds._analyses.rules.splits import Rule
from catebounds._analyses.rules.tree import PolicyTree
from catebounds.plots import _style as style

_POINTS = 8.5
# In inches: a line of text, the room around a box's text, and the gap that holds a branch.
_LINE, _MARGIN, _GAP = 0.145, 0.2, 0.55


class _Box(NamedTuple):
    """A question with its two answers, or a leaf."""

    lines: list[str]
    colour: Any
    sides: tuple[tuple[str, "_Box"], ...] = ()

    @property
    def width(self) -> float:
        font = FontProperties(size=_POINTS)
        measure = text_to_path.get_text_width_height_descent
        return max(measure(line, font, False)[0] for line in self.lines) / 72 + _MARGIN

    @property
    def height(self) -> float:
        """The room that it needs, with everything under it."""
        below = sum(side.height for _, side in self.sides)
        return max(_LINE * len(self.lines) + 1.5 * _MARGIN, below)

    def columns(self, depth: int = 0) -> Iterator[tuple[int, float]]:
        """Give each box's column and width. The leaves share the column -1."""
        yield depth if self.sides else -1, self.width
        for _, side in self.sides:
            yield from side.columns(depth + 1)


def plot_tree(tree: PolicyTree, *, ax: Axes | None = None) -> Axes:
    """Draw a rule from left to right, with each leaf's decision, size and held-out gain.

    Nothing is shortened: the figure grows, or on given axes the type shrinks, to hold the rule.

    Parameters
    ----------
    tree : PolicyTree
        If its gain is not assured, the leaves are grey and the title says so.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    root = _lay_out(tree, tree._rule, count())
    sizes = list(root.columns())
    widths = [max(w for k, w in sizes if k == c) for c in (*range(max(sizes)[0] + 1), -1)]
    width = max(sum(widths) + _GAP * (len(widths) - 1), 6)
    title = textwrap.wrap(f"{tree._verdict()} {tree._comparison()}", int(15 * width))
    heading = _LINE * len(title) + _MARGIN
    canvas = style.axes(ax)
    figure: Any = canvas.figure
    if ax is None:
        figure.set_size_inches(width + _MARGIN, root.height + heading + _MARGIN)
        points = _POINTS
    else:
        across, down = ax.bbox.width / figure.dpi, ax.bbox.height / figure.dpi
        scale = min(1, across / width, down / (root.height + heading))
        points = _POINTS * scale
        if figure.get_layout_engine() is None:  # nothing else would make room for the title
            left, bottom, wide, high = ax.get_position().bounds
            ax.set_position((left, bottom, wide, high * (1 - scale * heading / down)))

    def draw(box: _Box, column: int, top: float, room: float) -> tuple[float, float]:
        column = column if box.sides else len(widths) - 1
        x, y = sum(widths[:column]) + _GAP * column + _MARGIN / 2, top + room / 2
        fork = x + widths[column] + _GAP / 4
        for answer, side in box.sides:
            share = room * side.height / sum(each.height for _, each in box.sides)
            end, level = draw(side, column + 1, top, share)
            canvas.plot([x, fork, fork, end], [y, y, level, level], color=style.GREY, lw=1)
            canvas.text(fork + 0.04, level - 0.02, answer, va="bottom", fontsize=0.85 * points)
            top += share
        frame = {"boxstyle": "round,pad=0.4", "facecolor": box.colour, "edgecolor": style.GREY}
        canvas.text(x, y, _as_text(box.lines), va="center", fontsize=points, bbox=frame)
        return x, y

    draw(root, 0, 0, root.height)
    canvas.set(xlim=(0, width), ylim=(root.height, 0))
    canvas.set_axis_off()
    canvas.set_title(_as_text(title), fontsize=points, loc="left")
    return canvas


def _lay_out(tree: PolicyTree, rule: Rule, leaves: Iterator[int]) -> _Box:
    if (split := rule.split) is None:
        action, note = tree._leaf(next(leaves), rule.arm)
        is_change = tree.assured and rule.arm != tree._default
        colour = style.tint(style.BLUE, 0.3) if is_change else "#EEEEEE"
        return _Box([*_wrap(action, 40), *note.split("; ")], colour)
    field = tree._schema.modifier_fields[split.column]
    # Of two lists of levels, the shorter makes the question.
    left = not split.codes or 2 * len(split.codes) <= len(field.levels)
    question = tree._condition(split, left)
    sides = (_lay_out(tree, side, leaves) for side in rule.sides)
    answers = ("yes", "no") if left else ("no", "yes")
    lines = _wrap(question, max(26, int(2.5 * math.sqrt(len(question)))))
    return _Box(lines, "white", tuple(zip(answers, sides, strict=True)))


def _wrap(text: str, width: int) -> list[str]:
    """Break lines only between levels, so that no label or number is parted."""
    lines = [""]
    for piece in re.split(r"(?<=,) (?=\S)| (?=or missing$)|(?<= in) (?=\{)", text):
        if lines[-1] and len(lines[-1]) + len(piece) >= width:
            lines.append("")
        lines[-1] += " " * bool(lines[-1]) + piece
    return lines


def _as_text(lines: list[str]) -> str:
    return "\n".join(lines).replace("$", r"\$")
