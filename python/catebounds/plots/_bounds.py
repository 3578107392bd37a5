"""Intervals along a modifier, by level, or against Gamma."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from catebounds._results.bounds import Bounds
from catebounds._results.curves import Curves
from catebounds._results.thin import THIN
from catebounds.plots import _points as points
from catebounds.plots import _style as style

ESTIMATE = "Estimate if unconfounded"
_NO_INTERVAL = "No interval"


def plot_bounds(bounds: Bounds, *, ax: Axes | None = None) -> Axes:
    """Draw nested intervals for each Gamma, with the estimate, no effect and thin data marked.

    A numeric modifier gives bands over the density of its rows. Categories and two-valued
    modifiers go down a forest plot in their declared order, but a few short ordered levels go
    across. A second modifier with a few values gets a colour for each. An average effect is drawn
    against Gamma. Ratios get a log axis. Thin data and very wide intervals do not set the scale.
    A SurvivalCATE's curves are drawn over the numbers at risk.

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
    if isinstance(bounds, Curves):
        from catebounds.plots._survival import plot_curves  # which builds on this module

        return plot_curves(bounds, ax, True)
    if not bounds.at and len(bounds) == 1:
        ax = style.axes(ax)
        handles = against_gamma(ax, bounds, effect_axis(ax, bounds, "y"), "Bounds", 0.3)
        handles.insert(0, ax.axhline(bounds.estimate[0], color="black", label=ESTIMATE))
        mark_no_effect(ax, bounds, "y")
        style.legend(ax, handles)
        return ax
    along, series = points.along_one(bounds.at or {"point": np.arange(len(bounds))}, bounds.orders)
    rows = len(along.values) * (1 + len(series)) / 2 if along.runs_down else None
    ax, which = style.axes(ax, rows), "x" if along.runs_down else "y"
    limits = effect_axis(ax, bounds, which, room=0 if along.is_categorical else 0.1)
    handles = _along_modifier(ax, bounds, along, series, limits)
    along.label_axis(ax, "y" if along.runs_down else "x")
    mark_no_effect(ax, bounds, which)
    style.legend(ax, handles)
    return ax


def effect_axis(
    ax: Axes, bounds: Bounds, which: str, room: float = 0, value: float | None = None
) -> tuple[float, float]:
    """Scale and name the effect's axis, with a share of room below, and give its limits.

    They take in `value`, which by default is no effect.
    """
    is_log = bounds.null_value == 1
    ends = np.column_stack([bounds.lower, bounds.upper, bounds.estimate])
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = np.ptp(np.log(ends) if is_log else ends, axis=1)
    trusted = (bounds.local_n >= THIN) & np.isfinite(widths)
    if trusted.any():  # an interval that says almost nothing must not flatten the others
        trusted &= widths <= 4 * np.median(widths[trusted])
    shown = np.column_stack([np.where(trusted[:, None], ends, np.nan), bounds.estimate])
    value = bounds.null_value if value is None else value
    low, high = style.span(shown if trusted.any() else ends, bounds.local_n >= THIN, value, is_log)
    bottom = low * (low / high) ** room if is_log else low - room * (high - low)
    getattr(ax, f"set_{which}lim")(bottom, high)
    if is_log:
        style.log_scale(ax, which)
    confidence = "" if bounds.level is None else f"{100 * bounds.level:g}% confidence bounds"
    style.name_axis(ax, which, bounds.label, confidence)
    return bottom, high


def mark_no_effect(ax: Axes, bounds: Bounds, which: str, value: float | None = None) -> None:
    """Draw the line at `value`, which by default is 0, or 1 for a ratio."""
    if (value := bounds.null_value if value is None else value) is not None:
        line = ax.axvline if which == "x" else ax.axhline
        line(value, color=style.GREY, linewidth=0.8, linestyle="--", zorder=1.8)


