"""Measures how near SharpCATE's bounds are to sharp, for outcomes of awkward shapes."""

from functools import cache

import numpy as np
from scipy.special import expit, ndtr, ndtri, pdtr
from scipy.stats import qmc

import catebounds as cb
from studies import covers, ends, head, read_arguments, repeat, row

GAMMA = 2
AT = np.array([-1.0, 0.0, 1.0])
SLICE = 0.25  # a subgroup holds the rows with x0 this near a point
ROWS, COLUMNS = 2000, 6


def two_parts(x: np.ndarray, t: np.ndarray, u: np.ndarray, spread: float = 0.3) -> np.ndarray:
    within = 1 - (1 - u) / expit(1.8 * x[0] - 0.5 + 0.3 * t)
    return (within > 0) * np.exp(0.2 * x[2] + spread * ndtri(np.maximum(within, 1e-9)))


def counts(x: np.ndarray, t: np.ndarray, u: np.ndarray) -> np.ndarray:
    rate = np.exp(0.9 * x[0] + 0.4 * x[2] + 0.2 * t - 0.3)
    return sum(u > pdtr(k, rate) for k in range(int(2 * rate.max()) + 15))


# Each outcome's quantile at u, given the covariates by column and the treatment.
QUANTILES = {
    "ceiling": lambda x, t, u: np.minimum(100, 95 + 20 * x[0] + 10 * x[2] + 5 * t + 12 * ndtri(u)),
    "five points": lambda x, t, u: np.clip(
        np.round(4.3 + 1.2 * x[0] + 0.6 * x[2] + 0.5 * t + ndtri(u)), 1, 5
    ),
    "two parts": two_parts,
    "floor and ceiling": lambda x, t, u: np.clip(
        50 + 45 * x[0] + 20 * x[2] + 5 * t + 25 * ndtri(u), 0, 100
    ),
    "counts": counts,
    "skewed costs": lambda x, t, u: two_parts(x, t, u, spread=1),
    "quiet subgroup": lambda x, t, u: x[2] + 0.5 * t + np.where(x[0] < -0.5, 0.1, 5) * ndtri(u),
    "lognormal": lambda x, t, u: np.exp(0.7 * x[0] + 0.3 * x[2] + 0.2 * t + 0.6 * ndtri(u)),
    "normal": lambda x, t, u: 2 * x[0] + x[2] + t + ndtri(u),
}


def propensity(x: np.ndarray) -> np.ndarray:
    return expit(0.6 * x[0] - 0.4 * x[1])


def draw(name: str, seed: int, rows: int = ROWS) -> dict:
    random = np.random.default_rng(seed)
    x = random.normal(size=(COLUMNS, rows))
    t = random.random(rows) < propensity(x)
    return {"X": x.T, "treatment": t, "outcome": QUANTILES[name](x, t, random.random(rows))}


@cache
def sharp(name: str, low: float, high: float) -> np.ndarray:
    """Give the sharp bounds on the effect among those with x0 in this range."""
    u = qmc.Sobol(3, seed=0).random(512).T
    u[0] = ndtr(low) + u[0] * (ndtr(high) - ndtr(low))
    x, tail, steps = ndtri(u), 1 / (1 + GAMMA), (np.arange(500) + 0.5) / 500
    arms = []
    for t, others in enumerate([propensity(x), 1 - propensity(x)]):
        mean, *tails = (
            QUANTILES[name](x[:, :, None], t, share).mean(axis=1)
            for share in (steps, tail * steps, 1 - tail * steps)
        )
        arms.append([np.mean(mean + others * (1 - 1 / GAMMA) * (end - mean)) for end in tails])
    return np.array(arms[1]) - np.array(arms[0])[::-1]


def run(name: str, seed: int) -> list[np.ndarray]:
    """Give bounds and confidence bounds in the subgroups, along the curve and on average."""
    data = draw(name, seed)
    model = cb.SharpCATE([0], random_state=seed).fit(**data)
    is_near = np.abs(data["X"][:, :1] - AT) < SLICE
    labels = np.where(is_near.any(axis=1), is_near.argmax(axis=1), len(AT))
    curves = [model.bounds(AT, gamma=GAMMA), model.confidence_bounds(AT, gamma=GAMMA)]
    found = []
    for level, curve in zip((None, 0.95), curves, strict=True):
        near, whole = (
            model.average_bounds(gamma=GAMMA, level=level, by=by) for by in (labels, None)
        )
        found.append(np.hstack([ends(near)[:, : len(AT)], ends(curve), ends(whole)]))
    return found


if __name__ == "__main__":
    arguments = read_arguments(__doc__, QUANTILES, 200)
    ranges = [(x - half, x + half) for half in (SLICE, 0) for x in AT] + [(-np.inf, np.inf)]
    head("Design", "Subgroups", "Worst run", "Curve", "Average", "Coverage", "Worst coverage")
    for name in arguments.designs:
        truth = np.column_stack([sharp(name, *each) for each in ranges])
        bounds, confident = repeat(run, name, arguments)
        ratios = (bounds[:, 1] - bounds[:, 0]) / (truth[1] - truth[0])
        means, covered = [f"{r:.2f}" for r in ratios.mean(axis=0)], covers(confident, truth)
        cells = [
            ", ".join(means[:3]),
            f"{ratios[:, :3].max():.2f}",
            ", ".join(means[3:6]),
            means[6],
        ]
        row(name, *cells, f"{covered.mean():.1%}", f"{covered.mean(axis=0).min():.1%}")
