"""Curves over time, as medical journals print them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from catebounds._results.curves import Curves, Layout
from catebounds.plots import _style as style
from catebounds.plots._bounds import ESTIMATE, effect_axis, mark_no_effect

_LINE = 13  # points from one row of the numbers at risk to the next
_FIRST_LINE = 42  # points below the axis, which clears its label


def plot_curves(curves: Curves, ax: Axes | None, at_risk: bool) -> Axes:
    """Draw nested bands around each curve."""
    layout = curves._layout
    if len(layout.names) > len(style.PALETTE):
        raise ValueError(
            f"There are {len(layout.names)} curves, and a plot can tell {len(style.PALETTE)} "
            "apart. Ask for fewer arms or subgroups."
        )
    is_new, ax = ax is None, style.axes(ax)
    if is_new and at_risk:
        figure: Any = ax.figure
        figure.set_figheight(figure.get_figheight() + (len(layout.risk_table) + 1) * _LINE / 72)
    limits = effect_axis(ax, curves, "y")
    if curves.scale == "mean":
        low = 0 if limits[0] < 0.5 else limits[0]  # where events are rare, it would be mostly blank
        ax.set_ylim(low, min(limits[1], 1 + 0.02 * (1 - low)))
        limits = (low, min(limits[1], 1))

    gammas, order = np.atleast_1d(curves.gamma), np.argsort(layout.times)
    shape = (len(layout.names), len(order), -1)
    lower, upper, estimate = (
        np.clip(values, *limits).reshape(shape)[:, order]
        for values in (curves.lower, curves.upper, curves.estimate)
    )
    strengths = np.linspace(0.2, 0.6, len(gammas)) if len(gammas) > 1 else np.array([0.35])
    is_alone, times, lines = len(layout.names) == 1, layout.times[order], []
    if not is_alone:  # layers of several curves must show through each other
        opacity = 1 - 0.6 ** (1 / max(len(gammas), 2))
        strengths = 1 - (1 - opacity) ** np.arange(1, len(gammas) + 1)
    layers = list(zip(np.argsort(-gammas), strengths, strict=True))
    step: Any = "post" if layout.is_stepped else None
    for k, (name, colour) in enumerate(zip(layout.names, style.PALETTE, strict=False)):
        for g, strength in layers:
            fill = style.tint(colour, strength) if is_alone else to_rgba(colour, strengths[0])
            ends = (lower[k, :, g], upper[k, :, g])
            ax.fill_between(times, *ends, step=step, color=fill, linewidth=0)
            if len(times) == 1:
                ax.vlines(times, *ends, color=fill, linewidth=8)
        lines += ax.plot(
            times,
            estimate[k, :, 0],
            "o-" if len(times) < 15 and not layout.is_stepped else "-",
            markersize=4,
            drawstyle="steps-post" if layout.is_stepped else "default",
            color="black" if is_alone else colour,
            label=ESTIMATE if is_alone else style.literal(name),
        )

    mark_no_effect(ax, curves, "y")
    ax.set_xticks(layout.ticks)
    ax.set_xlim(0, (times[-1] or 1) * (1 if layout.is_stepped else 1.02))
    ax.set_xlabel(style.literal(layout.axis, 56))
    key = style.BLUE if is_alone else style.GREY
    bands = [
        Patch(color=style.tint(key, strength), label=style.gamma_label(gammas[g]))
        for g, strength in layers[::-1]
        if gammas[g] > 1 or curves.level is not None
    ]
    style.legend(ax, [*lines, *bands])
    if at_risk:
        _print_numbers_at_risk(ax, layout)
    return ax


def _print_numbers_at_risk(ax: Axes, layout: Layout) -> None:
    def write(text: str, x: float, shift: float, line: int, **look: Any) -> None:
        place = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
        offset = (shift, -_FIRST_LINE - _LINE * line)
        look |= {"va": "center", "fontsize": "small", "annotation_clip": False}
        ax.annotate(text, (x, 0), offset, **place, **look)  # type: ignore[arg-type]

    margin = -8 - 3 * max(len(f"{counts[0]:,}") for counts in layout.risk_table.values())
    write("Number at risk", 0, margin, 0, ha="right", weight="bold")
    colours = dict(zip(layout.names, style.PALETTE, strict=False)) if len(layout.names) > 1 else {}
    for line, (name, counts) in enumerate(layout.risk_table.items(), 1):
        write(style.literal(name), 0, margin, line, ha="right", color=colours.get(name, "black"))
        for tick, count in zip(layout.ticks.tolist(), counts.tolist(), strict=True):
            write(f"{count:,}", tick, 0, line, ha="center")
