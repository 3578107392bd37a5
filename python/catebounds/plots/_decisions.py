"""Whom to treat: the map of decisions, the gain at each budget, and a rule as a picture."""

import math
import re
import textwrap
from collections.abc import Iterator
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.font_manager import FontProperties
from matplotlib.patches import Patch
from matplotlib.textpath import text_to_path

from catebounds._analyses.rules.minimax import minimax_policy
from catebounds._analyses.rules.splits import Rule
from catebounds._analyses.rules.tree import PolicyTree
from catebounds._analyses.targeting.result import Targeting
from catebounds._results.bounds import Bounds
from catebounds._results.flags import THIN
from catebounds._runtime.types import Floats
from catebounds.plots import _style as style
from catebounds.plots._bounds import ESTIMATE
from catebounds.plots._points import dimensions

_COLOURS = {
    "Do not treat": style.ORANGE,
    "Ambiguous": "#CCCCCC",
    "Treat": style.BLUE,
    "Too few rows nearby": "#F7F7F7",
}
_POINTS = 8.5
# In inches: a line of text, the room around a box's text, and the gap that holds a branch.
_LINE, _MARGIN, _GAP = 0.145, 0.2, 0.55


def plot_policy(
    bounds: Bounds, *, higher_is_better: bool, min_local_n: float = THIN, ax: Axes | None = None
) -> Axes:
    """Map where to treat, where not to, and where the data do not say, over two modifiers.

    Parameters
    ----------
    bounds : Bounds
        For one Gamma, at points that vary in two modifiers. A full grid is drawn as tiles, and
        other points as dots.
    higher_is_better, min_local_n
        As in `minimax_policy`.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    rule: dict[str, Any] = {"higher_is_better": higher_is_better, "min_local_n": min_local_n}
    policy = minimax_policy(bounds, default=0.5, **rule)
    varying = dimensions(bounds.at, bounds.orders)
    if len(varying) != 2 or np.size(bounds.gamma) != 1:
        raise ValueError(
            f"plot_policy needs one Gamma and points that vary in two modifiers, but bounds has "
            f"{np.size(bounds.gamma)} and {len(varying)}. Hold any other modifier fixed in at."
        )
    unknown = (bounds.local_n < min_local_n) | np.isnan(bounds.estimate)
    decisions = np.where(unknown, 3, 2 * policy.ravel())

    # Long labels need the room that rows give them.
    x, y = varying[::-1] if varying[0].runs_down and not varying[1].runs_down else varying
    ax = style.axes(ax)
    colours: dict[str, Any] = {"cmap": ListedColormap([*_COLOURS.values()]), "vmin": 0, "vmax": 3}
    if len(set(zip(x.codes, y.codes, strict=True))) == len(x.values) * len(y.values):
        tiles = np.empty((len(y.values), len(x.values)))
        tiles[y.codes, x.codes] = decisions
        ax.pcolormesh(x.places, y.places, tiles, shading="nearest", **colours)
    else:
        places = (x.places[x.codes], y.places[y.codes])
        ax.scatter(*places, c=decisions, s=18, edgecolors=style.GREY, linewidths=0.3, **colours)
    x.label_axis(ax, "x")
    y.label_axis(ax, "y")
    title = f"Decisions at {style.gamma_label(float(np.ravel(bounds.gamma)[0]))}"
    ax.set_title(f"{title}\n{style.share_label(bounds.outcome_share)}".rstrip())
    handles = [Patch(facecolor=c, edgecolor=style.GREY, label=name) for name, c in _COLOURS.items()]
    shown = handles[2::-1] + (handles[3:] if unknown.any() else [])
    ax.legend(handles=shown, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def plot_targeting(targeting: Targeting, *, ax: Axes | None = None) -> Axes:
    """Draw the gain at each budget, with its bounds and their simultaneous band.

    A dashed line shows the estimate for treating as many people at random. The dot dots the
    largest gain that is assured, if any is.

    Parameters
    ----------
    targeting : Targeting
        What `catebounds.targeting` returned.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(targeting, Targeting):
        raise TypeError(
            f"targeting must be what catebounds.targeting returns, not {type(targeting).__name__}."
        )
    curve, ax = targeting.gain(), style.axes(ax)
    budgets, gamma = _from_zero(curve.at["budget"]), float(curve.gamma)
    inner = (curve.lower, curve.upper) if curve._errors is None else curve._errors[3:]
    layers = [(inner, 0.5, f"Bounds at {style.gamma_label(gamma)}")] if gamma > 1 else []
    if curve.level is not None:
        band = f"{100 * curve.level:g}% simultaneous band"
        layers.insert(0, ((curve.lower, curve.upper), 0.2, band))
    bands = []
    for (lower, upper), strength, label in layers:
        look: dict[str, Any] = {"color": style.tint(style.BLUE, strength), "lw": 0, "label": label}
        bands.append(ax.fill_between(budgets, _from_zero(lower), _from_zero(upper), **look))
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1.8)
    lines = ax.plot(budgets, _from_zero(curve.estimate), color="black", label=ESTIMATE)
    at_random = (0, curve.estimate[-1])
    lines += ax.plot((0, budgets[-1]), at_random, "k--", lw=1, label="The same, in random order")
    dots = []
    if (curve.lower > 0).any():
        best = np.nanargmax(curve.lower)
        point = (budgets[best + 1], curve.lower[best])
        label = "Largest assured gain"
        dots = ax.plot(*point, "o", color=style.ORANGE, mec="black", clip_on=False, label=label)
    ax.set(xlim=(0, budgets[-1]), xlabel="Money spent per person")
    ax.set_ylabel("Gain per person over treating nobody")
    if not targeting._is_money:
        ax.set_xlabel("Share treated, from the top of the ranking")
        ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend(ax, [*lines, *bands[::-1], *dots], curve.outcome_share)
    return ax


def _from_zero(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.ravel(values)])


class _Box(NamedTuple):
    """A question with its two answers, or a leaf."""

    lines: list[str]
    colour: Any
    sides: tuple[tuple[str, "_Box"], ...] = ()

    @property
    def width(self) -> float:
        font = FontProperties(size=_POINTS)
        measure = text_to_path.get_text_width_height_descent
        return max(measure(line, font, ismath=False)[0] for line in self.lines) / 72 + _MARGIN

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
        lines[-1] += f" {piece}" if lines[-1] else piece
    return lines


def _as_text(lines: list[str]) -> str:
    return "\n".join(lines).replace("$", r"\$")
