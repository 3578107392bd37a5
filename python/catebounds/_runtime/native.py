"""The only module that imports the compiled extension. `_core.pyi` has the signatures.

Everywhere below the input layer, `threads=0` means the default number.
"""

from catebounds._core import (
    HAS_OPENMP,
    INSTRUCTION_SETS,
    KERNELS,
    MAX_GAMMA,
    MAX_MAGNITUDE,
    MIN_BANDWIDTH,
    Arm,
    bounds,
    breakdown,
    instruction_set,
    leave_out,
    masses,
    search_tree,
    smooth,
    sort_order,
    usable_threads,
)

__all__ = [
    "HAS_OPENMP",
    "INSTRUCTION_SETS",
    "KERNELS",
    "MAX_GAMMA",
    "MAX_MAGNITUDE",
    "MIN_BANDWIDTH",
    "Arm",
    "bounds",
    "breakdown",
    "instruction_set",
    "leave_out",
    "masses",
    "search_tree",
    "smooth",
    "sort_order",
    "usable_threads",
]
