"""What the plots share: colours, axes, legends and the handling of users' text."""

import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from catebounds._results import digits
from catebounds._results.table import shorten, shorten_all
from catebounds._runtime.types import Bools, Floats

# Okabe and Ito's palette, whose colours stay distinct under colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
BLUE, ORANGE = PALETTE[:2]
GREY = "#777777"
GAMMA_AXIS = "Γ, the strength of hidden confounding"

_LABEL_WIDTH = 32
_MOST_LINES = 4  # of an axis's name
_LETTERS_PER_INCH = 13.5  # of a legend
_ABOVE: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.2}
_TIGHT: dict[str, Any] = {"handletextpad": 0.3, "columnspacing": 1.2}
_detached = ContextVar("detached", default=False)


@contextmanager
def detached() -> Iterator[None]:
    """Make figures that pyplot does not know of, so that no window or notebook shows them."""
    token = _detached.set(True)
    try:
        yield
    finally:
        _detached.reset(token)


def axes(ax: Axes | None, rows: float | None = None) -> Axes:
    """Use the given axes, or those of a new figure that is tall enough for so many rows."""
    if ax is None:
        size = (7, 4.4 if rows is None else float(np.clip(1.6 + 0.27 * rows, 2.6, 40)))
        make: Any = Figure if _detached.get() else pyplot.figure
        ax = make(figsize=size, layout="constrained").add_subplot()
        assert ax is not None
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object, width: int = _LABEL_WIDTH) -> str:
    """Shorten a label, and keep Matplotlib from reading its dollar signs as mathematics."""
    return shorten(str(text), width).replace("$", r"\$")


def literals(texts: Sequence[str], width: int = _LABEL_WIDTH) -> list[str]:
    """Do the same for labels that are shown together, and keep different ones apart."""
    return [literal(text, width) for text in shorten_all(texts, width)]


def name_axis(ax: Axes, which: str, *lines: str) -> None:
    """Name the "x" or "y" axis. A long name is wrapped, since every word of it may matter."""
    figure: Any = ax.figure
    box = ax.get_position()
    pixels = box.width * figure.bbox.width if which == "x" else box.height * figure.bbox.height
    # Row labels and the legend will take part of that length.
    width = max(24, int(pixels / figure.dpi * (9.5 if which == "x" else 11.5)))
    wrapped = (textwrap.fill(shorten(line, _MOST_LINES * width), width) for line in lines if line)
    getattr(ax, f"set_{which}label")("\n".join(wrapped).replace("$", r"\$"))


def tint(colour: str, strength: float) -> tuple[float, float, float]:
    """Blend a colour with white."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))
    return red, green, blue


def gamma_label(gamma: float, others: Any = ()) -> str:
    """Name a Gamma in a legend or title, in digits that part it from 1 and from any others."""
    return f"Γ = {digits.labels([gamma, *others, 1])[0]}"


def thin_label(least: int) -> str:
    """Name the mark for thin data."""
    return f"Fewer than {least} rows nearby"


def log_scale(ax: Axes, which: str) -> None:
    """Give the "x" or "y" axis a log scale with plain numbers, once its limits are known."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    ratio = high / low
    steps = (1, 1.5, 2, 3, 5, 7) if ratio < 20 else (1, 3) if ratio < 2000 else (1,)
    even = ticker.MaxNLocator(6, steps=[1, 2, 5, 10])
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=8) if ratio > 2.5 else even)
    axis.set_major_formatter(ticker.FormatStrFormatter("%.12g"))
    axis.set_minor_locator(ticker.NullLocator())


def span(
    values: Floats, trusted: Bools, include: float | None, is_log: bool
) -> tuple[float, float]:
    """Give limits that show the trusted rows of `values`, or all if none is, with a margin."""
    rows = values[trusted] if trusted.any() else values
    shown = np.append(rows, [] if include is None else include)
    shown = shown[np.isfinite(shown) & ((shown > 0) | (not is_log))]
    # A ratio beyond a thousand says no more than an unbounded one does.
    shown = np.log(np.clip(shown, 1e-3, 1e6)) if is_log else shown
    low, high = (shown.min(), shown.max()) if len(shown) else (0, 0)
    margin = 0.06 * (high - low) or 0.1 * abs(high) or 0.1
    ends = np.array([low - margin, high + margin])
    low, high = np.exp(ends) if is_log else ends
    return float(low), float(high)


def label_rows(ax: Axes, labels: Sequence[str]) -> None:
    """Name rows 0, 1, ... from the top, in type small enough for them not to touch."""
    figure: Any = ax.figure
    points = 72 * ax.get_position().height * figure.bbox.height / figure.dpi
    size = min(10, 0.75 * points / len(labels))
    ax.set_yticks(np.arange(len(labels)), labels, fontsize=size)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.tick_params(axis="y", length=0)


def share_label(outcome_share: float) -> str:
    """State a limit on the outcome share, if there is one."""
    limit = f"Assuming an outcome share of at most {digits.percent(outcome_share)}"
    return limit if outcome_share < 1 else ""


def legend(ax: Axes, handles: list[Any], outcome_share: float = 1) -> None:
    """List the handles above the axes, where they hide nothing, under any further assumption."""
    # The leading space keeps a label that starts with "_" from being hidden.
    labels = [f" {handle.get_label()}" for handle in handles]
    inches = ax.bbox.width / ax.figure.dpi

    def fits(count: int) -> bool:
        lengths = np.array_split([len(label) for label in labels], count)
        return bool(sum(column.max() + 6 for column in lengths) < _LETTERS_PER_INCH * inches)

    columns = max((count for count in range(2, len(labels) + 1) if fits(count)), default=1)
    ax.legend(
        handles,
        labels,
        ncols=columns,
        title=share_label(outcome_share) or None,
        title_fontsize="small",
        fontsize="small",
        frameon=False,
        **_ABOVE,
        **_TIGHT,
    )
    # A title keeps above any inset, so a blank one keeps a user's title off the legend.
    blank = ax.inset_axes((0, 0, 1, 1), in_layout=False)
    blank.set_axis_off()
    blank.set_axes_locator(partial(_over_legend, ax))


def _over_legend(ax: Axes, inset: Axes, renderer: Any) -> Bbox:
    box = (ax.get_legend() or ax).get_window_extent(renderer)
    to_figure = ax.figure.transSubfigure.inverted()
    return Bbox.from_bounds(box.x0, box.y1, 1, 1e-3).transformed(to_figure)


def left_out(shown: int, total: int, kind: str) -> str:
    """Say how many rows a plot leaves out, as a further line of an axis label."""
    return f"\n({total - shown:,} {kind} of the {total:,} are not shown)" if total > shown else ""
