"""Arranges query points along an axis, and into series."""

import datetime
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from catebounds._data.columns import label_order
from catebounds._results import table
from catebounds._results.bounds import Orders
from catebounds._results.flags import THIN
from catebounds._runtime.types import Floats, Ints
from catebounds.plots import _style as style

# Ordered levels whose labels are this short in all read best from left to right, as a scale does.
_SHORT_SCALE = 40

Series = list[tuple[str, Ints]]


@dataclass(frozen=True)
class Dimension:
    """One modifier's distinct values, in order, and each point's position among them."""

    name: str
    values: Any  # an array, or a list of labels
    codes: Ints
    is_ordered: bool = False

    @classmethod
    def of(cls, name: Hashable, values: Any, orders: Orders) -> "Dimension":
        """Read one entry of `Bounds.at`."""
        declared, is_ordered = orders.get(name, ((), False))
        if hasattr(values[0], "start_time"):
            values = np.array([period.start_time for period in values], "M8[us]")
        elif isinstance(values[0], datetime.datetime):  # shown by the clock of their own zone
            values = np.array([time.replace(tzinfo=None) for time in values], "M8[us]")
        elif values.dtype.kind == "m":
            name, values = f"{name} (days)", values / np.timedelta64(1, "D")
        if values.dtype.kind not in "OUS":
            distinct, codes = np.unique(values, return_inverse=True)
            if len(distinct) > 2:
                return cls(str(name), distinct, codes)
            labels = table.names(distinct.astype(float) if distinct.dtype == bool else distinct)
            return cls(str(name), labels, codes)
        present = set(values.tolist())
        every = dict.fromkeys([*declared, *sorted(present, key=label_order)])
        levels = {level: k for k, level in enumerate(level for level in every if level in present)}
        codes = np.array([levels[value] for value in values.tolist()])
        return cls(str(name), style.literals(table.names(levels)), codes, is_ordered)

    @property
    def is_categorical(self) -> bool:
        """Whether the values are labels."""
        return isinstance(self.values, list)

    @property
    def runs_down(self) -> bool:
        """Whether it is drawn as the rows of a forest plot."""
        return self.is_categorical and (not self.is_ordered or self._is_long)

    @property
    def _is_long(self) -> bool:
        return len(self.values) * max(map(len, self.values)) > _SHORT_SCALE

    @property
    def places(self) -> Any:
        """Where the distinct values go along an axis."""
        return np.arange(len(self.values)) if self.is_categorical else self.values

    def label_axis(self, ax: Axes, which: str) -> None:
        """Name the "x" or "y" axis, and its ticks if they are levels or dates."""
        axis = getattr(ax, f"{which}axis")
        style.name_axis(ax, which, self.name)
        if self.is_categorical and which == "y":
            style.label_rows(ax, self.values)
        elif self.is_categorical:
            axis.set_ticks(self.places, self.values, rotation=90 if self._is_long else 0)
        elif self.values.dtype.kind == "M":
            formatter: Any = dates.ConciseDateFormatter
            axis.set_major_formatter(formatter(axis.get_major_locator()))
        else:  # years read 2019 and 2020, and not as steps from an offset
            axis.set_major_formatter(ticker.ScalarFormatter(useOffset=False))
            if (self.values % 1 == 0).all():
                whole = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True)
                axis.set_major_locator(whole)


def dimensions(at: Mapping[Hashable, Any], orders: Orders) -> list[Dimension]:
    """Give the modifiers that vary over the points, or the first if none does."""
    every = [Dimension.of(name, values, orders) for name, values in at.items()]
    return [dimension for dimension in every if len(dimension.values) > 1] or every[:1]


def along_one(at: Mapping[Hashable, Any], orders: Orders) -> tuple[Dimension, Series]:
    """Choose the modifier to draw along, and split the distinct points into ordered series."""
    along, *rest = sorted(dimensions(at, orders), key=lambda d: (d.is_categorical, -len(d.values)))
    if len(rest) > 1 or (rest and len(rest[0].values) > len(style.PALETTE)):
        raise ValueError(
            f"The points vary in {', '.join(d.name for d in (along, *rest))}. This plot shows one "
            f"modifier, split by up to {len(style.PALETTE)} values of a second. Hold the others "
            "fixed in at, or use plots.plot_policy for two modifiers."
        )

    def distinct(rows: Ints) -> Ints:
        return rows[np.unique(along.codes[rows], return_index=True)[1]]

    if not rest:
        return along, [("", distinct(np.arange(len(along.codes))))]
    by = rest[0]
    values = by.values if by.is_categorical else table.names(by.values)
    return along, [
        (f"{style.literal(by.name)} = {value}", distinct(np.flatnonzero(by.codes == k)))
        for k, value in enumerate(values)
    ]


def dodge(k: int, series: Series) -> tuple[float, float]:
    """Give the offset and the thickness of the k-th series' bars within a level's row."""
    slot = 0.7 / len(series)
    return (k - (len(series) - 1) / 2) * slot, 0.85 * slot


def flag(ax: Axes, places: tuple[Any, ...], marker: str, label: str) -> list[Any]:
    """Draw a large marker at any such places, and give a legend handle."""
    look: dict[str, Any] = {"color": "black", "mfc": "none", "ms": 11, "clip_on": False}
    return ax.plot(*places, marker, label=label, **look) if len(places[0]) else []


def mark_thin(ax: Axes, x: Any, local_n: Floats, least: int = THIN) -> list[Any]:
    """Hatch the stretches of an ordered series that have thin data, and give a legend handle."""
    edges = np.r_[x[:1], x[:-1] + (x[1:] - x[:-1]) / 2, x[-1:]]
    changes = np.flatnonzero(np.diff(np.r_[False, local_n < least, False]))
    look: dict[str, Any] = {"fill": False, "hatch": "///", "edgecolor": "#AAAAAA", "linewidth": 0}
    spans = [
        ax.axvspan(edges[first], edges[last], label=style.thin_label(least), zorder=1.5, **look)
        for first, last in changes.reshape(-1, 2)
    ]
    return spans[:1]


def show_density(ax: Axes, x: Any, shares: Floats, colour: str) -> list[Any]:
    """Show where the rows lie, in the bottom tenth of the axes."""
    outline = (np.r_[x[:1], x, x[-1:]], np.r_[0, 0.09 * shares, 0])
    look: dict[str, Any] = {"color": colour, "alpha": 0.35, "linewidth": 0}
    return ax.fill(*outline, transform=ax.get_xaxis_transform(), label="Where the rows lie", **look)
