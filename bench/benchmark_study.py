"""Sets each covariate's benchmark beside the move that leaving it out causes, on public studies.

The move is that of a whole refit, averaged over seeds. This needs the `examples` extra.
"""

import warnings

import causaldata
import numpy as np
import pandas as pd

import catebounds as cb
from studies import head, row

SEEDS = 8


def load(name: str) -> pd.DataFrame:
    return getattr(causaldata, name).load_pandas().data


def public_studies() -> dict[str, tuple[pd.DataFrame, str]]:
    """Give each study's treatment, outcome and covariates, in that order, and its target."""
    trained = load("nsw_mixtape").query("treat == 1")
    frames = {
        "NHEFS": load("nhefs_complete"),
        "LaLonde": pd.concat([trained, load("cps_mixtape")], ignore_index=True),
        "College": load("close_college").dropna().eval("college = educ > 12"),
        "Legislators": load("black_politicians"),
        "Sex work": load("adult_services"),
    }
    columns = {
        "NHEFS": "qsmk wt82_71 age sex race education smokeintensity smokeyrs exercise active wt71",
        "LaLonde": "treat re78 age educ black hisp marr nodegree re74 re75",
        "College": "college lwage exper black south married smsa nearc4",
        "Legislators": "leg_black responded treat_out totalpop medianhhincom blackpercent "
        "statessquireindex leg_senator leg_democrat south urbanpercent",
        "Sex work": "unsafe lnw llength reg age_cl appearance_cl hot massage_cl age bmi schooling",
    }
    return {
        name: (frame[columns[name].split()].dropna(), "treated" if name == "LaLonde" else "all")
        for name, frame in frames.items()
    }


def fit(frame: pd.DataFrame, target: str, **options: int) -> cb.SharpCATE:
    treatment, outcome = frame.columns[:2]
    return cb.SharpCATE(target=target, **options).fit(frame, treatment=treatment, outcome=outcome)


def estimate(frame: pd.DataFrame, target: str) -> float:
    fits = (fit(frame, target, n_repeats=1, random_state=seed) for seed in range(SEEDS))
    return np.mean([model.average_bounds(gamma=1).estimate[0] for model in fits])


if __name__ == "__main__":
    warnings.simplefilter("ignore", cb.CateboundsWarning)
    head("Study", "Move held", "Half-width over move", "With Gamma alone", "Misses")
    for name, (frame, target) in public_studies().items():
        model, whole = fit(frame, target), estimate(frame, target)
        marks = cb.benchmark(model, level=None)
        moves = np.abs([estimate(frame.drop(columns=c), target) - whole for c in marks.covariate])
        alone = [model.average_bounds(gamma=gamma) for gamma in marks.gamma]
        ratios = (marks.upper - marks.lower) / 2 / moves
        wide = np.array([(each.upper - each.lower)[0] / 2 for each in alone]) / moves
        misses = [f"{c} {r:.2f}" for c, r in zip(marks.covariate, ratios, strict=True) if r < 1]
        held = f"{len(moves) - len(misses)} of {len(moves)}"
        row(name, held, f"{np.median(ratios):.1f}", f"{np.median(wide):.0f}", ", ".join(misses))
