"""Measures the coverage and the width of bounds under a limit on the outcome share."""

import numpy as np
from scipy.special import expit, ndtr
from scipy.stats import expon, lognorm, norm, qmc

import catebounds as cb
from studies import covers, ends, head, read_arguments, repeat, row

DESIGNS = ["normal", "skewed", "binary", "survival", "restricted mean", "clusters", "attained"]
ROWS, GAMMAS, SHARE, HORIZON = 2000, [1.5, 2], 0.1, 1.0
SKEWED = lognorm(0.8)
LEVELS = (np.arange(2000) + 0.5) / 2000  # the quantiles that stand for a distribution


def propensity(x: np.ndarray) -> np.ndarray:
    return expit(0.8 * x[0] - 0.5 * x[1])


def mean(x: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    return x[0] + 0.5 * x[3] + t * (0.5 + x[0] + 0.75 * x[1] + 0.5 * x[2])


def spread(x: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    return np.exp(0.7 * x[2]) * (1 + 0.5 * t)


def hazard(x: np.ndarray, t: np.ndarray | int) -> np.ndarray:
    return np.exp(-0.3 - 0.4 * mean(x, t))


def draw(name: str, seed: int) -> dict:
    random = np.random.default_rng(seed)
    x, (chance, noise) = random.uniform(-1, 1, (5, ROWS)), random.normal(size=(2, ROWS))
    roles = {}
    if name == "clusters":  # 50 of them, which share 30% of the variance of both noises
        roles["groups"] = random.integers(0, 50, ROWS)
        shared = random.normal(size=(2, 50))[:, roles["groups"]]
        chance, noise = np.sqrt(0.7) * np.array([chance, noise]) + np.sqrt(0.3) * shared
    t = ndtr(chance) < propensity(x)
    if name == "skewed":
        noise = SKEWED.ppf(ndtr(noise)) - SKEWED.mean()
    if name == "attained":
        # Its odds ratio with treatment is Gamma squared, at Gamma = 2, and it explains the share.
        hidden = random.random(ROWS) < np.where(t, 1 / 3, 2 / 3)
        standard = (hidden - np.where(t, 1 / 3, 2 / 3)) / np.sqrt(2 / 9)
        noise = np.sqrt(SHARE) * standard + np.sqrt(1 - SHARE) * noise
    if name in ("survival", "restricted mean"):
        time = expon.ppf(ndtr(noise)) / hazard(x, t)
        leaves = random.exponential(np.exp(1 + 0.5 * x[0]))
        roles |= {"time": np.minimum(time, leaves), "event": time < leaves}
    elif name == "binary":
        roles["outcome"] = ndtr(noise) < expit(0.5 * mean(x, t) - 0.5)
    else:
        roles["outcome"] = mean(x, t) + spread(x, t) * noise
    return {"X": x.T, "treatment": t} | roles


def quantiles(name: str, x: np.ndarray, t: int) -> np.ndarray:
    """Give the outcome's quantiles in an arm, with a row for each of LEVELS."""
    if name == "binary":
        return 1.0 * (1 - LEVELS[:, None] < expit(0.5 * mean(x, t) - 0.5))
    if name in ("survival", "restricted mean"):
        time = expon.ppf(LEVELS)[:, None] / hazard(x, t)
        return 1.0 * (time > HORIZON) if name == "survival" else np.minimum(time, HORIZON)
    noise = SKEWED.ppf(LEVELS) if name == "skewed" else norm.ppf(LEVELS)
    noise = (noise - noise.mean()) / noise.std() * (SKEWED.std() if name == "skewed" else 1)
    # With the hidden confounder the noise is nearly normal, and only its variance binds.
    return mean(x, t) + spread(x, t) * noise[:, None]


def sharp_bounds(name: str) -> np.ndarray:
    """Integrate over the covariates, by reweighting each one's quantiles."""
    x, truth = 2 * qmc.Sobol(5, seed=0).random(4096).T - 1, np.zeros((2, 1, len(GAMMAS)))
    for t, sign, unseen in ((1, 1, 1 - propensity(x)), (0, -1, propensity(x))):
        y = quantiles(name, x, t)
        for g, gamma in enumerate(GAMMAS):
            up = np.where(gamma / (1 + gamma) < LEVELS, gamma, 1 / gamma)
            most = np.sqrt(SHARE / gamma) * (gamma - 1) * y.std(axis=0)
            for side, weight in enumerate([up[::-1], up][::sign]):
                shift = np.clip(weight @ y / weight.sum() - y.mean(axis=0), -most, most)
                truth[side, 0, g] += sign * np.mean(y.mean(axis=0) + unseen * shift)
    return truth


def run(name: str, seed: int) -> list[np.ndarray]:
    rows, settings = draw(name, seed), {"outcome_share": SHARE, "random_state": seed}
    if "time" in rows:
        fitted = cb.SurvivalCATE(horizon=HORIZON, **settings).fit(**rows)
        model = fitted.survival(HORIZON) if name == "survival" else fitted.restricted_mean(HORIZON)
    else:
        model = cb.SharpCATE(**settings).fit(**rows)
    return [ends(model.average_bounds(gamma=GAMMAS, level=level)) for level in (None, 0.95)]


if __name__ == "__main__":
    arguments = read_arguments(__doc__, DESIGNS, 300)
    head("Design", "Gamma", "Sharp bounds", "Coverage", "Width over sharp", "Widest run")
    for name in arguments.designs:
        truth, (point, confident) = sharp_bounds(name), repeat(run, name, arguments)
        ratios = np.diff(point, axis=1) / np.diff(truth, axis=0)
        for g, gamma in enumerate(GAMMAS):
            covered, own = covers(confident, truth)[..., g].mean(), ratios[..., g]
            sharp = "{:.3f}, {:.3f}".format(*truth[:, 0, g])
            row(name, gamma, sharp, f"{covered:.1%}", f"{own.mean():.3f}", f"{own.max():.2f}")
