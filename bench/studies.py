"""Runs a simulation over seeds, and prints its figures as a table."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

import catebounds as cb


def read_arguments(
    description: str | None, designs: Iterable[str], runs: int
) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("designs", nargs="*", default=list(designs))
    parser.add_argument("--runs", type=int, default=runs)
    parser.add_argument("--first-seed", type=int, default=0, help="tune on others than you report")
    parser.add_argument("--jobs", type=int, default=-1)
    return parser.parse_args()


def _quietly(run: Callable[..., Any], *arguments: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.CateboundsWarning)
        return run(*arguments)


def repeat(run: Callable[..., Any], name: str, arguments: argparse.Namespace) -> list[np.ndarray]:
    """Call run(name, seed) for each seed, and stack each of the things that it gives."""
    if getattr(run, "__module__", None) == "__main__":
        # Workers must import the script by name, or they cannot find its cached functions.
        run = getattr(import_module(Path(sys.argv[0]).stem), run.__name__)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    tasks = (delayed(_quietly)(run, name, s) for s in tqdm(seeds, name, leave=False, disable=None))
    return [np.array(part) for part in zip(*Parallel(arguments.jobs)(tasks), strict=True)]


def ends(bounds: cb.Bounds) -> np.ndarray:
    return np.array([bounds.lower, bounds.upper])


def covers(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Say, for each run's (lower, upper), where it holds the whole population interval."""
    return (found[:, 0] <= truth[0]) & (truth[1] <= found[:, 1])


def width(found: np.ndarray) -> np.ndarray:
    """Give the median over runs, which one unbounded interval cannot swamp."""
    return np.median(found[:, 1] - found[:, 0], axis=0)


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def head(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
