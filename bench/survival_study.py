"""How often SurvivalCATE's intervals and bands hold the whole sharp interval, with the defaults."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit
from scipy.stats import qmc

import catebounds as cb
from studies import covers, ends, head, read_arguments, repeat, row

HORIZON, GAMMAS = 5, [1, 2]
TIMES = np.linspace(0.25, HORIZON, 20)
POINTS = np.linspace(-0.8, 0.8, 9)  # of the modifier x2
CURVES = [{"scale": "mean", "arm": 0}, {"scale": "mean", "arm": 1}, {"scale": "difference"}]
FRAILTY = 0.5  # the variance of the factor that a cluster's hazards share


@dataclass(frozen=True)
class Design:
    """Weibull times, with x uniform on [-1, 1]^3, and censoring that depends on x and the arm."""

    rows: int = 2000
    censoring: float = 0.12
    competing: bool = False
    crossing: bool = False
    clusters: int = 0
    modifier: bool = False

    def propensity(self, x: np.ndarray) -> np.ndarray:
        return expit(0.8 * x[:, 0] - 0.5 * x[:, 1])

    def weibulls(self, x: np.ndarray, arm: Any) -> list[tuple[Any, Any]]:
        """Give each cause's factor and shape. Its cumulative hazard is factor (t / 5)^shape."""
        if self.crossing:  # treatment harms early and helps late, and so does a low x3
            shape = np.exp(0.5 - arm + 0.6 * x[:, 2])
            return [(0.5 * 2**shape * np.exp(0.8 * x[:, 0]), shape)]
        first = np.exp(0.8 * x[:, 0] + 0.5 * x[:, 2] - arm * (0.5 + 0.5 * x[:, 1]))
        second = (5 / 8) ** 1.3 * np.exp(0.5 * x[:, 1])
        return [(first, 1.3), (second, 1.3)][: 1 + self.competing]

    def draw(self, seed: int) -> tuple[np.ndarray, dict[str, Any]]:
        random, n = np.random.default_rng(seed), self.rows
        x, frailty, groups = random.uniform(-1, 1, (n, 3)), 1, None
        if self.clusters:
            groups = np.arange(n) % self.clusters
            x[:, 1] = random.uniform(-1, 1, self.clusters)[groups]
            frailty = random.gamma(1 / FRAILTY, FRAILTY, self.clusters)[groups]
        arm = 1 * (random.random(n) < self.propensity(x))
        times = [random.exponential(size=n) / (self.censoring * np.exp(x[:, 0] + 0.4 * arm))]
        for factor, shape in self.weibulls(x, arm):
            times.append(5 * (random.exponential(size=n) / (factor * frailty)) ** (1 / shape))
        roles = {"time": np.min(times, axis=0), "event": np.argmin(times, axis=0), "censored": 0}
        return x, {"treatment": arm, "groups": groups, **roles}

    def curve(self, x: np.ndarray, arm: int, times: np.ndarray) -> np.ndarray:
        """Give survival, or where causes compete the risk of the first, with a row per time."""
        hazards = [f * (times[:, None] / 5) ** shape for f, shape in self.weibulls(x, arm)]
        total = sum(hazards)
        alive = (1 + FRAILTY * total) ** (-1 / FRAILTY) if self.clusters else np.exp(-total)
        return hazards[0] / total * (1 - alive) if self.competing else alive

    def sharp(self, times: np.ndarray, modifier: float | None = None) -> np.ndarray:
        """Give the sharp bounds, by curve, end, time and Gamma."""
        x = 2 * qmc.Sobol(3, seed=0).random(2**13) - 1
        x[:, 1] = x[:, 1] if modifier is None else modifier
        bounds, e = np.empty((2, 2, len(times), len(GAMMAS))), self.propensity(x)
        for arm, p in enumerate([1 - e, e]):
            m = self.curve(x, arm, times)
            for k, g in enumerate(GAMMAS):
                unseen = np.maximum(m / g, 1 - (1 - m) * g), np.minimum(m * g, 1 - (1 - m) / g)
                bounds[arm, :, :, k] = np.mean(p * m + (1 - p) * np.array(unseen), axis=2)
        return np.array([*bounds, bounds[1] - bounds[0, ::-1]])


