"""Measures the error of the balanced upper bound against the sharp one, at Gamma = e.

Usage: python bench/accuracy_study.py [--seeds N] [--rows N]
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

import catebounds as cb
from designs import DENSE, SPARSE, STEPS

# The second row is the best that a choice among covariates could do on the first.
DESIGNS = {
    "Sparse": (SPARSE, None),
    "Sparse, told the one covariate that matters": (SPARSE, [0]),
    "Dense": (DENSE, None),
    "Steps": (STEPS, None),
}


def squared_error(name: str, outcome_model: str | None, rows: int, seed: int) -> float:
    design, modifiers = DESIGNS[name]
    random = np.random.default_rng(seed)
    model = cb.IntervalCATE(modifiers, balanced=True, outcome_model=outcome_model)
    model.fit(**design.draw(rows, random))
    at = design.points(400, random)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cb.ThinDataWarning)  # thin points are scored like the rest
        upper = model.bounds(at, gamma=np.e).upper
    return float(np.mean((upper - design.effect(at) - design.sharp_reach(at, np.e)) ** 2))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--rows", type=int, default=1600)
    arguments = parser.parse_args()
    print('| Design | Defaults | `outcome_model="auto"` |\n|---|---|---|')
    with Parallel(n_jobs=-1) as parallel:
        for name in DESIGNS:
            cells = []
            for outcome_model in (None, "auto"):
                errors = parallel(
                    delayed(squared_error)(name, outcome_model, arguments.rows, seed)
                    for seed in tqdm(range(arguments.seeds), name, leave=False, disable=None)
                )
                error = np.std(errors, ddof=1) / np.sqrt(len(errors))
                cells.append(f"{np.mean(errors):.3f} ± {error:.3f}")
            print(f"| {name} | {' | '.join(cells)} |", flush=True)
