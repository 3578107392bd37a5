"""The only module that imports the compiled extension, and what is installed beside it.

`_core.pyi` has the signatures. Inside the package, `threads=0` means the default number.
"""

import platform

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
    mean_model,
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
    "mean_model",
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
__version__ = "0.4.0"

_DEPENDENCIES = (
    "numpy scipy scikit-learn narwhals joblib threadpoolctl tqdm jinja2 "
    "matplotlib pandas polars pyarrow dask"
)


def show_versions() -> None:
    """Print the version, the SIMD path, the threads and the dependencies."""
    print("\n".join(f"{name:>13}: {value}" for name, value in versions().items()))


def versions() -> dict[str, str]:
    """Give what `show_versions` prints."""
    from importlib import metadata

    threads = f"{usable_threads(0)} (OpenMP)"
    lines = {
        "catebounds": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "SIMD": f"{instruction_set()} (available: {', '.join(INSTRUCTION_SETS)})",
        "threads": threads if HAS_OPENMP else "1 (built without OpenMP)",
    }
    for name in _DEPENDENCIES.split():
        try:
            lines[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            lines[name] = "not installed"
    return lines
