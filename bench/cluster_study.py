"""Measures coverage and width on clustered studies, beside least squares with clustered errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats
from scipy.special import expit

import catebounds as cb
from studies import covers, ends, head, read_arguments, repeat, row

GAMMAS = [1, 2]
# How far Gamma moves the effect's bounds, for normal outcomes of unit spread.
REACH = np.array([(g - 1 / g) * stats.norm.pdf(stats.norm.ppf(1 / (1 + g))) for g in GAMMAS])
AT = np.array([0.1, 0.3, 0.5, 0.7, 0.9])


class Study(NamedTuple):
    """The effect averages 1. `spread` is the outcome's given the covariates, over both arms."""

    X: pd.DataFrame
    treatment: np.ndarray
    outcome: np.ndarray
    groups: np.ndarray
    spread: float = 1.0


def labels(codes: np.ndarray) -> pd.Categorical:
    return pd.Categorical(codes.astype(str))


def sites(random: Generator, count: int, size: int) -> Study:
    site = np.repeat(np.arange(count), size)
    level, x = random.normal(size=count)[site], random.normal(size=len(site))
    t = random.random(len(site)) < expit(0.7 * level + 0.3 * x)
    y = 2 * level + x + t + random.normal(size=len(site))
    return Study(pd.DataFrame({"x": x, "site": labels(site)}), t, y, site)


def wards(random: Generator) -> Study:
    ward = np.repeat(np.arange(100), 20)
    level = (random.normal(size=100)[ward] + random.normal(size=25)[ward // 4]) / 2**0.5
    x = random.normal(size=2000)
    t = random.random(2000) < expit(0.7 * level + 0.3 * x)
    X = pd.DataFrame({"x": x, "ward": labels(ward), "hospital": labels(ward // 4)})
    return Study(X, t, 2 * level + x + t + random.normal(size=2000), ward // 4)


def whole(random: Generator) -> Study:
    cluster, z = np.repeat(np.arange(60), 40), random.normal(size=(60, 3))
    t = (random.random(60) < expit(0.5 * z[:, 0]))[cluster]
    X = pd.DataFrame(z[cluster], columns=list("abc")).assign(x=random.normal(size=2400))
    y = X.x + X.a + t + 0.5 * random.normal(size=60)[cluster] + random.normal(size=2400)
    return Study(X, t, y, cluster, 1.25**0.5)


def classes(random: Generator, with_school: bool) -> Study:
    room = np.repeat(np.arange(200), 12)
    years, degree = random.integers(0, 30, 200), random.random(200) < 0.4
    t = (random.random(200) < expit((years - 14.5) / 20))[room]
    X = pd.DataFrame({"years": years[room], "degree": degree[room], "x": random.normal(size=2400)})
    y = X.x + X.years / 15 + t + random.normal(size=2400)
    y += 0.4 * random.normal(size=200)[room] + 0.6 * random.normal(size=50)[room // 4]
    if with_school:
        return Study(X.assign(school=labels(room // 4)), t, y, room // 4, 1.16**0.5)
    return Study(X, t, y, room // 4, 1.52**0.5)


def varying(random: Generator, sizes: np.ndarray) -> Study:
    """Each cluster has its own level in each arm."""
    cluster = np.repeat(np.arange(len(sizes)), sizes)
    X = pd.DataFrame({"x": random.normal(size=len(cluster))})
    t = random.random(len(cluster)) < expit(0.3 * X.x)
    y = X.x + t + 0.35 * random.normal(size=(len(sizes), 2))[cluster, 1 * t]
    return Study(X, t, y + random.normal(size=len(cluster)), cluster, 1.1225**0.5)


def modified(random: Generator) -> Study:
    study = varying(random, np.full(40, 50))
    size = random.random(40)[study.groups]
    outcome = study.outcome + study.treatment * (size - 0.5)
    return study._replace(X=study.X.assign(size=size), outcome=outcome)


DESIGNS: dict[str, Callable[[Generator], Study]] = {
    "40 sites of 50 that confound": lambda random: sites(random, 40, 50),
    "100 sites of 10": lambda random: sites(random, 100, 10),
    "wards within hospitals": wards,
    "whole clusters treated": whole,
    "classes within schools": lambda random: classes(random, False),
    "the same, school as a covariate": lambda random: classes(random, True),
    "15 clusters of 10 to 600": lambda random: varying(
        random, np.geomspace(10, 600, 15).astype(int)
    ),
    "a cluster-level modifier": modified,
}


def linear_width(study: Study) -> float:
    """Give the width of the usual interval: a cluster-robust sandwich and t on G - 1."""
    covariates = pd.get_dummies(study.X).to_numpy(float)
    x = np.column_stack([study.treatment, np.ones(len(covariates)), covariates])
    shares = x @ np.linalg.pinv(x.T @ x, 1e-10, hermitian=True)
    residuals = study.outcome - x @ (shares.T @ study.outcome)
    sums = np.bincount(study.groups, shares[:, 0] * residuals)
    count = len(sums)
    return 2 * stats.t.ppf(0.975, count - 1) * np.sqrt(sums @ sums * count / (count - 1))


def one_run(name: str, seed: int) -> list[np.ndarray]:
    study = DESIGNS[name](np.random.default_rng(seed))
    modifiers = ["size"] if "size" in study.X else []
    roles = {"treatment": study.treatment, "outcome": study.outcome, "groups": study.groups}
    model = cb.SharpCATE(modifiers, random_state=seed).fit(study.X, **roles)
    found = [ends(model.average_bounds(gamma=GAMMAS, level=0.95)), linear_width(study)]
    for band in (False, True) if modifiers else ():
        found.append(ends(model.confidence_bounds(AT, gamma=GAMMAS, simultaneous=band)))
    return found


if __name__ == "__main__":
    arguments = read_arguments(__doc__, DESIGNS, 300)
    head("Design", "Gamma = 1", "Gamma = 2", "Bias", "Width over linear: median", "90th percentile")
    for name in arguments.designs:
        average, linear, *curves = repeat(one_run, name, arguments)
        reach = np.array([-REACH, REACH])[:, None] * DESIGNS[name](np.random.default_rng(0)).spread
        widths = np.quantile(np.diff(average[:, :, 0, 0]), [0.5, 0.9]) / np.quantile(
            linear, [0.5, 0.9]
        )
        shares = [f"{share:.1%}" for share in covers(average, 1 + reach).mean(axis=0)[0]]
        row(name, *shares, f"{average[:, :, 0, 0].mean() - 1:+.3f}", *widths.round(2))
        if curves:  # a NaN counts as a miss
            pointwise, band = (covers(c, 0.5 + AT[:, None] + reach) for c in curves)
            widths = np.nanquantile(np.diff(curves[1][..., 0], axis=1), [0.5, 0.9])
            row("its curve, at the worst point", *(f"{s:.1%}" for s in pointwise.mean(0).min(0)))
            shares = [f"{share:.1%}" for share in band.all(axis=1).mean(axis=0)]
            row("its band, with its own width", *shares, "", *widths.round(2))
