"""Measures coverage for every pair of options, by asking every question of a few studies.

A cell is one question of one study at one Gamma, averaged over that question's points. A NaN
counts as a miss.
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import catebounds as cb
import pairwise_design as design
from studies import covers, ends, head, read_arguments, repeat, row

GAMMAS, AT, BUDGET, COST = [1, 2], [-0.6, 0, 0.6], 0.3, 0.05
STUDIES = {str(k): options for k, options in enumerate(design.covering_array(), 1)}


def fit(options: dict, seed: int) -> tuple[cb.SharpCATE, pd.DataFrame]:
    people, roles = design.draw(options, seed)
    settings = {"target": options["target"], "n_repeats": options["n_repeats"]}
    settings |= {"missing": "model" if options["missing"] else "raise", "random_state": seed}
    if options["outcome"] != "censored":
        return cb.SharpCATE(["x"], **settings).fit(people, **roles), people
    study = cb.SurvivalCATE(["x"], horizon=design.HORIZON, **settings).fit(people, **roles)
    return study.survival(design.HORIZON), people


def one_run(name: str, seed: int) -> list[np.ndarray]:
    """Give the answers in the order of `truths`, and then whether anything warned."""
    options = STUDIES[name]
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        (model, people), arm = fit(options, seed), options["arms"] - 1
        asked = {"gamma": GAMMAS, "level": 0.95, "arm": arm}
        rule = (model, arm * (people.x > 0))
        gain = {"gamma": GAMMAS, "higher_is_better": True, "cost": COST}
        found = [
            *(model.average_bounds(scale=s, **asked) for s in ("difference", "ratio", "mean")),
            *(model.average_bounds(by="kind", scale=s, **asked) for s in ("difference", "ratio")),
            *(model.confidence_bounds(AT, scale=s, **asked) for s in ("difference", "ratio")),
            *(cb.policy_gain(*rule, baseline=b, **gain) for b in ("default", "observed")),
            cb.best_linear_projection(model, ["x"], **asked),
        ]
        rankings = (
            cb.targeting(model, priority="x", arm=arm, **gain | {"gamma": g}) for g in GAMMAS
        )
        budget = np.stack([ends(ranking.gain(BUDGET)) for ranking in rankings], axis=2)
    return [*map(ends, found), budget, np.array(len(said) > 0)]


def truths(options: dict, tilt: float) -> Iterator[tuple[str, list[float]]]:
    """Give each question's upper bounds, or at 1 / Gamma its lower ones."""
    everyone, arm = design.population(), options["arms"] - 1
    share = design.in_target(everyone, options)

    def bound(arm: int, tilt: float, people: pd.DataFrame = everyone) -> np.ndarray:
        return design.arm_bound(people, options, arm, tilt)

    def means(people: pd.DataFrame) -> tuple[float, float]:
        size = design.in_target(people, options).sum()
        return bound(arm, tilt, people).sum() / size, bound(0, 1 / tilt, people).sum() / size

    for name, cells in {
        "average": [everyone],
        "subgroups": [everyone.assign(kind=k) for k in (0, 1)],
        "curve": [everyone.assign(x=x) for x in AT],
    }.items():
        first, second = np.array([means(people) for people in cells]).T
        yield f"{name}, difference", list(first - second)
        yield f"{name}, ratio", list(first / second)
        if name == "average":
            yield "average, mean", list(first)

    x, effect = everyone.x.to_numpy(), bound(arm, tilt) - bound(0, 1 / tilt)
    yield "gain", [((effect - COST * share) * (x > 0)).sum() / share.sum()]
    own, kind = design.chances(everyone, options["arms"]), options["outcome"]
    had = [
        own[a] * (design.unobserved_mean(everyone, kind, a, 1) - COST * (a > 0))
        for a in range(arm + 1)
    ]
    had = sum(had) if options["target"] == "all" else had[options["target"] == "treated"]
    ruled = np.where(x > 0, bound(arm, tilt) - COST * share, bound(0, tilt))
    yield "gain over observed practice", [(ruled - had).sum() / share.sum()]
    terms = np.array([np.ones(len(x)), x])
    weights, opposite = (
        np.linalg.solve(terms * share @ terms.T, terms),
        bound(arm, 1 / tilt) - bound(0, tilt),
    )
    yield "projection", list((weights * np.where(weights > 0, effect, opposite)).sum(axis=1))
    order = np.argsort(-x)
    top = order[np.cumsum(share[order]) <= BUDGET * share.sum()]
    yield "budget", [(effect - COST * share)[top].sum() / share.sum()]


if __name__ == "__main__":
    arguments = read_arguments(__doc__, STUDIES, 300)
    head("Study", *design.OPTIONS, "Mean", "Worst cell", "Its question", "Runs that warn")
    for name in arguments.designs:
        options, cells = STUDIES[name], {}
        *answers, warned = repeat(one_run, name, arguments)
        for g, gamma in enumerate(GAMMAS):
            sides = zip(truths(options, 1 / gamma), truths(options, gamma), answers, strict=True)
            for (question, lower), (_, upper), found in sides:
                share = covers(found[..., g], np.array([lower, upper])).mean()
                cells[f"{question}, Gamma = {gamma}"] = share
        worst = min(cells, key=cells.get)
        shares = (np.mean(list(cells.values())), cells[worst])
        row(name, *options.values(), *(f"{s:.1%}" for s in shares), worst, f"{warned.mean():.0%}")
