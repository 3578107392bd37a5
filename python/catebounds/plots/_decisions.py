"""Whom to treat: the map of decisions, and the gain at each budget."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from catebounds._analyses.rules.minimax import minimax_policy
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
    verdicts = np.where(unknown, 3, 2 * policy.ravel())

    # Long labels need the room that rows give them.
    x, y = varying[::-1] if varying[0].runs_down and not varying[1].runs_down else varying
    ax = style.axes(ax)
    colours: dict[str, Any] = {
        "cmap": ListedColormap(list(_COLOURS.values())),
        "vmin": 0,
        "vmax": 3,
    }
    if len(set(zip(x.codes, y.codes, strict=True))) == len(x.values) * len(y.values):
        tiles = np.empty((len(y.values), len(x.values)))
        tiles[y.codes, x.codes] = verdicts
        ax.pcolormesh(x.places, y.places, tiles, shading="nearest", **colours)
    else:
        places = (x.places[x.codes], y.places[y.codes])
        ax.scatter(*places, c=verdicts, s=18, edgecolors=style.GREY, linewidths=0.3, **colours)
    x.label_axis(ax, "x")
    y.label_axis(ax, "y")
    ax.set_title(f"Decisions at {style.gamma_label(float(np.ravel(bounds.gamma)[0]))}")
    handles = [Patch(facecolor=c, edgecolor=style.GREY, label=name) for name, c in _COLOURS.items()]
    shown = handles[2::-1] + handles[3:] * bool(unknown.any())
    ax.legend(handles=shown, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def plot_targeting(targeting: Targeting, *, ax: Axes | None = None) -> Axes:
    """Draw the gain at each budget, with its bounds and their simultaneous band.

    A dashed line shows the estimate for treating as many people at random. The dot marks the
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
    layers = [(inner, 0.5, f"Bounds at {style.gamma_label(gamma)}")] * (gamma > 1)
    if curve.level is not None:
        band = f"{100 * curve.level:g}% simultaneous band"
        layers.insert(0, ((curve.lower, curve.upper), 0.2, band))
    bands = []
    for (lower, upper), strength, label in layers:
        look: dict[str, Any] = {"color": style.tint(style.BLUE, strength), "lw": 0, "label": label}
        bands.append(ax.fill_between(budgets, _from_zero(lower), _from_zero(upper), **look))
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=1.8)
    lines = ax.plot(budgets, _from_zero(curve.estimate), color="black", label=ESTIMATE)
    chance = (0, curve.estimate[-1])
    lines += ax.plot((0, 1), chance, "--", color="black", lw=1, label="The same, in random order")
    marks = []
    if (curve.lower > 0).any():
        best = np.nanargmax(curve.lower)
        point = (budgets[best + 1], curve.lower[best])
        label = "Largest assured gain"
        marks = ax.plot(*point, "o", color=style.ORANGE, mec="black", clip_on=False, label=label)
    ax.set(xlim=(0, 1), xlabel="Share treated, from the top of the ranking")
    ax.set_ylabel("Gain per person over treating nobody")
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend(ax, [*lines, *bands[::-1], *marks])
    return ax


def _from_zero(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.ravel(values)])
