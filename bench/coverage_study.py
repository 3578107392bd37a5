"""Measures how often IntervalCATE's 95% confidence bounds cover the whole population interval."""

import numpy as np

import catebounds as cb
import stress
from catebounds.datasets import make_main
from designs import NormalDesign, wave
from studies import covers, ends, head, read_arguments, repeat, row, width

ROWS, GAMMA = 2000, np.e
AT = np.linspace(-1.5, 1.5, 13)[:, None]
NORMAL = NormalDesign(1, wave)

# The name, and for the normal design the cluster size and whether the bounds are balanced.
REGULAR = {"main": None, "estimated": (1, False), "balanced": (1, True), "clustered": (20, False)}
HARD = ["weak", "two", "rare", "steep", "boolean", "eight", "large"]


def regular_truth(name: str) -> np.ndarray:
    if REGULAR[name] is None:
        return ends(make_main(ROWS).population_bounds(AT, gamma=GAMMA))
    reach = (NORMAL.sharp_reach if REGULAR[name][1] else NORMAL.paper_reach)(AT, GAMMA)
    return np.array([wave(AT) - reach, wave(AT) + reach])


def regular_run(name: str, seed: int) -> list[np.ndarray]:
    if REGULAR[name] is None:
        data = make_main(ROWS, random_state=seed)
        rows = {"treatment": data.treatment, "outcome": data.outcome, "propensity": data.propensity}
        model = cb.IntervalCATE(random_state=seed).fit(data.X, **rows)
    else:
        cluster_size, balanced = REGULAR[name]
        model = cb.IntervalCATE(balanced=balanced, random_state=seed)
        model.fit(**NORMAL.draw(ROWS, np.random.default_rng(seed), cluster_size))
    return [ends(model.confidence_bounds(AT, gamma=GAMMA, simultaneous=s)) for s in (False, True)]


def hard_run(name: str, seed: int) -> tuple[np.ndarray, bool]:
    design = stress.DESIGNS[name]
    model = cb.IntervalCATE(None if name == "eight" else design.modifiers, random_state=seed)
    model.fit(**design.draw(seed))
    alarms = ("After weighting", "Single rows", "Poor overlap")
    is_alarmed = any(note.startswith(alarms) for note in model.summary().notes)
    return ends(model.confidence_bounds(np.array(design.points, float), gamma=[1, 2])), is_alarmed


if __name__ == "__main__":
    arguments = read_arguments(__doc__, [*HARD, *REGULAR], 300)
    head("Design", "Gamma", "Mean", "Worst point", "Widths", "False alarms")
    for name in (name for name in arguments.designs if name not in REGULAR):
        found, alarmed = repeat(hard_run, name, arguments)
        shares = covers(found, stress.population_bounds(name, [1, 2], sharp=False)).mean(axis=0)
        for gamma, share, wide in zip([1, 2], shares.T, width(found).T, strict=True):
            widths = f"{wide.min():.3g} to {wide.max():.3g}"
            row(
                name,
                gamma,
                f"{share.mean():.1%}",
                f"{share.min():.1%}",
                widths,
                f"{alarmed.mean():.1%}",
            )
    head("Design", "Population width", "Mean", "Worst point", "Width", "Band", "Its width")
    for name in (name for name in arguments.designs if name in REGULAR):
        truth, (pointwise, band) = regular_truth(name), repeat(regular_run, name, arguments)
        share, whole = covers(pointwise, truth).mean(axis=0), covers(band, truth).all(axis=1).mean()
        widths = [
            f"{np.mean(each[:, 1] - each[:, 0]):.2f}" for each in (truth[None], pointwise, band)
        ]
        row(
            name,
            widths[0],
            f"{share.mean():.1%}",
            f"{share.min():.1%}",
            widths[1],
            f"{whole:.1%}",
            widths[2],
        )
