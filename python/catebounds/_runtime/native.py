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
    REJECTED_SETS,
    Arm,
    Table,
    basis,
    bounds,
    breakdown,
    instruction_set,
    leave_out,
    masses,
    predict,
    search_tree,
    smooth,
    smoother,
    sort_order,
    survival,
    usable_threads,
)
from catebounds._runtime.messages import CateboundsWarning, warn

__all__ = [
    "HAS_OPENMP",
    "INSTRUCTION_SETS",
    "KERNELS",
    "MAX_GAMMA",
    "MAX_MAGNITUDE",
    "MIN_BANDWIDTH",
    "Arm",
    "Table",
    "basis",
    "bounds",
    "breakdown",
    "instruction_set",
    "leave_out",
    "masses",
    "predict",
    "search_tree",
    "smooth",
    "smoother",
    "sort_order",
    "survival",
    "usable_threads",
]


if REJECTED_SETS:
    warn(
        f"This build gets {' and '.join(REJECTED_SETS)} wrong, which is a fault of its compiler. "
        f"It will use {INSTRUCTION_SETS[0]}, which is slower and was checked. Please report this, "
        "with the output of show_versions().",
        CateboundsWarning,
    )
