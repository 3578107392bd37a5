"""Bounds on conditional average treatment effects under hidden confounding.

Start with `SharpCATE`. `IntervalCATE` is the estimator of Kallus, Mao and Zhou (2019).
"""

import importlib
from typing import TYPE_CHECKING

from catebounds._decisions.minimax import minimax_policy, worst_case_regret
from catebounds._decisions.search import RewardTree, search_tree
from catebounds._estimators.functions import cate_bounds, outcome_bounds, select_bandwidth
from catebounds._exceptions import (
    CateboundsWarning,
    DataWarning,
    EmptyWindowWarning,
    MemoryLimitError,
    OverlapWarning,
    ThinDataWarning,
)
from catebounds._results.bounds import Bounds
from catebounds._runtime.progress import set_progress
from catebounds._storage import moved as _moved
from catebounds._versions import __version__, show_versions

if TYPE_CHECKING:
    from catebounds import datasets, plots
    from catebounds._decisions.policies import policy_gain, policy_tree
    from catebounds._decisions.tree import PolicyTree
    from catebounds._estimators.interval import IntervalCATE
    from catebounds._estimators.sharp import SharpCATE
    from catebounds._estimators.survival import SurvivalCATE
    from catebounds._heterogeneity.projection import best_linear_projection
    from catebounds._heterogeneity.result import Targeting
    from catebounds._heterogeneity.targeting import targeting
    from catebounds._report.contents import report
    from catebounds._report.document import Report
    from catebounds._results.calibration import Calibration
    from catebounds._results.lazy import LazyBounds
    from catebounds._results.summary import Summary

__all__ = [
    "Bounds",
    "Calibration",
    "CateboundsWarning",
    "DataWarning",
    "EmptyWindowWarning",
    "IntervalCATE",
    "LazyBounds",
    "MemoryLimitError",
    "OverlapWarning",
    "PolicyTree",
    "Report",
    "RewardTree",
    "SharpCATE",
    "Summary",
    "SurvivalCATE",
    "Targeting",
    "ThinDataWarning",
    "__version__",
    "best_linear_projection",
    "cate_bounds",
    "datasets",
    "minimax_policy",
    "outcome_bounds",
    "plots",
    "policy_gain",
    "policy_tree",
    "report",
    "search_tree",
    "select_bandwidth",
    "set_progress",
    "show_versions",
    "targeting",
    "worst_case_regret",
]

_moved.install()

# These load on first use, so that importing the package costs little more than importing NumPy.
_LAZY_MODULES = ("datasets", "plots")
_LAZY_NAMES = {
    "SurvivalCATE": "_estimators.survival",
    "Targeting": "_heterogeneity.result",
    "best_linear_projection": "_heterogeneity.projection",
    "targeting": "_heterogeneity.targeting",
    "Calibration": "_results.calibration",
    "IntervalCATE": "_estimators.interval",
    "LazyBounds": "_results.lazy",
    "SharpCATE": "_estimators.sharp",
    "PolicyTree": "_decisions.tree",
    "Report": "_report.document",
    "Summary": "_results.summary",
    "policy_gain": "_decisions.policies",
    "policy_tree": "_decisions.policies",
    "report": "_report.contents",
}


def __getattr__(name: str) -> object:
    if name in _LAZY_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _LAZY_NAMES:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY_NAMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
