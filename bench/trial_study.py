"""Measures how often a comparison with a trial proves confounding, when there is some and none."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

import catebounds as cb
from studies import head, read_arguments, repeat, row

BIAS = 0.5454  # what Gamma = 2 can do to an effect, for normal outcomes of unit spread


class Design(NamedTuple):
    """The effect is 0.5 + 0.5 x0, and the study's treated also gain `bias`."""

    bias: float = 0.0
    shift: float = 0.0  # of the trial's x0, in standard deviations
    sizes: tuple[int, int] = (4000, 1000)
    target: str = "all"
    clusters: int = 0  # of the trial, which are then treated whole
    shares_treated: bool = False  # whether the study's treated are the trial's own
    is_rare: bool = False  # a binary outcome
    is_curved: bool = False  # an effect that bends, and a trial that excludes people
    hides_modifier: bool = False  # the trial did not record x0
    is_published: bool = False

    @property
    def gamma(self) -> float:
        return 2.0 if self.bias else 1.0


DESIGNS = {
    "nothing hidden": Design(),
    "nothing hidden, other people": Design(shift=1),
    "bias": Design(BIAS),
    "bias, other people": Design(BIAS, shift=1),
    "bias, published": Design(BIAS, is_published=True),
    "on the treated": Design(shift=1, sizes=(2000, 500), target="treated"),
    "shared treated": Design(sizes=(2000, 500), target="treated", shares_treated=True),
    "20 clusters": Design(shift=1, sizes=(2000, 500), clusters=20),
    "rare events": Design(shift=1, sizes=(2000, 200), is_rare=True),
    "exclusions and a bend": Design(shift=1.5, sizes=(2000, 500), is_curved=True),
    "unrecorded modifier": Design(shift=1, sizes=(2000, 500), hides_modifier=True),
}


def draw(random: Generator, design: Design, is_trial: bool) -> pd.DataFrame:
    n = design.sizes[is_trial]
    x = random.normal(size=(4 * n if design.is_curved else n, 3))
    x[:, 0] += design.shift * is_trial
    if design.is_curved and is_trial:
        x = x[(x[:, 0] > 0.5) & (x[:, 1] < 0.5)]
    x, noise = x[:n], random.normal(size=n)
    t = random.random(n) < (0.5 if is_trial else expit(0.5 * x[:, 0] - 0.5 * x[:, 1]))
    frame = pd.DataFrame(x, columns=["x0", "x1", "x2"])
    if design.clusters and is_trial:
        frame["site"] = site = np.arange(n) % design.clusters
        t, noise = site % 2 == 1, noise + 0.3 * random.normal(size=design.clusters)[site]
    effect = 0.5 + 0.5 * x[:, 0] + design.bias * (not is_trial)
    if design.is_curved:
        effect += 0.5 * x[:, 0] ** 2 + x[:, 0] * (x[:, 1] > 0)
    y = x[:, 0] + 0.5 * x[:, 1] + t * effect + noise
    if design.is_rare:
        y = random.random(n) < expit(-4 + 0.3 * x[:, 0] + 0.3 * t)
    return frame.assign(t=t, y=y)


def one_run(name: str, seed: int) -> list[float]:
    design, random = DESIGNS[name], np.random.default_rng(seed)
    rows, trial_rows = draw(random, design, False), draw(random, design, True)
    if design.shares_treated:
        rows = pd.concat([trial_rows[trial_rows.t], rows[~rows.t]], ignore_index=True)
    if design.hides_modifier:
        trial_rows = trial_rows.drop(columns="x0")
    roles, options = {"treatment": "t", "outcome": "y"}, {"random_state": seed, "n_threads": 1}
    model = cb.SharpCATE(target=design.target, **options).fit(rows, **roles)
    groups = "site" if design.clusters else None
    trial = cb.SharpCATE(**options).fit(trial_rows, **roles, propensity=0.5, groups=groups)
    average, bounds = (m.average_bounds(gamma=design.gamma, level=0.95) for m in (trial, model))
    estimate, error = average.estimate[0], average.standard_errors.estimate[0]
    found = cb.compare_with_trial(model, (estimate, error) if design.is_published else trial)
    # The plain comparison, which ignores who took part.
    points = model.average_bounds(gamma=design.gamma)
    gaps = points.lower - estimate, estimate - points.upper
    errors = bounds.standard_errors.lower, bounds.standard_errors.upper
    by_averages = np.max(np.array(gaps) / np.hypot(errors, error)) > 1.96
    return [found.least_gamma, found.matching_gamma, found.sufficient_gamma, by_averages]


if __name__ == "__main__":
    arguments = read_arguments(__doc__, DESIGNS, 300)
    head(
        "Design",
        "Gamma",
        "Least above it",
        "By the two averages",
        "Least above 1.5",
        "Sufficient below it",
        "Medians of the three",
    )
    for name in arguments.designs:
        least, matching, sufficient, by_averages = repeat(one_run, name, arguments)
        gamma = DESIGNS[name].gamma
        events = least > gamma, by_averages, least > 1.5, sufficient < gamma
        medians = ", ".join(f"{np.median(each):.2f}" for each in (least, matching, sufficient))
        row(name, f"{gamma:g}", *(f"{np.mean(each):.1%}" for each in events), medians)