DESIGNS = {
    "S": Design(),
    "competing causes": Design(competing=True),
    "crossing hazards": Design(crossing=True),
    "70% censored": Design(censoring=0.29),
    "400 rows": Design(rows=400),
    "100 clusters": Design(clusters=100),
    "along a modifier": Design(modifier=True),
}


@cache
def truth(name: str) -> np.ndarray:
    design = DESIGNS[name]
    if design.modifier:
        return np.concatenate([design.sharp(TIMES[-1:], point) for point in POINTS], axis=2)
    return design.sharp(TIMES)


def true_restricted_mean(name: str) -> np.ndarray:
    middles = (np.arange(200) + 0.5) * HORIZON / 200
    return HORIZON * DESIGNS[name].sharp(middles)[2].mean(axis=1, keepdims=True)


def run(name: str, seed: int) -> tuple[Any, ...]:
    """Give the bounds, intervals and bands of each curve, and the restricted mean's interval."""
    design = DESIGNS[name]
    x, roles = design.draw(seed)
    study = cb.SurvivalCATE([1] * design.modifier, horizon=HORIZON, n_threads=1).fit(x, **roles)
    asked = [{"gamma": GAMMAS, **curve} for curve in CURVES]
    if design.modifier:
        model, at = study.survival(HORIZON), POINTS[:, None]
        points = [ends(model.bounds(at, **each)) for each in asked]
        intervals = [ends(model.confidence_bounds(at, **each)) for each in asked]
        bands = [ends(model.confidence_bounds(at, simultaneous=True, **each)) for each in asked]
    else:
        cause = 1 if design.competing else None
        curves = [study.curves(TIMES, cause=cause, **each) for each in asked]
        points = [[each._errors.point_lower, each._errors.point_upper] for each in curves]
        models = [study.risk(t, cause=cause) if cause else study.survival(t) for t in TIMES]
        intervals = [
            np.hstack([ends(model.average_bounds(level=0.95, **each)) for model in models])
            for each in asked
        ]
        bands = [ends(each) for each in curves]
    mean = ends(study.restricted_mean(HORIZON).average_bounds(gamma=GAMMAS, level=0.95))
    return points, intervals, bands, mean, np.mean(roles["event"] == 0)


def held(found: np.ndarray, sharp: np.ndarray) -> np.ndarray:
    """Mark where the sharp interval is held, by curve, run, time and Gamma."""
    return np.array([covers(found[:, c], sharp[c]) for c in range(len(CURVES))])


def main() -> None:
    arguments = read_arguments(__doc__, DESIGNS, runs=300)
    head(
        *("Design", "Censored", "Intervals, mean", "Intervals, worst", "Bands, mean"),
        *("Bands, worst", "Restricted mean, worst", "Width over sharp", "Largest bias"),
    )
    for name in arguments.designs:
        points, intervals, bands, means, censored = repeat(run, name, arguments)
        sharp = truth(name)
        each = held(intervals, sharp).mean(axis=1)
        whole = held(bands, sharp).all(axis=2).mean(axis=1)
        restricted = covers(means, true_restricted_mean(name)).mean(axis=0).min()
        widths = np.diff(points.mean(axis=0), axis=1)[..., 1] / np.diff(sharp, axis=1)[..., 1]
        row(
            name,
            f"{censored.mean():.0%}",
            *(f"{share:.1%}" for share in (each.mean(), each.min(), whole.mean(), whole.min())),
            "" if DESIGNS[name].competing else f"{restricted:.1%}",
            f"{widths.min():.2f} to {widths.max():.2f}",
            f"{np.abs(points.mean(axis=0) - sharp).max():.3f}",
        )


if __name__ == "__main__":
    main()
