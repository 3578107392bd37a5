"""What is installed, for bug reports and methods sections."""

import platform

from catebounds._runtime import native

__version__ = "0.3.0"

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

    threads = f"{native.usable_threads(0)} (OpenMP)"
    lines = {
        "catebounds": __version__,
        "python": platform.python_version(),
        "platform": platform.platform(),
        "SIMD": f"{native.instruction_set()} (available: {', '.join(native.INSTRUCTION_SETS)})",
        "threads": threads if native.HAS_OPENMP else "1 (built without OpenMP)",
    }
    for name in _DEPENDENCIES.split():
        try:
            lines[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            lines[name] = "not installed"
    return lines
