"""Chooses the times of curves, and labels their rows."""

from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any

import numpy as np

from catebounds._inference.contrast import Contrast
from catebounds._input.subgroups import Subgroups
from catebounds._results.bounds import labelled
from catebounds._results.curves import Curves, Layout, round_times
from catebounds._results.solution import Solution
from catebounds._sharp.curves import members
from catebounds._sharp.survival import SurvivalFit
from catebounds._types import Floats

_TIMES = 100
_LEAST_EVENTS = 5  # in each arm, before a ratio's curve begins
_SCALES = {
    "difference": "Difference in {}",
    "ratio": "Ratio of {}",
    "odds_ratio": "Odds ratio of {}",
}
_TARGETS = {"all": "", "treated": ", for the treated", "control": ", for the controls"}


def default_times(fit: SurvivalFit, contrast: Contrast, cause: int | None) -> Floats:
    """Give each event's time if they are few, and otherwise even steps up to the horizon."""
    follow_up, times = fit.follow_up, fit.grid.times
    if len(times) > _TIMES + 1:
        times = np.linspace(0, follow_up.horizon, _TIMES + 1)
    if not contrast.is_ratio or (contrast.scale == "ratio" and cause is None):
        return times
    # Until events come, the ratio is of nothing to nothing.
    happened = (follow_up.cause == cause if cause else follow_up.cause > 0) & (
        fit.sampling.weight > 0
    )
    own = (np.sort(follow_up.time[happened & (fit.study.treatment == a)]) for a in contrast.arms)
    start = max(seen[:_LEAST_EVENTS].max(initial=0) for seen in own)
    return np.asarray(times[times >= min(start, follow_up.horizon)])


def label_curves(
    fit: SurvivalFit,
    solution: Solution,
    contrasts: Sequence[Contrast],
    cause: int | None,
    subgroups: Subgroups,
    times: Floats,
    is_stepped: bool,
    gamma: tuple[list[float], bool],
    level: float | None,
) -> Curves:
    """Label a solution that runs through the contrasts, the subgroups and the times."""
    study, follow_up = fit.study, fit.follow_up
    which, cell, moment = np.indices((len(contrasts), len(subgroups.cells), len(times)))
    at: dict[Hashable, Any] = {}
    if len(contrasts) > 1:
        at["arm"] = np.array([study.arms[c.arm] for c in contrasts], object)[which.ravel()]
    renamed = {name: f"by_{name}" if name in {"time", *at} else name for name in subgroups.at}
    at |= {renamed[name]: values[cell.ravel()] for name, values in subgroups.at.items()}
    at["time"] = follow_up.as_given(times[moment.ravel()])
    orders = {renamed[name]: order for name, order in subgroups.orders.items()}
    label, (gammas, single) = _title(fit, contrasts, cause), gamma
    bounds = labelled(solution, gammas, single, at, label, level, contrasts[0].scale, orders)

    groups = [
        [f"{name} = {_shown(values[c])}" for name, values in subgroups.at.items()]
        for c in range(len(subgroups.cells))
    ]
    ticks, at_risk, table = round_times(times.max()), {}, {}
    for arm in sorted({a for contrast in contrasts for a in contrast.arms}):
        both, name = np.r_[times, ticks], _arm_name(fit, arm)
        counts = [fit.count_at_risk(both, r & (study.treatment == arm)) for r in members(subgroups)]
        at_risk[study.arms[arm]] = np.array(counts)[cell.ravel(), moment.ravel()]
        for group, found in zip(groups, counts, strict=True):
            table[", ".join([name, *group])] = found[len(times) :]
    arms = [[_arm_name(fit, c.arm)] for c in contrasts]
    if len(arms) == 1 and contrasts[0].scale != "mean":
        arms = [[]]
    names = tuple(", ".join(arm + group) for arm, group in product(arms, groups))
    axis = (follow_up.name or "Time") + " (days)" * follow_up.is_duration
    return Curves.of(bounds, at_risk, Layout(times, axis, is_stepped, names, ticks, table))


def _shown(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _arm_name(fit: SurvivalFit, arm: int) -> str:
    """Prefer the user's own word for an arm."""
    label = fit.study.arms[arm]
    return label if isinstance(label, str) and len(label) > 3 else fit.study.arm_names[arm]


def _title(fit: SurvivalFit, contrasts: Sequence[Contrast], cause: int | None) -> str:
    name, first, names = fit.name(cause), contrasts[0], fit.study.arm_names
    if first.scale == "mean":
        name += f" if {names[first.arm]}" * (len(contrasts) == 1)
    else:
        name = _SCALES[first.scale].format(name[0].lower() + name[1:])
        if len(names) > 2:
            name += f", {names[first.arm]}" * (len(contrasts) == 1) + f" against {names[0]}"
    return name + _TARGETS[first.target]
