"""A treatment rule as a picture."""

import textwrap
from itertools import count
from typing import Any

from matplotlib.axes import Axes

from catebounds._decisions.rules import Rule
from catebounds._decisions.tree import PolicyTree
from catebounds.plots import _style as style


def plot_tree(tree: PolicyTree, *, ax: Axes | None = None) -> Axes:
    """Draw a rule from left to right, with each leaf's decision, size and held-out gain.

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
    depths = [len(path) for _, path in tree._rule.leaves()]
    depth, numbers = max(depths), count()
    canvas = style.axes(ax, 2.4 * len(depths), 4.6 + 1.9 * max(depth, 1))

    def box(x: float, y: float, text: str, colour: Any, align: str) -> None:
        frame = {"boxstyle": "round,pad=0.4", "facecolor": colour, "edgecolor": style.GREY}
        canvas.text(x, y, text, ha=align, va="center", fontsize="small", bbox=frame)

    def draw(rule: Rule, x: int) -> tuple[float, float]:
        if rule.split is None:
            k, is_change = next(numbers), rule.arm != tree._default and tree.assured
            colour = style.tint(style.BLUE, 0.3) if is_change else "#EEEEEE"
            box(
                depth,
                k,
                f"{style.literal(tree._action(rule.arm))}\n{tree._leaf_note(k, rule.arm)}",
                colour,
                "left",
            )
            return depth, k
        ends = [draw(side, x + 1) for side in rule.sides]
        middle = (ends[0][1] + ends[1][1]) / 2
        for (end, y), answer in zip(ends, ("yes", "no"), strict=True):
            canvas.plot(
                [x + 0.35, x + 0.8, x + 0.8, end], [middle, middle, y, y], color=style.GREY, lw=1
            )
            canvas.text(x + 0.82, y, answer, va="bottom", fontsize="x-small")
        question = textwrap.fill(style.literal(tree._condition(rule.split, True), 56), 20)
        box(x + 0.35, middle, question, "white", "center")
        return x + 0.35, middle

    draw(tree._rule, 0)
    canvas.set(xlim=(-0.1, depth + 1.4), ylim=(len(depths) - 0.5, -0.5))
    canvas.set_axis_off()
    title = textwrap.fill(style.literal(tree._verdict(), 400), 60 + 20 * max(depth, 1))
    canvas.set_title(title, fontsize="small", loc="left")
    return canvas
