"""Plots for choosing Gamma, and for seeing where a finding breaks down."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from catebounds._data.options import SCALES, read_choice, read_gamma, read_integer, read_value
from catebounds._data.target import EVERYONE
from catebounds._results import digits
from catebounds._results.bounds import Bounds
from catebounds._results.calibration import STRENGTH, Calibration
from catebounds._results.flags import THIN, THIN_FOR_BREAKDOWN
from catebounds._runtime.messages import CateboundsWarning
from catebounds._runtime.native import MAX_GAMMA
from catebounds.plots import _bounds
from catebounds.plots import _points as points
from catebounds.plots import _style as style

_DASHES = ("-", "--", "-.", ":")


class _NoEffect(int):
    """The default of `value`: it reads 0, as for a difference, and follows the scale."""


_NO_EFFECT = _NoEffect()


def plot_calibration(calibration: Calibration, *, top: int = 15, ax: Axes | None = None) -> Axes:
    """Draw the spread of each covariate's Gamma over the rows, strongest at the top.

    Parameters
    ----------
    calibration : Calibration
        From `calibrate_gamma`.
    top : int
        The most covariates to show.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    quantiles = calibration.quantile([0.5, STRENGTH, 1])
    order = np.argsort(-quantiles[1], kind="stable")[: read_integer(top, "top", 1)]
    median, high, maximum = np.minimum(quantiles[:, order], MAX_GAMMA)
    ax, y = style.axes(ax, len(order)), np.arange(len(order))
    ax.hlines(y, high, maximum, color=style.GREY, linewidth=1)
    shade = style.tint(style.BLUE, 0.5)
    bars = ax.barh(y, high - 1, height=0.55, left=1, color=shade, label=f"{STRENGTH:.0%} of rows")
    handles = [*ax.plot(median, y, "o", color="black", ms=5, label="Median"), bars]
    handles += ax.plot(maximum, y, "|", color="black", label="Maximum")
    if (noise := calibration._noise_levels()) is not None:
        look: dict[str, Any] = {"color": style.ORANGE, "ms": 14, "mew": 2, "label": "Pure noise"}
        handles += ax.plot(noise[order], y, "|", **look)
    # One extreme row must not squeeze all the bars into a corner.
    ax.set_xlim(1, max(min(maximum.max(), high.max() ** 3), 1.05) ** 1.05)
    style.log_scale(ax, "x")
    style.label_rows(ax, style.literals(np.array(calibration._labels())[order].tolist()))
    more = style.left_out(len(order), len(calibration), "weaker")
    ax.set_xlabel(f"Γ that the covariate would amount to if it were hidden{more}")
    style.legend(ax, handles)
    return ax


def strongest_covariates(model: Any, calibration: Calibration | bool) -> list[tuple[str, float]]:
    """Give the strongest covariates and their 95th percentiles."""
    if calibration is False:
        return []
    table = model.calibrate_gamma() if calibration is True else calibration
    strengths = np.minimum(table._strengths(), MAX_GAMMA)
    order = np.argsort(-strengths, kind="stable")[: len(_DASHES)]
    names = style.literals(np.array(table._labels())[order].tolist(), 18)
    return list(zip(names, strengths[order].tolist(), strict=True))


def _mark_benchmarks(
    ax: Axes, benchmarks: Sequence[tuple[str, float]], which: str, share: float
) -> list[Any]:
    line = ax.axvline if which == "x" else ax.axhline
    # Under an outcome share, a covariate may be stronger on the link that this axis leaves out.
    words = "As strong as {}" if share == 1 else "Γ of {}, whose share may be larger"
    return [
        line(gamma, color=style.GREY, lw=1, ls=dashes, label=_beside(words.format(name), gamma))
        for (name, gamma), dashes in zip(benchmarks, _DASHES, strict=False)
    ]


def _beside(label: str, gamma: float) -> str:
    return f"{label} ({digits.for_gammas(gamma)(gamma)})"


