"""Measures the defaults on public benchmarks, beside LightGBM and any results of public_peers.R.

FOLDER is what public_export.R wrote. Errors are in standard deviations of each study's outcome.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

import catebounds as cb
from studies import head, row

# A method gives each person's effect, and beside it the averages, an interval and the CPU seconds.
Method = Callable[[pd.DataFrame, pd.DataFrame, Path], pd.DataFrame]


def ours(x: pd.DataFrame, study: pd.DataFrame, _: Path) -> pd.DataFrame:
    start = time.process_time()
    model = cb.SharpCATE("all", n_threads=1).fit(x, treatment=study.z, outcome=study.y)
    average = model.average_bounds(gamma=1, level=0.95)
    found = {
        "effect": model.bounds(gamma=1).estimate,
        "all": average.estimate[0],
        "treated": model.average_bounds(gamma=1, target="treated").estimate[0],
        "lower": average.lower[0],
        "upper": average.upper[0],
    }
    return pd.DataFrame(found).assign(seconds=time.process_time() - start)


def lightgbm(x: pd.DataFrame, study: pd.DataFrame, _: Path) -> pd.DataFrame:
    """Give cross-fitted AIPW, and the difference between the arms' models over all folds."""
    from lightgbm import LGBMClassifier, LGBMRegressor

    start, settings = time.process_time(), {"n_jobs": 1, "verbose": -1}
    values, t, y = pd.get_dummies(x).to_numpy(float), study.z.to_numpy(), study.y.to_numpy()
    chance, means, effect = np.empty(len(t)), np.empty((2, len(t))), np.zeros(len(t))
    for fold in range(5):
        test = np.arange(len(t)) % 5 == fold
        model = LGBMClassifier(**settings).fit(values[~test], t[~test])
        chance[test] = model.predict_proba(values[test])[:, 1].clip(0.01, 0.99)
        for arm in (0, 1):
            own = ~test & (t == arm)
            predicted = LGBMRegressor(**settings).fit(values[own], y[own]).predict(values)
            means[arm, test] = predicted[test]
            effect += (2 * arm - 1) * predicted / 5
    errors = y - means
    scores = means[1] - means[0] + np.where(t, errors[1] / chance, -errors[0] / (1 - chance))
    reach = 1.96 * scores.std() / np.sqrt(len(t))
    found = {
        "effect": effect,
        "all": scores.mean(),
        "treated": np.sum(errors[0] * (t - chance) / (1 - chance)) / t.sum(),
        "lower": scores.mean() - reach,
        "upper": scores.mean() + reach,
    }
    return pd.DataFrame(found).assign(seconds=time.process_time() - start)


def stored(peer: str) -> Method:
    return lambda _x, _study, path: pd.read_csv(path.with_name(path.name.replace("study", peer)))


def measure(method: Method, x: pd.DataFrame, path: Path) -> list[float]:
    study = pd.read_csv(path)
    found, spread, average = method(x, study, path), study.y.std(), study.effect.mean()
    first = found.iloc[0]
    return [
        np.sqrt(np.mean((found.effect - study.effect) ** 2)) / spread,
        (first["all"] - average) / spread,
        (first.treated - study.effect[study.z == 1].mean()) / spread,
        first.lower <= average <= first.upper,
        first.seconds,
    ]


def report(name: str, method: str, found: list[list[float]]) -> None:
    people, everyone, treated, covered, seconds = np.array(found).T
    cells = [(people.mean(), people.max())]
    cells += [(np.sqrt(np.mean(each**2)), np.abs(each).max()) for each in (everyone, treated)]
    sizes = (f"{usual:.3f} ({worst:.3f})" for usual, worst in cells)
    row(name, len(found), method, *sizes, f"{covered.sum():.0f}", f"{seconds.mean():.1f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("benchmarks", nargs="*", default=["acic2016", "acic2017", "ihdp"])
    parser.add_argument("--peers", action="store_true", help="on the studies that they have run")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    methods: dict[str, Method] = {"catebounds": ours}
    if arguments.peers:
        methods |= {"BART": stored("bart"), "grf": stored("grf"), "LightGBM": lightgbm}
    errors = ["Each person", "Average", "Average for the treated"]
    head("Benchmark", "Studies", "Method", *errors, "Covered", "CPU seconds")
    for name in arguments.benchmarks:
        folder = arguments.folder / name
        x, paths = pd.read_csv(folder / "x.csv"), sorted(folder.glob("study_*.csv"))
        if arguments.peers:
            paths = [p for p in paths if p.with_name(p.name.replace("study", "bart")).exists()]
        for label, method in methods.items():
            report(name, label, [measure(method, x, path) for path in paths])
