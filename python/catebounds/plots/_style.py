"""What the plots share: colours, axes and the handling of users' text."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import pyplot, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb

from catebounds._results.thin import THIN
from catebounds._types import Floats, Ints

# Okabe and Ito's palette, whose colours stay distinct under colour blindness.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442")
BLUE, ORANGE = PALETTE[:2]
GREY = "#777777"
THIN_LABEL = f"Fewer than {THIN} rows nearby"


def axes(ax: Axes | None) -> Axes:
    """Use the given axes, or those of a new figure."""
    if ax is None:
        ax = pyplot.subplots(figsize=(7, 4.4), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """Keep Matplotlib from reading dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def tint(colour: str, strength: float) -> tuple[float, float, float]:
    """Blend a colour with white."""
    red, green, blue = (1 - strength * (1 - part) for part in to_rgb(colour))
    return red, green, blue


def gamma_label(gamma: float) -> str:
    """Name a Gamma in a legend or title."""
    return f"Γ = {gamma:.3g}"


def gamma_scale(ax: Axes, which: str) -> None:
    """Give the "x" or "y" axis a log scale with plain numbers, once its data are drawn."""
    getattr(ax, f"set_{which}scale")("log")
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    steps = (1, 1.5, 2, 3, 5, 7) if high / low < 30 else (1, 3) if high / low < 3000 else (1,)
    locator = ticker.LogLocator(subs=steps) if high / low > 2.5 else ticker.MaxNLocator(6)
    axis.set_major_locator(locator)
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def legend(ax: Axes, handles: list[Any]) -> None:
    """List the handles. The leading space keeps a label that starts with "_" from being hidden."""
    labels = [f" {handle.get_label()}" for handle in handles]
    ax.legend(handles, labels, fontsize="small", framealpha=0.85, edgecolor="none")


@dataclass(frozen=True)
class Dimension:
    """One modifier's distinct values, in order, and each point's position among them."""

    name: str
    values: Any
    codes: Ints

    @classmethod
    def of(cls, name: Hashable, values: Any) -> "Dimension":
        """Read one entry of `Bounds.at`."""
        if values.dtype.kind == "m":
            name, values = f"{name} (days)", values / np.timedelta64(1, "D")
        if values.dtype.kind not in "OUS":
            return cls(literal(name), *np.unique(values, return_inverse=True))
        levels = sorted(set(values.tolist()), key=lambda level: (isinstance(level, str), level))
        codes = np.array([levels.index(value) for value in values.tolist()])
        return cls(literal(name), [literal(level) for level in levels], codes)

    @property
    def is_categorical(self) -> bool:
        """Whether the values are labels."""
        return isinstance(self.values, list)

    @property
    def places(self) -> Any:
        """Where the distinct values go along an axis."""
        return np.arange(len(self.values)) if self.is_categorical else self.values

    def label_axis(self, axis: Any) -> None:
        """Name an axis, and its ticks if they are levels."""
        axis.set_label_text(self.name)
        if self.is_categorical:
            axis.set_ticks(self.places, self.values)


def dimensions(at: Mapping[Hashable, Any]) -> list[Dimension]:
    """Give the modifiers that vary over the points, or the first if none does."""
    every = [Dimension.of(name, values) for name, values in at.items()]
    return [dimension for dimension in every if len(dimension.values) > 1] or every[:1]


def along_one(at: Mapping[Hashable, Any]) -> tuple[Dimension, list[tuple[str, Ints]]]:
    """Choose the modifier for the horizontal axis, and split the points into ordered series."""
    along, *rest = sorted(dimensions(at), key=lambda d: (d.is_categorical, -len(d.values)))
    order = np.argsort(along.codes, kind="stable")
    if not rest:
        return along, [("", order)]
    if len(rest) > 1 or len(rest[0].values) > len(PALETTE):
        raise ValueError(
            f"The points vary in {', '.join(d.name for d in (along, *rest))}. This plot shows one "
            f"modifier, split by up to {len(PALETTE)} values of a second. Hold the others fixed in "
            "at, or use plots.plot_policy for two modifiers."
        )
    by = rest[0]
    return along, [
        (f"{by.name} = {v}", order[by.codes[order] == k]) for k, v in enumerate(by.values)
    ]


def mark_thin(ax: Axes, x: Any, local_n: Floats) -> list[Any]:
    """Hatch the stretches of an ordered series that have thin data, and give a legend handle."""
    edges = np.r_[x[:1], x[:-1] + (x[1:] - x[:-1]) / 2, x[-1:]]
    changes = np.flatnonzero(np.diff(np.r_[False, local_n < THIN, False]))
    style: dict[str, Any] = {"fill": False, "hatch": "///", "edgecolor": "#AAAAAA", "linewidth": 0}
    spans = [
        ax.axvspan(edges[first], edges[last], label=THIN_LABEL, zorder=1.5, **style)
        for first, last in changes.reshape(-1, 2)
    ]
    return spans[:1]