def _question(model: Any, scale: Any, value: Any) -> tuple[dict[str, Any], float]:
    """Give the arguments that ask a model for a scale, and the value to rule out on it."""
    if not hasattr(model, "average_bounds"):
        raise TypeError(
            f"model must be an IntervalCATE or a SharpCATE, not {type(model).__name__}. A "
            "SurvivalCATE gives one from survival, risk or restricted_mean."
        )
    asked = {} if read_choice(scale, "scale", SCALES) == "difference" else {"scale": scale}
    if asked and not getattr(model, "_has_scores", False):
        raise ValueError(f"scale is {scale!r}, but IntervalCATE gives differences. Use SharpCATE.")
    if (value is None or isinstance(value, _NoEffect)) and (value := SCALES[scale]) is None:
        raise ValueError("scale='mean' has no value that means no effect. Pass value=.")
    return asked, read_value(value)


def plot_breakdown(
    model: Any,
    at: Any = None,
    *,
    value: float | None = _NO_EFFECT,
    calibration: Calibration | bool = True,
    ax: Axes | None = None,
    level: float | None = None,
    arm: Any = None,
    scale: str = "difference",
) -> Axes:
    """Draw the breakdown Gamma along a modifier, against the strength of observed covariates.

    Beyond a covariate's line, the finding survives a hidden confounder as strong as that
    covariate. Triangles mark points that lie off the scale, or that no Gamma overturns.

    Parameters
    ----------
    model : IntervalCATE or SharpCATE
        A fitted estimator.
    at, level, arm, scale
        As in its `breakdown_gamma`.
    value : float
        The effect to rule out. By default no effect, which for a ratio is 1.
    calibration : Calibration or bool
        The four strongest covariates are drawn at their 95th percentiles. True computes
        ``model.calibrate_gamma()``, and False draws none.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    asked, value = _question(model, scale, value)
    asked |= {} if arm is None else {"arm": arm}
    gammas = model.breakdown_gamma(at, value=value, level=level, **asked)
    with warnings.catch_warnings():  # these bounds only label the points, and are not drawn
        warnings.simplefilter("ignore", CateboundsWarning)
        found = model.bounds(at, gamma=1, **asked)
    benchmarks = strongest_covariates(model, calibration)
    along, series = points.along_one(found.at, found.orders)
    rows = 2 + len(along.values) * (1 + len(series)) / 2 if along.runs_down else None
    ax, (which, order) = style.axes(ax, rows), ("x", -1) if along.runs_down else ("y", 1)
    strongest = max([1.1, *(gamma for _, gamma in benchmarks)])
    least = THIN if level else THIN_FOR_BREAKDOWN
    top = style.span(gammas, found.local_n >= least, strongest, is_log=True)[1] ** 1.05
    handles, thin = [], []
    for k, (name, shown) in enumerate(series):
        x, y, colour = along.places[along.codes[shown]], gammas[shown], style.PALETTE[k]
        if along.is_categorical:
            x = x + points.dodge(k, series)[0]
        line: dict[str, Any] = {"color": colour, "lw": 2, "label": name or "Breakdown Γ"}
        handles += ax.plot(*(x, y)[::order], "o" if along.is_categorical else "-", **line)
        if (off := y > top).any():
            mark = ">" if along.runs_down else "^"
            ax.plot(*(x[off], np.full(off.sum(), top))[::order], mark, color=colour, clip_on=False)
        if not along.is_categorical:
            thin += points.mark_thin(ax, x, found.local_n[shown], least)
        elif (few := found.local_n[shown] < least).any():
            crosses = (x[few], np.clip(np.nan_to_num(y[few]), 1, top))[::order]
            thin += points.flag(ax, crosses, "x", style.thin_label(least))
    handles += _mark_benchmarks(ax, benchmarks, which, found.outcome_share)
    getattr(ax, f"set_{which}lim")(top**-0.02, top)
    style.log_scale(ax, which)
    along.label_axis(ax, "y" if along.runs_down else "x")
    confidence = "" if level is None else f"at {100 * level:g}% confidence"
    what = "effect" if found.label == EVERYONE.effect else found.label[0].lower() + found.label[1:]
    what += "," if "," in what else ""
    name = f"Smallest Γ at which the {what} could be {digits.label(value)}"
    style.name_axis(ax, which, name, confidence)
    style.legend(ax, handles + thin[:1], found.outcome_share)
    return ax


def plot_sensitivity(
    model: Any,
    *,
    gamma: ArrayLike | None = None,
    level: float = 0.95,
    calibration: Calibration | bool = True,
    ax: Axes | None = None,
    scale: str = "difference",
    value: float | None = None,
    **comparison: Any,
) -> Axes:
    """Draw the average effect's bounds and confidence limits against Gamma.

    The breakdown Gammas and the strongest observed covariates are marked.

    Parameters
    ----------
    model : IntervalCATE or SharpCATE
        A fitted estimator.
    gamma : float or sequence of float, optional
        The axis runs from 1 to the largest. By default it passes the breakdown and the benchmarks.
    level : float
        The confidence level.
    calibration, ax
        As in `plot_breakdown`.
    scale, value
        As in `plot_breakdown`. The scale "mean" needs a value.
    **comparison
        `target`, or SharpCATE's `arm`, as in `average_breakdown_gamma`.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if comparison.get("by") is not None:
        raise TypeError("This plot shows one average. Use average_bounds(by=...).plot().")
    asked, value = _question(model, scale, value)
    asked, levels = asked | comparison, (None, level)
    breaks = [model.average_breakdown_gamma(value=value, level=each, **asked) for each in levels]
    benchmarks = strongest_covariates(model, calibration)
    landmarks = [1.5, breaks[0], *(g for _, g in benchmarks)]
    grid = gamma_grid(landmarks) if gamma is None else gamma_grid(read_gamma(gamma)[0], beyond=1)
    bounds = [model.average_bounds(gamma=grid, level=each, **asked) for each in levels]
    return draw_sensitivity(ax, bounds, breaks, benchmarks, value)


