"""Measures the error of each person's upper bound against the sharp one, at Gamma = e.

Usage: python bench/accuracy_study.py [--seeds N] [--rows N] [--sharp-only] [--jobs N]
"""

import argparse
import warnings
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

import catebounds as cb
from designs import DENSE, SPARSE, STEPS
from studies import head, row

# The second row is the best that a choice among covariates could do on the first.
DESIGNS = {
    "Sparse": (SPARSE, "all"),
    "Sparse, told the one covariate that matters": (SPARSE, [0]),
    "Dense": (DENSE, "all"),
    "Steps": (STEPS, "all"),
}
MODELS = {
    "Defaults": partial(cb.IntervalCATE, balanced=True),
    '`outcome_model="auto"`': partial(cb.IntervalCATE, balanced=True, outcome_model="auto"),
    "`SharpCATE`": cb.SharpCATE,
}


def squared_error(name: str, estimator: str, rows: int, seed: int) -> float:
    design, modifiers = DESIGNS[name]
    random = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.ThinDataWarning)  # thin points are scored like the rest
        model = MODELS[estimator](modifiers).fit(**design.draw(rows, random))
        at = design.points(400, random)
        upper = model.bounds(at, gamma=np.e).upper
    return float(np.mean((upper - design.effect(at) - design.sharp_reach(at, np.e)) ** 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--rows", type=int, default=1600)
    parser.add_argument("--first-seed", type=int, default=0, help="tune on others than you report")
    parser.add_argument("--sharp-only", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    estimators = list(MODELS)[-1 if arguments.sharp_only else 0 :]
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    head("Design", *estimators)
    with Parallel(n_jobs=arguments.jobs) as parallel:
        for name in DESIGNS:
            cells = []
            for estimator in estimators:
                errors = parallel(
                    delayed(squared_error)(name, estimator, arguments.rows, seed)
                    for seed in tqdm(seeds, name, leave=False, disable=None)
                )
                error = np.std(errors, ddof=1) / np.sqrt(len(errors))
                cells.append(f"{np.mean(errors):.3f} ± {error:.3f} (worst {max(errors):.2f})")
            row(name, *cells)
