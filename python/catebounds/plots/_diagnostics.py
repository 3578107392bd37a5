"""Plots for checking a fit: overlap and balance."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from catebounds._analyses.overlap import limits_reached
from catebounds._analyses.summary import balance_table
from catebounds._data.options import read_integer
from catebounds._estimators.base import Estimator
from catebounds._learners.fit import Fit
from catebounds._results.summary import IMBALANCE
from catebounds._runtime.types import ARM_NAMES, Bools, Floats
from catebounds.plots import _style as style

_EDGES = np.linspace(0, 1, 41)


def plot_overlap(model: Estimator[Any], *, ax: Axes | None = None) -> Axes:
    """Draw each arm's propensities, the treated above the axis and the controls below.

    With several arms, each has a row: the probability of that arm among its own rows above, and
    among all the others below. A dotted line marks each limit at which propensities are held.

    Parameters
    ----------
    model : IntervalCATE or SharpCATE
        A fitted estimator.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = model._fit()
    study, sides = fit.study, ((1, style.BLUE), (-1, style.ORANGE))
    if len(study.arms) > 2:
        ax = style.axes(ax, 3 * len(study.arms))
        for arm in range(len(study.arms)):
            shares = [_shares(fit, arm, (study.treatment == arm) == own) for own in (True, False)]
            for (sign, colour), values in zip(sides, shares, strict=True):
                heights = arm - 0.46 * sign * values / np.max(shares)
                ax.stairs(heights, _EDGES, baseline=arm, fill=True, color=colour)
        style.label_rows(ax, style.literals(study.arm_names))
        ax.set(xlim=(0, 1), xlabel="Propensity, P(that arm | covariates)")
        keys = zip(sides, ("Rows in that arm", "All other rows"), strict=True)
        patches = [Patch(color=colour, label=label) for (_, colour), label in keys]
        style.legend(ax, [*patches, *_mark_limits(fit, ax)])
        return ax
    ax, handles = style.axes(ax), []
    for arm, (sign, colour) in zip((1, 0), sides, strict=True):
        rows = study.treatment == arm
        count, heights = np.count_nonzero(study.weight_or_ones[rows]), sign * _shares(fit, 1, rows)
        label = f"{ARM_NAMES[arm].capitalize()} ({count:,} rows)"
        handles.append(ax.stairs(heights, _EDGES, fill=True, color=colour, label=label))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}%")
    ax.set(xlim=(0, 1), xlabel="Propensity, P(treated | covariates)", ylabel="Share of the arm")
    style.legend(ax, [*handles, *_mark_limits(fit, ax)])
    return ax


def _mark_limits(fit: Fit, ax: Axes) -> list[Any]:
    """Draw the limits that hold any propensity, and give the one key that counts their rows."""
    lines, limits = [], limits_reached(fit)
    look: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1, "clip_on": False}
    for limit in limits:
        if len(fit.study.arms) == 2:
            lines.append(ax.axvline(limit.value, **look))
        else:
            lines += ax.plot([limit.value] * 2, [limit.arm - 0.46, limit.arm + 0.46], **look)
    for line in lines[:1]:
        line.set_label(f"Limits, which hold {sum(limit.count_of_rows for limit in limits):,}")
    return lines[:1]


def _shares(fit: Fit, arm: int, rows: Bools) -> Floats:
    weight = fit.study.weight_or_ones[rows]
    counts = np.histogram(fit.propensity[rows, arm], _EDGES, weights=weight)[0]
    return np.asarray(100 * counts / weight.sum())


def plot_balance(model: Estimator[Any], *, top: int = 20, ax: Axes | None = None) -> Axes:
    """Draw each covariate's imbalance before and after weighting: a Love plot.

    Parameters
    ----------
    model : IntervalCATE or SharpCATE
        A fitted estimator.
    top : int
        The most rows to show. Those above 0.1 after weighting come first, and then the largest
        before it.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = model._fit()
    table, prefix = balance_table(fit)[0], "" if fit.study.schema.named else "x"
    before, after = np.abs(table["before"]), np.abs(table["after"])
    imbalance = np.where(after > IMBALANCE, after, 0)
    order = np.lexsort([-before, -imbalance])[: read_integer(top, "top", 1)]
    ax, y = style.axes(ax, len(order)), np.arange(len(order))
    before, after = before[order], after[order]
    ax.hlines(y, before, after, color="#CCCCCC", linewidth=1, zorder=1)
    handles = ax.plot(before, y, "o", color=style.ORANGE, mfc="white", label="Before weighting")
    handles += ax.plot(after, y, "o", color=style.BLUE, label="After weighting", clip_on=False)
    ax.axvline(IMBALANCE, color=style.GREY, linewidth=0.8, linestyle="--", zorder=0)
    ax.set_xlim(left=0)
    style.label_rows(ax, style.literals([prefix + table["covariate"][k] for k in order]))
    more = style.left_out(len(order), len(imbalance), "better balanced")
    ax.set_xlabel(f"Size of the standardised mean difference{more}")
    style.legend(ax, list(handles))
    return ax
