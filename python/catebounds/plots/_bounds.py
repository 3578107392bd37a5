"""Intervals along a modifier, by level, or against Gamma."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from catebounds._results.bounds import Bounds
from catebounds._results.thin import THIN
from catebounds.plots import _style as style

_ESTIMATE = "Estimate if unconfounded"


def plot_bounds(bounds: Bounds, *, ax: Axes | None = None) -> Axes:
    """Draw nested intervals for each Gamma, with the estimate, zero and thin data marked.

    A numeric modifier gives bands, and a categorical one gives bars by level. A second modifier
    with a few values gets a colour for each. An average effect is drawn against Gamma.

    Parameters
    ----------
    bounds : Bounds
        Modifiers that are the same at every point are ignored.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if len(bounds) == 0:
        raise ValueError("bounds has no points to plot.")
    if bounds.at or len(bounds) > 1:
        along, series = style.along_one(bounds.at or {"point": np.arange(len(bounds))})
        ax = style.axes(ax)
        handles = _along_modifier(ax, bounds, along, series)
    else:
        ax = style.axes(ax)
        handles = _against_gamma(ax, bounds)
    ax.axhline(0, color=style.GREY, linewidth=0.8, linestyle="--", zorder=1.8)
    confidence = "" if bounds.level is None else f"\n{100 * bounds.level:g}% confidence bounds"
    ax.set_ylabel(style.literal(bounds.label) + confidence)
    style.legend(ax, handles)
    return ax


def _along_modifier(
    ax: Axes, bounds: Bounds, along: style.Dimension, series: list[tuple[str, Any]]
) -> list[Any]:
    gammas = np.atleast_1d(bounds.gamma)
    lower, upper = (np.reshape(end, (len(bounds), -1)) for end in (bounds.lower, bounds.upper))
    widest_first = np.argsort(-gammas)
    strengths = np.linspace(0.2, 0.7, len(gammas)) if len(gammas) > 1 else np.array([0.4])
    as_bars = along.is_categorical or len(along.values) <= 2
    is_alone = len(series) == 1
    slot = 0.6 * (np.diff(along.places).min() if len(along.values) > 1 else 1) / len(series)
    lines, thin = [], []

    for k, (name, rows) in enumerate(series):
        colour, x = style.PALETTE[k], along.places[along.codes[rows]]
        if as_bars:
            x = x + (k - (len(series) - 1) / 2) * slot
        for g, strength in zip(widest_first, strengths, strict=True):
            low, high = lower[rows, g], upper[rows, g]
            if as_bars:
                ax.bar(x, high - low, slot * 0.8, low, color=style.tint(colour, strength))
            else:
                # Bands of several series must show through each other.
                shade = style.tint(colour, strength) if is_alone else to_rgba(colour, 0.22)
                ax.fill_between(x, low, high, color=shade, linewidth=0)
        line: dict[str, Any] = {
            "color": "black" if is_alone else colour,
            "label": name or _ESTIMATE,
        }
        lines += ax.plot(x, bounds.estimate[rows], "o" if as_bars else "-", mec="black", **line)
        if not as_bars:
            thin += style.mark_thin(ax, x, bounds.local_n[rows])
        elif (few := bounds.local_n[rows] < THIN).any():
            y = np.nan_to_num(bounds.estimate[rows][few])
            thin += ax.plot(x[few], y, "x", color="black", ms=12, label=style.THIN_LABEL)

    ax.use_sticky_edges = False
    ax.margins(x=0.1 if as_bars else 0)
    along.label_axis(ax.xaxis)
    key = style.BLUE if is_alone else style.GREY
    bands = [
        Patch(color=style.tint(key, strength), label=style.gamma_label(gammas[g]))
        for g, strength in zip(widest_first, strengths, strict=True)
        if gammas[g] > 1 or bounds.level is not None
    ]
    return [*lines, *bands[::-1], *thin[:1]]


def _against_gamma(ax: Axes, bounds: Bounds) -> list[Any]:
    order = np.argsort(np.atleast_1d(bounds.gamma))
    gammas, lower, upper = (np.ravel(v)[order] for v in (bounds.gamma, bounds.lower, bounds.upper))
    shade = style.tint(style.BLUE, 0.3)
    band = ax.fill_between(gammas, lower, upper, color=shade, linewidth=0, label="Bounds")
    if len(gammas) == 1:
        ax.vlines(gammas, lower, upper, color=shade, linewidth=8)
    for end in (lower, upper):
        ax.plot(gammas, end, ".-", color=style.BLUE)
    estimate: Line2D = ax.axhline(bounds.estimate[0], color="black", label=_ESTIMATE)
    style.gamma_scale(ax, "x")
    ax.set_xlabel("Γ, the strength of hidden confounding")
    return [estimate, band]
