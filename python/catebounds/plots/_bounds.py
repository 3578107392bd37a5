"""Intervals along a modifier, by level, against Gamma or over time."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch

from catebounds._results.bounds import Bounds, Curves, Layout
from catebounds._results.flags import THIN
from catebounds.plots import _points as points
from catebounds.plots import _style as style
from catebounds.plots._points import Dimension, Series

ESTIMATE = "Estimate if unconfounded"
_NO_INTERVAL = "No interval"

_LINE = 13  # points from one row of the numbers at risk to the next
_FIRST_LINE = 42  # points below the axis, which clears its label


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
        return plot_curves(bounds, ax)
    if not bounds.at and len(bounds) == 1:
        ax, which = style.axes(ax), "y"
        handles = against_gamma(ax, bounds, effect_axis(ax, bounds, "y"), "Bounds", 0.3)
        handles.insert(0, ax.axhline(bounds.estimate[0], color="black", label=ESTIMATE))
    else:
        at = bounds.at or {"point": np.arange(len(bounds))}
        along, series = points.along_one(at, bounds.orders)
        rows = len(along.values) * (1 + len(series)) / 2 if along.runs_down else None
        ax, which = style.axes(ax, rows), "x" if along.runs_down else "y"
        limits = effect_axis(ax, bounds, which, room=0 if along.is_categorical else 0.1)
        handles = _along_modifier(ax, bounds, along, series, limits)
        along.label_axis(ax, "y" if along.runs_down else "x")
    mark_no_effect(ax, bounds, which)
    style.legend(ax, handles, bounds.outcome_share)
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
    ax: Axes, bounds: Bounds, along: Dimension, series: Series, limits: tuple[float, float]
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
        colour, x = style.PALETTE[k], along.places[along.codes[rows]]
        estimate = bounds.estimate[rows]
        line: dict[str, Any] = {"color": "black" if is_alone else colour, "label": name or ESTIMATE}
        y = np.clip(np.nan_to_num(estimate, nan=bounds.null_value or 0), *limits)
        lacks = is_unknown[rows]
        if along.is_categorical:
            offset, thickness = points.dodge(k, series)
            x = x + offset
            bar, order = (ax.barh, -1) if along.runs_down else (ax.bar, 1)
            for g, strength in layers:
                length, shade = upper[rows, g] - lower[rows, g], style.tint(colour, strength)
                bar(x, length, thickness, lower[rows, g], color=shade)
            lines += ax.plot(*(x, estimate)[::order], "o", mec="black", ms=5, **line)
            few = bounds.local_n[rows] < THIN
            thin += points.flag(ax, (x[few], y[few])[::order], "x", style.thin_label(THIN))
            unknown += points.flag(ax, (x[lacks], y[lacks])[::order], "s", _NO_INTERVAL)
            continue
        for g, strength in layers:
            # Bands of several series must show through each other.
            fill = style.tint(colour, strength) if is_alone else to_rgba(colour, 0.22)
            ax.fill_between(x, lower[rows, g], upper[rows, g], color=fill, linewidth=0)
        lines += ax.plot(x, estimate, **line)
        unknown += points.flag(ax, (x[lacks], y[lacks]), "s", _NO_INTERVAL)
        thin += points.mark_thin(ax, x, bounds.local_n[rows])
        shares = bounds.local_n[rows] / (bounds.local_n.max() or 1)
        density += points.show_density(ax, x, shares, style.GREY if is_alone else colour)

    if not along.runs_down:
        ax.margins(x=0.1 if along.is_categorical else 0)
    bands = _band_keys(bounds, layers, [style.gamma_label(g, gammas) for g in gammas], is_alone)
    return [*lines, *bands, *thin[:1], *unknown[:1], *density[:1]]


def _band_keys(bounds: Bounds, layers: list[Any], labels: list[str], is_alone: bool) -> list[Patch]:
    """Give a legend handle for each band that has any width, narrowest first."""
    colour = style.BLUE if is_alone else style.GREY
    return [
        Patch(color=style.tint(colour, strength), label=labels[g])
        for g, strength in layers[::-1]
        if np.ravel(bounds.gamma)[g] > 1 or bounds.level is not None
    ]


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


def plot_curves(curves: Curves, ax: Axes | None) -> Axes:
    """Draw nested bands around each curve."""
    layout = curves._layout
    if len(layout.names) > len(style.PALETTE):
        raise ValueError(
            f"There are {len(layout.names)} curves, and a plot can tell {len(style.PALETTE)} "
            "apart. Ask for fewer arms or subgroups."
        )
    is_new, ax = ax is None, style.axes(ax)
    if is_new:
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
    bands = _band_keys(curves, layers, list(map(style.gamma_label, gammas)), is_alone)
    style.legend(ax, [*lines, *bands], curves.outcome_share)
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