def _along_modifier(
    ax: Axes,
    bounds: Bounds,
    along: points.Dimension,
    series: points.Series,
    limits: tuple[float, float],
) -> list[Any]:
    gammas = np.atleast_1d(bounds.gamma)
    lower, upper = (
        np.clip(end, *limits).reshape(len(bounds), -1) for end in (bounds.lower, bounds.upper)
    )
    strengths = np.linspace(0.2, 0.7, len(gammas)) if len(gammas) > 1 else np.array([0.4])
    layers = list(zip(np.argsort(-gammas), strengths, strict=True))
    is_alone, lines, thin, unknown, density = len(series) == 1, [], [], [], []
    # Too few clusters leave a point with rows and no interval, which must not pass for a tight one.
    is_unknown = np.isnan(lower).any(axis=1) & (bounds.local_n >= THIN)

    for k, (name, rows) in enumerate(series):
        colour, x, estimate = (
            style.PALETTE[k],
            along.places[along.codes[rows]],
            bounds.estimate[rows],
        )
        line: dict[str, Any] = {"color": "black" if is_alone else colour, "label": name or ESTIMATE}
        y = np.clip(np.nan_to_num(estimate, nan=bounds.null_value or 0), *limits)
        lacks = is_unknown[rows]
        if along.is_categorical:
            offset, thickness = points.dodge(k, series)
            bar, order = (ax.barh, -1) if along.runs_down else (ax.bar, 1)
            for g, strength in layers:
                length, shade = upper[rows, g] - lower[rows, g], style.tint(colour, strength)
                bar(x + offset, length, thickness, lower[rows, g], color=shade)
            lines += ax.plot(*(x + offset, estimate)[::order], "o", mec="black", ms=5, **line)
            few = bounds.local_n[rows] < THIN
            thin += _flag(ax, (x[few] + offset, y[few])[::order], "x", style.thin_label(THIN))
            unknown += _flag(ax, (x[lacks] + offset, y[lacks])[::order], "s", _NO_INTERVAL)
            continue
        for g, strength in layers:
            # Bands of several series must show through each other.
            fill = style.tint(colour, strength) if is_alone else to_rgba(colour, 0.22)
            ax.fill_between(x, lower[rows, g], upper[rows, g], color=fill, linewidth=0)
        lines += ax.plot(x, estimate, **line)
        unknown += _flag(ax, (x[lacks], y[lacks]), "s", _NO_INTERVAL)
        thin += points.mark_thin(ax, x, bounds.local_n[rows])
        shares = bounds.local_n[rows] / (bounds.local_n.max() or 1)
        density += points.show_density(ax, x, shares, style.GREY if is_alone else colour)

    if not along.runs_down:
        ax.margins(x=0.1 if along.is_categorical else 0)
    key = style.BLUE if is_alone else style.GREY
    bands = [
        Patch(color=style.tint(key, strength), label=style.gamma_labels(gammas)[g])
        for g, strength in layers
        if gammas[g] > 1 or bounds.level is not None
    ]
    return [*lines, *bands[::-1], *thin[:1], *unknown[:1], *density[:1]]


def _flag(ax: Axes, places: tuple[Any, ...], marker: str, label: str) -> list[Any]:
    look: dict[str, Any] = {"color": "black", "mfc": "none", "ms": 11, "clip_on": False}
    return ax.plot(*places, marker, label=label, **look) if len(places[0]) else []


def against_gamma(
    ax: Axes, bounds: Bounds, limits: tuple[float, float], label: str, strength: float
) -> list[Any]:
    """Draw one row of bounds as a band over Gamma, and give its legend handle."""
    order = np.argsort(np.atleast_1d(bounds.gamma))
    gammas = np.ravel(bounds.gamma)[order]
    lower, upper = (np.clip(np.ravel(end)[order], *limits) for end in (bounds.lower, bounds.upper))
    shade = style.tint(style.BLUE, strength)
    band = ax.fill_between(gammas, lower, upper, color=shade, linewidth=0, label=label)
    if len(gammas) == 1:
        ax.vlines(gammas, lower, upper, color=shade, linewidth=8)
    for end in (lower, upper):
        ax.plot(gammas, end, ".-" if len(gammas) < 10 else "-", color=style.BLUE, lw=3 * strength)
    style.log_scale(ax, "x")
    ax.set_xlabel(style.GAMMA_AXIS)
    return [band]
