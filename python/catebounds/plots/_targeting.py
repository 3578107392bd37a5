"""The gain from treating each top share of a ranking."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from catebounds._heterogeneity.result import Targeting
from catebounds._types import Floats
from catebounds.plots import _style as style
from catebounds.plots._bounds import ESTIMATE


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
