"""Opens pickles that name modules which have since moved.

A stored model names its class. A stored Dask graph also names the fit's own records, and the
functions that query it. Each old module is stood in for by one that looks in its successor.
"""

import importlib
import sys
from functools import partial
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_FORMAT_1 = (
    *("_scorer", "_input.settings", "_engine", "_engine.blueprint"),
    *("_fit", "_fit.fitted", "_fit.design", "_fit.outcome"),
)
_MOVED = {
    **dict.fromkeys(_FORMAT_1, "_estimators.first_records"),
    "_storage.first_records": "_estimators.first_records",
    "_estimator": "_estimators.interval",
    "_sharp_estimator": "_estimators.sharp",
    "_functions": "_estimators.functions",
    "_queries": "_estimators.queries",
    "_policies": "_decisions.policies",
    "_policy_tree": "_decisions.tree",
    "_sharp.contrast": "_inference.contrast",
    "_sharp.nuisance": "_scores.model",
    "_sharp.scores": "_scores.arm",
    "_sharp.shapes": "_scores.shapes",
}
_SUCCESSORS = {f"catebounds.{old}": f"catebounds.{new}" for old, new in _MOVED.items()}


def _look_up(successor: str, name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(importlib.import_module(successor), name)


class _StandIns:
    """An import hook for the paths above, and no others."""

    def find_spec(self, name: str, *context: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _SUCCESSORS else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, _SUCCESSORS[module.__name__])


def install() -> None:
    """Let the old paths be imported."""
    sys.meta_path.append(_StandIns())
