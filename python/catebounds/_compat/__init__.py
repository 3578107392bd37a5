"""All that exists only to open what earlier releases stored, starting with their module paths.

A stored model names its class. A stored Dask graph also names the fit's own records, and the
functions that query it. Each old module is stood in for by one that looks in its successors.
"""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_ADAPTERS = "_compat.adapters"
# From each old module to those that now hold its names. The first that has a name gives it.
_MOVED: dict[str, tuple[str, ...]] = {
    # Packages, which Python imports on the way to a module.
    **dict.fromkeys(
        ("_decisions", "_heterogeneity", "_input", "_scores", "_sharp", "_storage"), ()
    ),
    # Format 1.
    **dict.fromkeys(
        (
            *("_scorer", "_input.settings", "_engine", "_engine.blueprint", "_fit", "_fit.fitted"),
            *("_fit.design", "_fit.outcome", "_storage.first_records", "_estimators.first_records"),
        ),
        (_ADAPTERS,),
    ),
    # Formats 1 and 2.
    "_estimator": ("_estimators.interval",),
    "_functions": ("_estimators.functions",),
    "_policies": ("_analyses.rules.policies", "_analyses.rules.tree"),
    "_policy_tree": ("_analyses.rules.tree",),
    "_queries": (_ADAPTERS,),
    "_sharp.contrast": (_ADAPTERS,),
    "_sharp.nuisance": (_ADAPTERS,),
    "_sharp.scores": ("_outcomes.scores",),
    "_sharp.shapes": (_ADAPTERS,),
    "_sharp_estimator": ("_estimators.sharp",),
    # Up to format 3.
    "_decisions.arms": (_ADAPTERS, "_data.decisions"),
    "_decisions.breakdown": (_ADAPTERS,),
    "_decisions.minimax": (_ADAPTERS, "_analyses.rules.minimax"),
    "_decisions.naming": ("_data.decisions",),
    "_decisions.policies": ("_analyses.rules.policies", "_analyses.rules.tree"),
    "_decisions.search": (_ADAPTERS, "_analyses.rules.search"),
    "_decisions.tree": ("_analyses.rules.tree",),
    "_estimators.queries": (_ADAPTERS,),
    "_exceptions": ("_runtime.messages",),
    "_heterogeneity.projection": ("_analyses.projection",),
    "_heterogeneity.result": ("_analyses.targeting.result",),
    "_heterogeneity.targeting": ("_analyses.targeting",),
    "_inference.contrast": (_ADAPTERS,),
    "_input.forms": ("_data.columns",),
    "_input.schema": ("_data.schema",),
    "_input.study": ("_data.study",),
    "_input.times": ("_outcomes.survival.follow_up",),
    "_kernel.arms": ("_kernel.effect",),
    "_kernel.fit": (_ADAPTERS, "_kernel.fitted"),
    "_kernel.settings": ("_kernel.fitted",),
    "_learners.hazards": ("_outcomes.survival.hazards",),
    "_learners.hazards_grid": ("_outcomes.survival.grid",),
    "_learners.outcome": ("_kernel.fitted",),
    "_results.curves": ("_results.bounds",),
    "_runtime.progress": ("_runtime.execution",),
    "_scores.arm": ("_outcomes.scores",),
    "_scores.censored": ("_outcomes.survival.scores",),
    "_scores.model": (_ADAPTERS,),
    "_scores.shapes": ("_outcomes.continuous",),
    "_sharp.fit": (_ADAPTERS,),
    "_sharp.modifiers": ("_data.study",),
    "_sharp.regression": ("_inference.regression",),
    "_versions": ("_runtime.native",),
    "datasets._designs": ("datasets._simulation",),
    "plots._targeting": ("plots._decisions",),
    "plots._tree": ("plots._decisions",),
}
_SUCCESSORS = {f"catebounds.{old}": new for old, new in _MOVED.items()}


def _look_up(successors: tuple[str, ...], name: str) -> Any:
    for successor in () if name.startswith("__") else successors:
        if hasattr(module := importlib.import_module(f"catebounds.{successor}"), name):
            return getattr(module, name)
    raise AttributeError(name)


class _StandIns:
    """An import hook for the paths above, and no others."""

    def find_spec(self, name: str, *context: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _SUCCESSORS else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, _SUCCESSORS[module.__name__])


def open_old_paths() -> None:
    """Let the old paths be imported."""
    sys.meta_path.append(_StandIns())
