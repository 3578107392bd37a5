"""Bounds on conditional average treatment effects under hidden confounding.

Start with `SharpCATE`. `IntervalCATE` is the estimator of Kallus, Mao and Zhou (2019).
"""

import importlib
from typing import TYPE_CHECKING

from catebounds._compat import open_old_paths
from catebounds._results.bounds import Bounds, Curves, StandardErrors
from catebounds._runtime.execution import set_progress
from catebounds._runtime.messages import (
    CateboundsWarning,
    DataWarning,
    EmptyWindowWarning,
    MemoryLimitError,
    OverlapWarning,
    ThinDataWarning,
)
from catebounds._runtime.native import __version__, show_versions

if TYPE_CHECKING:
    from catebounds import datasets, plots
    from catebounds._analyses.benchmarks import benchmark
    from catebounds._analyses.projection import best_linear_projection
    from catebounds._analyses.rules.minimax import minimax_policy, worst_case_regret
    from catebounds._analyses.rules.policies import policy_gain
    from catebounds._analyses.rules.search import RewardTree, search_tree
    from catebounds._analyses.rules.tree import PolicyTree, policy_tree
    from catebounds._analyses.scorer import Scorer
    from catebounds._analyses.targeting import targeting
    from catebounds._analyses.targeting.result import Targeting
    from catebounds._analyses.trial import compare_with_trial
    from catebounds._estimators.functions import cate_bounds, outcome_bounds, select_bandwidth
    from catebounds._estimators.interval import IntervalCATE
    from catebounds._estimators.sharp import SharpCATE
    from catebounds._estimators.survival import SurvivalCATE
    from catebounds._outcomes.scores import Scores
    from catebounds._report.contents import report
    from catebounds._report.document import Report
    from catebounds._results.benchmarks import Benchmarks
    from catebounds._results.calibration import Calibration
    from catebounds._results.lazy import LazyBounds
    from catebounds._results.summary import Summary
    from catebounds._results.trial import TrialComparison

__all__ = [
    "Benchmarks",
    "Bounds",
    "Calibration",
    "CateboundsWarning",
    "Curves",
    "DataWarning",
    "EmptyWindowWarning",
    "IntervalCATE",
    "LazyBounds",
    "MemoryLimitError",
    "OverlapWarning",
    "PolicyTree",
    "Report",
    "RewardTree",
    "Scorer",
    "Scores",
    "SharpCATE",
    "StandardErrors",
    "Summary",
    "SurvivalCATE",
    "Targeting",
    "ThinDataWarning",
    "TrialComparison",
    "__version__",
    "benchmark",
    "best_linear_projection",
    "cate_bounds",
    "compare_with_trial",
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

open_old_paths()

# These load on first use, so that importing the package costs little more than importing NumPy.
_LAZY_MODULES = ("datasets", "plots")
_LAZY_NAMES = {
    "Benchmarks": "_results.benchmarks",
    "Calibration": "_results.calibration",
    "IntervalCATE": "_estimators.interval",
    "LazyBounds": "_results.lazy",
    "PolicyTree": "_analyses.rules.tree",
    "Report": "_report.document",
    "RewardTree": "_analyses.rules.search",
    "Scorer": "_analyses.scorer",
    "Scores": "_outcomes.scores",
    "SharpCATE": "_estimators.sharp",
    "Summary": "_results.summary",
    "SurvivalCATE": "_estimators.survival",
    "Targeting": "_analyses.targeting.result",
    "TrialComparison": "_results.trial",
    "benchmark": "_analyses.benchmarks",
    "best_linear_projection": "_analyses.projection",
    "cate_bounds": "_estimators.functions",
    "compare_with_trial": "_analyses.trial",
    "minimax_policy": "_analyses.rules.minimax",
    "outcome_bounds": "_estimators.functions",
    "policy_gain": "_analyses.rules.policies",
    "policy_tree": "_analyses.rules.tree",
    "report": "_report.contents",
    "search_tree": "_analyses.rules.search",
    "select_bandwidth": "_estimators.functions",
    "targeting": "_analyses.targeting",
    "worst_case_regret": "_analyses.rules.minimax",
}


def __getattr__(name: str) -> object:
    if name in _LAZY_MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name in _LAZY_NAMES:
        return getattr(importlib.import_module(f"{__name__}.{_LAZY_NAMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
