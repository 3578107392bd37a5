"""Where a finding survives, over Gamma and the outcome share."""

import textwrap
from typing import Any

import numpy as np
from matplotlib import patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import Bbox
from scipy.interpolate import RegularGridInterpolator

from catebounds._analyses.surface import sensitivity_surface
from catebounds._data import options
from catebounds._inference.effects import fit_of
from catebounds._inference.estimands import Contrast
from catebounds._results import digits
from catebounds._results.benchmarks import Benchmarks, Surface
from catebounds._runtime.types import Floats
from catebounds.plots import _style as style

_NAMED = 6  # covariates, of those with the widest bounds. More names would crowd each other.
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]
_LEVELS = 7
# Where a name may go beside its point, in points, from the most natural place on.
_OFFSETS = [(x * r, y * r) for r in (1, 2.2, 3.6) for x, y in ((6, 5), (6, -5), (-6, 5), (-6, -5))]


def plot_contour(
    model: Any,
    *,
    benchmarks: Benchmarks | None = None,
    level: float | None = 0.95,
    arm: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw where the average effect's sign survives, over both of a confounder's links.

    Contours show the bound that is nearer zero, and the heavy line is where it gets there. The
    axes are log Gamma and the square root of the share, along which the bounds move evenly.

    Parameters
    ----------
    model : SharpCATE
        A fitted estimator. If it assumes an outcome share, a line marks that.
    benchmarks : Benchmarks, optional
        From `catebounds.benchmark`, to mark. The six with the widest bounds are named.
    level : float or None
        The confidence level. None allows for confounding only.
    arm : optional
        The label of the arm that is compared with the control. Three or more arms need it.
    ax : matplotlib.axes.Axes, optional
        By default, the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    fit, level = fit_of(model), options.read_optional_level(level)
    contrast, landmarks = Contrast.of(fit, arm, "difference", fit.target), (np.ones(0), np.ones(0))
    if benchmarks is not None:
        if not isinstance(benchmarks, Benchmarks):
            raise TypeError(
                "benchmarks must be what catebounds.benchmark returns, not "
                f"{type(benchmarks).__name__}."
            )
        landmarks = (benchmarks.gamma, benchmarks.outcome_share)
    surface = sensitivity_surface(fit, contrast, level, landmarks, model._execution())
    if benchmarks is not None and not np.isclose(benchmarks.estimate, surface.estimate, 1e-6, 0):
        raise ValueError(
            f"benchmarks are for an estimate of {benchmarks.estimate:.4g}, but this one is "
            f"{surface.estimate:.4g}. Pass those of the same model and arm."
        )
    return _draw(ax, surface, benchmarks, fit.outcome_share)


def plot_benchmarks(benchmarks: Benchmarks, *, ax: Axes | None = None) -> Axes:
    """Draw the contours that benchmarks hold, with their points."""
    return _draw(ax, benchmarks._surface, benchmarks, 1)


def _draw(ax: Axes | None, surface: Surface, benchmarks: Benchmarks | None, assumed: float) -> Axes:
    ax, is_positive = style.axes(ax), surface.estimate >= 0
    nearer, sign = (surface.lower, 1) if is_positive else (surface.upper, -1)
    if np.isnan(nearer).any():
        raise ValueError(
            "There are too few clusters for confidence bounds, and so no contours. Pass level=None."
        )
    ax.set_yscale(
        "function", functions=(lambda y: np.sign(y) * np.abs(y) ** 0.5, lambda y: y * abs(y))
    )
    ax.set(xlim=surface.gammas[[0, -1]], ylim=surface.shares[[0, -1]])
    style.log_scale(ax, "x")
    _mark_shares(ax, surface.shares[-1])
    grid = _refined(surface, nearer)
    handles: list[Any] = []
    margin, word = sign * grid[2], "positive" if is_positive else "negative"
    if margin.max() > 0:
        shade = style.tint(style.BLUE, 0.18)
        ax.contourf(*grid[:2], margin, [0, 2 * margin.max()], colors=[shade])
        handles.append(Patch(color=shade, label=f"Still {word}"))
    if margin.min() < 0 < margin.max():
        ax.contour(*grid, [0], colors=style.BLUE, linewidths=2.2)
        handles.append(Line2D([], [], color=style.BLUE, lw=2.2, label="Could be zero"))
    levels = [
        v
        for v in ticker.MaxNLocator(_LEVELS).tick_values(nearer.min(), nearer.max())
        if abs(v) > 1e-9 * np.ptp(nearer) and nearer.min() < v < nearer.max()
    ]
    lines = (
        ax.contour(*grid, levels, colors=style.GREY, linewidths=0.7, linestyles="-")
        if levels
        else None
    )
    end = "Lower" if is_positive else "Upper"
    kind = "bound" if surface.level is None else f"{digits.percent(surface.level)} confidence bound"
    handles.append(Line2D([], [], color=style.GREY, lw=0.7, label=f"{end} {kind}"))
    if assumed < 1:
        label = f"Assumed share ({digits.percent(assumed)})"
        handles.append(ax.axhline(assumed, color="black", lw=0.9, ls=":", label=label))
    ax.set_xlabel("Γ, the hidden confounder's link with the treatment")
    style.name_axis(ax, "y", "Share of the outcome's remaining variance")
    verdict = "" if margin.max() > 0 else ", and could be zero even then"
    title = f"{surface.label}: {surface.estimate:.3g} if nothing is hidden{verdict}"
    ax.set_title(textwrap.fill(style.literal(title, 160), 70), fontsize="medium", loc="left")
    names = [] if benchmarks is None else _mark_benchmarks(ax, benchmarks, handles)
    style.legend(ax, handles)
    figure: Any = ax.figure
    figure.figure.draw_without_rendering()  # settles the layout, so that labels can keep apart
    taken = _place_names(ax, names)
    if lines is not None:
        _label_contours(ax, lines, taken)
    return ax


def _refined(surface: Surface, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Interpolate along the plot's own axes, since Matplotlib would do so along the raw numbers."""
    roots, logs = np.sqrt(surface.shares), np.log(surface.gammas)
    y, x = (np.linspace(each[0], each[-1], 6 * len(each)) for each in (roots, logs))
    fine = RegularGridInterpolator((roots, logs), values)(tuple(np.meshgrid(y, x, indexing="ij")))
    return np.exp(x), y**2, fine


def _mark_shares(ax: Axes, top: float) -> None:
    ticks = np.array([0, 0.1, 0.5, 1, 2, 5, 10, 20, 30, 50, 75, 100]) / 100
    kept = [0.0]
    for tick in ticks[ticks <= top].tolist():
        if tick**0.5 - kept[-1] ** 0.5 > 0.07 * top**0.5:
            kept.append(tick)
    ax.set_yticks(kept, [digits.percent(round(tick, 6)) for tick in kept])


def _mark_benchmarks(
    ax: Axes, benchmarks: Benchmarks, handles: list[Any]
) -> list[tuple[str, tuple[float, float]]]:
    """Draw the points, with a line through each covariate's multiples. Give the names to place."""
    look: dict[str, Any] = {"color": style.ORANGE, "clip_on": False, "zorder": 4}
    labels, widths = (
        np.array(style.literals(benchmarks._labels(), 24)),
        benchmarks.upper - benchmarks.lower,
    )
    points, names = np.column_stack([benchmarks.gamma, benchmarks.outcome_share]), []
    strongest = list(dict.fromkeys(labels[np.argsort(-widths, kind="stable")]))[:_NAMED]
    for label in strongest:
        rows = np.flatnonzero(labels == label)
        rows = rows[np.argsort(benchmarks.times[rows])]
        ax.plot(*points[rows].T, lw=0.8, **look)
        times = benchmarks.times[rows[-1]]
        names.append(
            (
                label if times == 1 else f"{times:g} \N{MULTIPLICATION SIGN} {label}",
                tuple(points[rows[-1]]),
            )
        )
    is_named, multiples = np.isin(labels, strongest), np.unique(benchmarks.times)
    ax.plot(*points[~is_named].T, "o", ms=3, alpha=0.6, mew=0, **look)
    label = "Measured covariates"
    if multiples.tolist() != [1]:
        label = f"Covariates, times {', '.join(digits.labels(multiples))}"
    handles += ax.plot(*points[is_named].T, "D", ms=5, mec="black", mew=0.6, label=label, **look)
    return names


def _place_names(ax: Axes, names: list[tuple[str, tuple[float, float]]]) -> list[Bbox]:
    """Put each name in the first place that is free and within the axes. Give the room taken."""
    taken = [Bbox([at - 4, at + 4]) for at in (ax.transData.transform(xy) for _, xy in names)]
    for name, xy in names:
        text = ax.annotate(name, xy, (0, 0), textcoords="offset points", fontsize="small", zorder=5)
        text.set(path_effects=_HALO, in_layout=False)

        def clashes(offset: tuple[float, float], text: Any = text) -> int:
            sides = {
                "ha": "left" if offset[0] > 0 else "right",
                "va": "bottom" if offset[1] > 0 else "top",
            }
            text.set(position=offset, **sides)
            box = text.get_window_extent()
            is_inside = all(ax.bbox.contains(*corner) for corner in box.get_points())
            return int(box.count_overlaps(taken)) + (0 if is_inside else len(taken))

        clashes(best := min(_OFFSETS, key=clashes))
        taken.append(text.get_window_extent())
        if abs(best[0]) > _OFFSETS[0][0]:
            ax.annotate(
                "",
                xy,
                best,
                textcoords="offset points",
                arrowprops={"arrowstyle": "-", "lw": 0.5, "shrinkA": 0},
            )
    return taken


def _label_contours(ax: Axes, lines: Any, taken: list[Bbox]) -> None:
    """Write each contour's value near its middle, clear of the names and of the other values."""
    for level, line in zip(lines.levels, lines.get_paths(), strict=True):
        path = line.vertices
        for k in sorted(range(len(path)), key=lambda k: abs(k - 0.5 * len(path))):
            box = Bbox(ax.transData.transform(path[k]) + np.array([[-16, -8], [16, 8]]))
            if not box.count_overlaps(taken) and all(
                ax.bbox.contains(*c) for c in box.get_points()
            ):
                look: dict[str, Any] = {
                    "ha": "center",
                    "va": "center",
                    "fontsize": "x-small",
                    "color": "#555555",
                }
                ax.text(
                    path[k][0],
                    path[k][1],
                    f"{level:.6g}",
                    path_effects=_HALO,
                    in_layout=False,
                    **look,
                )
                taken.append(box)
                break
