"""Opens pickles that name modules which have since moved.

A LazyBounds stored in format 1 holds its Dask graph, and so the fit's own records under their
first paths. Each such module is stood in for by one that hands out what `first_records` defines.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    f"catebounds.{name}"
    for name in (
        *("_scorer", "_input.settings", "_engine", "_engine.blueprint"),
        *("_fit", "_fit.fitted", "_fit.design", "_fit.outcome"),
    )
}


def _look_up(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return getattr(importlib.import_module("catebounds._storage.first_records"), name)


class _StandIns:
    """An import hook for the paths above, and no others."""

    def find_spec(self, name: str, *context: Any) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = _look_up


def install() -> None:
    """Let the old paths be imported."""
    sys.meta_path.append(_StandIns())
