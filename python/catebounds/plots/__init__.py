"""Plots. Each takes an optional Matplotlib Axes, draws on it and returns it."""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "Plots need Matplotlib. Install it, or the extra catebounds[plot]."
    ) from error

from catebounds.plots._bounds import plot_bounds
from catebounds.plots._contour import plot_benchmarks as _plot_benchmarks  # noqa: F401
from catebounds.plots._contour import plot_contour
from catebounds.plots._decisions import plot_policy, plot_targeting, plot_tree
from catebounds.plots._diagnostics import plot_balance, plot_overlap
from catebounds.plots._sensitivity import plot_breakdown, plot_calibration, plot_sensitivity

__all__ = [
    "plot_balance",
    "plot_bounds",
    "plot_breakdown",
    "plot_calibration",
    "plot_contour",
    "plot_overlap",
    "plot_policy",
    "plot_sensitivity",
    "plot_targeting",
    "plot_tree",
]
