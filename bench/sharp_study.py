"""Measures the coverage and the width of SharpCATE's 95% confidence bounds, with the defaults."""

import numpy as np
from scipy.special import expit, softmax
from scipy.stats import norm

import catebounds as cb
import stress
from studies import covers, ends, head, read_arguments, repeat, row, width

GAMMAS = [1, 2]
AVERAGES = ["authors, binary", "authors, continuous", "mass at zero"]
CURVES = ["weak", "two", "rare", "steep", "boolean", "survey", "wavy"]
EXTENSIONS = ["three arms", "risk ratio", "odds ratio", "dropout", "small subgroups"]
AT = np.array([-1.5, 0, 1.5])


def average_run(name: str, seed: int) -> list[np.ndarray]:
    model = cb.SharpCATE(random_state=seed).fit(**stress.DESIGNS[name].draw(seed))
    return [ends(model.average_bounds(gamma=[2], level=level)) for level in (None, 0.95)]


def curve_run(name: str, seed: int) -> list[np.ndarray]:
    design = stress.DESIGNS[name]
    model = cb.SharpCATE(design.modifiers, random_state=seed).fit(**design.draw(seed))
    at = np.array(design.points, float)
    found = [model.confidence_bounds(at, gamma=GAMMAS, simultaneous=s) for s in (False, True)]
    return [*map(ends, found), np.array(len(model._fit().warnings) > 0)]


def three_chances(x: np.ndarray) -> np.ndarray:
    return softmax([0 * x[1], 0.5 * x[1], -0.5 * x[0] - 0.5], axis=0)


def risk(x: np.ndarray, arm: np.ndarray | int) -> np.ndarray:
    return expit(-1 + 0.5 * x[1] + arm * (0.3 * x[0] - 0.4))


def extension_run(name: str, seed: int) -> list[np.ndarray]:
    """Ask for a curve at AT, and for the average. The last design asks for subgroups."""
    random, n = np.random.default_rng(seed), 2000
    x, asked, roles = random.normal(size=(2, n)), {}, {}
    t = (random.random(n) < expit(0.5 * x[1])) * 1
    if name == "three arms":
        t = (random.random(n) > three_chances(x).cumsum(axis=0)).sum(axis=0)
        asked, roles = {"arm": 2}, {"control": 0}
    y = x[1] + t * (0.5 + 0.3 * x[0]) + random.normal(size=n)
    if "ratio" in name:
        y, asked = (
            random.random(n) < risk(x, t),
            {"scale": "odds_ratio" if "odds" in name else "ratio"},
        )
    if name == "dropout":
        y[random.random(n) > expit(1.2 + (1 - 2 * t) * 0.8 * x[1])] = np.nan
    if name == "small subgroups":
        x[0] = np.repeat([*AT, 3], [20, 40, 80, n - 140])
        y = x[1] + t * (0.5 + 0.3 * x[0]) + random.normal(size=n)
        model = cb.SharpCATE(random_state=seed).fit(x.T, treatment=t, outcome=y)
        return [ends(model.average_bounds(gamma=GAMMAS, level=0.95, by=0))[:, :3]]
    model = cb.SharpCATE([0], missing="model", random_state=seed)
    model.fit(x.T, treatment=t, outcome=y, **roles)
    curve = model.confidence_bounds(AT, gamma=GAMMAS, **asked)
    return [np.hstack([ends(curve), ends(model.average_bounds(gamma=GAMMAS, level=0.95, **asked))])]


def extension_truth(name: str) -> np.ndarray:
    truth = np.empty((2, len(AT) + 1, len(GAMMAS)))
    for k, value in enumerate([*AT, None]):
        x = np.random.default_rng(0).normal(size=(2, 500_000))
        x = np.hstack([x, -x])
        x[0] = x[0] if value is None else value
        treated = 2 if name == "three arms" else 1
        chances = three_chances(x) if treated == 2 else [expit(-0.5 * x[1]), expit(0.5 * x[1])]

        def bound(arm: int, tilt: float, x: np.ndarray = x, p: np.ndarray = chances) -> float:
            if "ratio" in name:
                mean = stress.DESIGNS["rare"].sharp_arm(p[arm], risk(x, arm), 1, tilt)
                return np.log(mean / (1 - mean) if "odds" in name else mean)
            shift = (tilt - 1 / tilt) * norm.pdf(norm.ppf(1 / (1 + tilt)))
            return np.mean(arm * (0.5 + 0.3 * x[0]) + (1 - p[arm]) * shift)

        for g, gamma in enumerate(GAMMAS):
            truth[:, k, g] = [bound(treated, s) - bound(0, 1 / s) for s in (1 / gamma, gamma)]
    return np.exp(truth) if "ratio" in name else truth[:, : 3 if "subgroups" in name else 4]


def shares(found: np.ndarray, truth: np.ndarray, g: int) -> list[str]:
    # A subgroup that lacks an arm gets NaN and a warning, which claims nothing.
    share = (covers(found, truth) | np.isnan(found[:, 0])).mean(axis=0)[:, g]
    return [f"{share.mean():.1%}", f"{share.min():.1%}"]


if __name__ == "__main__":
    arguments = read_arguments(__doc__, AVERAGES + CURVES + EXTENSIONS, 300)
    head("Design", "Sharp bounds at Gamma = 2", "Coverage", "Width over sharp", "Widest run")
    for name in (name for name in arguments.designs if name in AVERAGES):
        truth = stress.population_bounds(name, [2], sharp=True)
        point, confident = repeat(average_run, name, arguments)
        ratios = np.diff(point, axis=1) / np.diff(truth, axis=0)
        cells = [
            f"{covers(confident, truth).mean():.1%}",
            f"{ratios.mean():.3f}",
            f"{ratios.max():.2f}",
        ]
        row(name, "{:.3f}, {:.3f}".format(*truth.ravel()), *cells)
    head("Design", "Gamma", "Mean", "Worst point", "Band", "Widths", "Fits that warn")
    for name in (name for name in arguments.designs if name in CURVES):
        truth = stress.population_bounds(name, GAMMAS, sharp=True)
        pointwise, band, warned = repeat(curve_run, name, arguments)
        for g, gamma in enumerate(GAMMAS):
            whole, wide = covers(band, truth).all(axis=1).mean(axis=0)[g], width(pointwise)[:, g]
            cells = [
                f"{whole:.1%}",
                f"{wide.min():.3g} to {wide.max():.3g}",
                f"{warned.mean():.1%}",
            ]
            row(name, gamma, *shares(pointwise, truth, g), *cells)
    head("Design", "Gamma", "Mean", "Worst point")
    for name in (name for name in arguments.designs if name in EXTENSIONS):
        (found,), truth = repeat(extension_run, name, arguments), extension_truth(name)
        for g, gamma in enumerate(GAMMAS):
            row(name, gamma, *shares(found, truth, g))
