"""Measures how often nominal 95% confidence bounds cover the whole population interval.

Usage: python bench/coverage_study.py [--runs N] [DESIGN ...]
"""

import argparse

import numpy as np
from joblib import Parallel, delayed
from tqdm import tqdm

import catebounds as cb
from catebounds.datasets import make_main
from designs import NormalDesign, wave

ROWS, GAMMA = 2000, np.e
AT = np.linspace(-1.5, 1.5, 13)[:, None]
NORMAL = NormalDesign(1, wave)

# The name, and for the normal design the cluster size and whether the bounds are balanced.
DESIGNS = {"main": None, "estimated": (1, False), "balanced": (1, True), "clustered": (20, False)}


def fit_with_truth(name: str, seed: int) -> tuple[cb.IntervalCATE, np.ndarray, np.ndarray]:
    if DESIGNS[name] is None:
        data = make_main(ROWS, random_state=seed)
        rows = {"treatment": data.treatment, "outcome": data.outcome, "propensity": data.propensity}
        truth = data.population_bounds(AT, gamma=GAMMA)
        return cb.IntervalCATE(random_state=seed).fit(data.X, **rows), truth.lower, truth.upper
    cluster_size, balanced = DESIGNS[name]
    model = cb.IntervalCATE(balanced=balanced, random_state=seed)
    model.fit(**NORMAL.draw(ROWS, np.random.default_rng(seed), cluster_size))
    reach = (NORMAL.sharp_reach if balanced else NORMAL.paper_reach)(AT, GAMMA)
    return model, wave(AT) - reach, wave(AT) + reach


def one_run(name: str, seed: int) -> list[float]:
    model, lower, upper = fit_with_truth(name, seed)
    figures = [np.mean(upper - lower)]
    for simultaneous, over_points in ((False, np.mean), (True, np.all)):
        bounds = model.confidence_bounds(AT, gamma=GAMMA, simultaneous=simultaneous)
        figures.append(over_points((bounds.lower <= lower) & (upper <= bounds.upper)))
        figures.append(np.mean(bounds.upper - bounds.lower))
    return figures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--runs", type=int, default=300)
    arguments = parser.parse_args()
    print("| Design | Population width | Pointwise | Its width | Simultaneous | Its width |")
    print("|---" * 6 + "|")
    for name in arguments.designs:
        seeds = tqdm(range(arguments.runs), name, leave=False, disable=None)
        runs = Parallel(n_jobs=-1)(delayed(one_run)(name, seed) for seed in seeds)
        means = np.mean(runs, axis=0)
        print(
            "| {} | {:.2f} | {:.1%} | {:.2f} | {:.1%} | {:.2f} |".format(name, *means), flush=True
        )