def gamma_grid(landmarks: Sequence[float], beyond: float = 1.1) -> list[float]:
    """Give Gammas from 1 to the last finite landmark, or a little past it."""
    last = max([1.01, *(gamma for gamma in landmarks if np.isfinite(gamma))])
    grid: list[float] = np.geomspace(1, min(last**beyond, MAX_GAMMA), 16).tolist()
    return grid


def draw_sensitivity(
    ax: Axes | None,
    bounds: Sequence[Bounds],
    breaks: Sequence[float],
    benchmarks: Sequence[tuple[str, float]],
    value: float,
) -> Axes:
    """Draw bounds and breakdown Gammas, each first without and then with a confidence level."""
    (point, confident), ax = bounds, style.axes(ax)
    has_limits, last = not np.isnan(confident.lower).all(), float(np.max(point.gamma))
    limits = _bounds.effect_axis(ax, confident if has_limits else point, "y", value=value)
    style.name_axis(ax, "y", point.label)
    ax.set_xlim(1, last)
    percent = f"{100 * (confident.level or 0):g}%"
    outer = _bounds.against_gamma(ax, confident, limits, f"{percent} confidence bounds", 0.15)
    inner = _bounds.against_gamma(ax, point, limits, "Bounds", 0.45)
    handles = inner + outer if has_limits else inner
    _bounds.mark_no_effect(ax, point, "y", value)
    for gamma, face, name in zip(breaks, ("black", "white"), ("", f" at {percent}"), strict=True):
        if gamma <= last:
            look: dict[str, Any] = {"color": "black", "mfc": face, "clip_on": False, "zorder": 3}
            label = _beside(f"Breakdown{name}", gamma)
            handles += ax.plot(gamma, value, "o", label=label, **look)
    handles += _mark_benchmarks(
        ax, [b for b in benchmarks if b[1] <= last], "x", point.outcome_share
    )
    style.legend(ax, handles, point.outcome_share)
    return ax
