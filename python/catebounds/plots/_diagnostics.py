"""Plots for judging a fit and choosing Gamma."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from catebounds._estimator import IntervalCATE
from catebounds._input.options import read_value
from catebounds._results.calibration import Calibration
from catebounds._results.thin import warn_if_thin
from catebounds._types import ARM_NAMES
from catebounds.plots import _style as style


def plot_overlap(model: IntervalCATE, *, ax: Axes | None = None) -> Axes:
    """Draw each arm's propensities, the treated above the axis and the controls below.

    Parameters
    ----------
    model : IntervalCATE
        A fitted estimator.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted = model._fit()
    ax = style.axes(ax)
    handles = []
    for arm, sign, colour in ((1, 1, style.BLUE), (0, -1, style.ORANGE)):
        rows = fitted.study.treatment == arm
        weight = fitted.study.weight_or_ones[rows]
        counts, edges = np.histogram(fitted.propensity[rows, 1], 40, (0, 1), weights=weight)
        label = f"{ARM_NAMES[arm].capitalize()} ({np.count_nonzero(weight):,} rows)"
        shares = sign * 100 * counts / weight.sum()
        handles.append(ax.stairs(shares, edges, fill=True, color=colour, label=label))
    ax.axhline(0, color="black", linewidth=0.8)
    ax.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}%")
    ax.set(xlim=(0, 1), xlabel="Propensity, P(treated | covariates)", ylabel="Share of the arm")
    style.legend(ax, handles)
    return ax


def plot_calibration(calibration: Calibration, *, ax: Axes | None = None) -> Axes:
    """Draw the spread of each covariate's Gamma over the rows, strongest at the top.

    Parameters
    ----------
    calibration : Calibration
        From `IntervalCATE.calibrate_gamma`.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    quantiles = calibration.quantile([0.5, 0.95, 1])
    order = np.argsort(quantiles[1], kind="stable")
    median, high, maximum = quantiles[:, order]
    y = np.arange(len(order))
    ax = style.axes(ax)
    ax.hlines(y, high, maximum, color=style.GREY, linewidth=1)
    bars = ax.hlines(y, 1, high, color=style.tint(style.BLUE, 0.5), lw=8, label="95% of rows")
    handles = [*ax.plot(median, y, "o", color="black", label="Median"), bars]
    handles += ax.plot(maximum, y, "|", color="black", label="Maximum")
    style.gamma_scale(ax, "x")
    ax.set_yticks(y, [style.literal(calibration.names[k]) for k in order])
    ax.set_xlabel("Γ that the covariate would amount to if it were hidden")
    ax.set_xlim(left=1)
    style.legend(ax, handles)
    return ax


def plot_breakdown(
    model: IntervalCATE,
    at: Any = None,
    *,
    value: float = 0,
    calibration: Calibration | bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the breakdown Gamma along a modifier, against the strength of observed covariates.

    Where the curve lies above a covariate's line, the finding survives a hidden confounder as
    strong as that covariate. Triangles at the top mark points that no Gamma overturns.

    Parameters
    ----------
    model : IntervalCATE
        A fitted estimator.
    at, value
        As in `IntervalCATE.breakdown_gamma`.
    calibration : Calibration or bool
        The four strongest covariates are drawn at their 95th percentiles. True computes
        ``model.calibrate_gamma()``, and False draws none.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit = model._fit()
    queries = fit.study.read_queries(at)
    along, series = style.along_one(fit.study.schema.describe(queries))
    gammas, local_n = fit.breakdown(queries, read_value(value), model._execution())
    warn_if_thin(gammas, local_n)
    ax = style.axes(ax)
    handles, thin = [], []
    for (name, rows), colour in zip(series, style.PALETTE, strict=False):
        x, never = along.places[along.codes[rows]], np.isinf(gammas[rows])
        line = "o" if along.is_categorical else "-"
        handles += ax.plot(x, gammas[rows], line, color=colour, lw=2, label=name or "Breakdown Γ")
        if never.any():
            top = np.full(never.sum(), 0.98)
            ax.plot(x[never], top, "^", color=colour, transform=ax.get_xaxis_transform())
        thin += style.mark_thin(ax, x, local_n[rows])
    if calibration is not False:
        table = model.calibrate_gamma() if calibration is True else calibration
        strengths = table.quantile(0.95)
        for k, dashes in zip(np.argsort(-strengths), ("-", "--", "-.", ":"), strict=False):
            label = f"{style.literal(table.names[k])} (95th percentile, {strengths[k]:.2f})"
            handles.append(ax.axhline(strengths[k], color=style.GREY, lw=1, ls=dashes, label=label))
    ax.set_yscale("log")
    ax.set_ylim(bottom=1, top=max(ax.get_ylim()[1] ** 1.1, 1.1))
    style.gamma_scale(ax, "y")
    along.label_axis(ax.xaxis)
    ax.set_ylabel(f"Smallest Γ at which the effect could be {value:g}")
    style.legend(ax, handles + thin[:1])
    return ax
