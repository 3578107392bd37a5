"""Loads an installed build's extension without NumPy, and prints its usable instruction sets."""

from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec

spec = PathFinder.find_spec("_core", find_spec("catebounds").submodule_search_locations)
spec.loader.exec_module(core := module_from_spec(spec))
print(*core.INSTRUCTION_SETS)
