"""Says how poor overlap is, who lacks counterparts, and which target would help."""

from typing import NamedTuple

import numpy as np
from scipy.special import logit

from catebounds._data.modifiers import split_by_level
from catebounds._data.schema import Field
from catebounds._data.target import TARGETS, Target
from catebounds._learners.fit import Fit, arm_rows, balancing_weights
from catebounds._learners.overlap import extreme_propensity
from catebounds._learners.recalibration import fit_recalibrations
from catebounds._results.flags import POOR_SHARE, Flag, has_poor_overlap, with_flag
from catebounds._results.solution import Solution
from catebounds._runtime.types import Bools, Floats, Ints

_EFFECTIVE_SHARE = 0.1  # overlap is also poor if weighting leaves less of an arm than this
_MAX_ROWS = 20_000  # enough to place a cut-off
# A rule is stated if it and the rows that it describes share this much of their union. A second
# condition must add this much to that.
_LEAST_MATCH, _LEAST_GAIN = 0.25, 0.05
_LEVELS_NAMED = 4


def effective_size(weight: Floats, factors: Floats) -> float:
    """Give Kish's effective size, with each row counted `weight` times."""
    return float((weight * factors).sum() ** 2 / ((weight * factors**2).sum() or 1))


def overlap_problem(fit: Fit, target: Target) -> str | None:
    """Describe poor overlap for this target, if there is any."""
    if not (findings := _findings(fit, target)):
        return None
    study, rows = fit.study, _population(fit, target) > 0
    arms = [arm for arm in range(len(study.arms)) if target.needs(arm)]
    rules = [rule for arm in arms if (rule := _describe(fit, arm, rows))]
    whom = f" Counterparts are lacking where {'; and where '.join(rules)}." if rules else ""
    remedy = "Keep only the kinds of people among whom every treatment occurs."
    if len(study.arms) == 2:
        better = [
            f"target={name!r} ({other.people})"
            for name, other in TARGETS.items()
            if other != target and not _findings(fit, other)
        ]
        remedy = f"Ask for {' or '.join(better)}." if better else remedy
    clipped = (
        " Clipping narrows the interval, but gives them no counterparts." if fit.n_clipped else ""
    )
    return (
        f"Poor overlap: {', and '.join(findings)}.{whom} The bounds then rest on few rows or on "
        f"extrapolation, which their width may not show.{clipped} {remedy}"
    )


def flag_poor_overlap(
    found: Solution, fit: Fit, target: Target, codes: Floats, cells: Floats
) -> Solution:
    """Flag the averages, within cells of these codes, that rest on people with no counterparts."""
    is_lacking = fit.lacking[:, [a for a in range(len(fit.study.arms)) if target.needs(a)]].any(1)
    if not is_lacking.any():
        return found
    weight = fit.sampling.relative_weight * target.members(fit.study.treatment)
    sums, levels = np.zeros((2, len(cells))), split_by_level(codes)
    for level, points in split_by_level(cells).items():
        if (rows := levels.get(level)) is not None:
            sums[0, points], sums[1, points] = weight[rows] @ is_lacking[rows], weight[rows].sum()
    return with_flag(found, Flag.POOR_OVERLAP, has_poor_overlap(*sums) & ~np.isnan(found.estimate))


def _population(fit: Fit, target: Target) -> Floats:
    member = target.score(fit.study.treatment, fit.propensity, slice(None))
    return fit.sampling.weight if member is None else fit.sampling.weight * member


def _findings(fit: Fit, target: Target) -> list[str]:
    study, population, findings = fit.study, _population(fit, target), []
    needed = [arm for arm in range(len(study.arms)) if target.needs(arm)]
    if (share := population @ fit.lacking[:, needed].any(axis=1) / population.sum()) > POOR_SHARE:
        findings.append(
            f"{share:.0%} of the target population has a propensity within "
            f"{extreme_propensity(len(study.arms)):.2g} of 0 or 1, or is of a kind that an "
            "arm lacks"
        )
    for arm, rows in enumerate(arm_rows(fit)):
        own = fit.sampling.weight[rows]
        size = effective_size(own, balancing_weights(fit, arm, rows, target))
        if size < _EFFECTIVE_SHARE * min(own.sum(), population.sum()):
            findings.append(
                f"after weighting, the {own.sum():,.0f} {study.arm_names[arm]} rows count "
                f"as {size:,.1f}"
            )
    return findings


class _Condition(NamedTuple):
    match: float  # Jaccard's index of the rule so far and the rows to describe
    text: str
    holds: Bools  # for every row


def _describe(fit: Fit, arm: int, is_in_target: Bools) -> str | None:
    """Give up to two conditions on covariates that pick out the rows which lack this arm."""
    study, counted = fit.study, fit.sampling.weight > 0
    is_lacking = fit.lacking[:, arm] & counted
    if np.mean(is_lacking[is_in_target]) < POOR_SHARE / len(study.arms):
        return None
    rows = fit.sampling.order[counted[fit.sampling.order]]
    if len(rows) > _MAX_ROWS:
        rows = np.random.default_rng(0).choice(rows, _MAX_ROWS, replace=False)
    total, holds = int(is_lacking[rows].sum()), counted
    texts: list[str] = []
    match = total / len(rows)
    for _ in range(2):
        found = (
            _best_condition(
                field,
                str(study.schema.label(field)),
                values,
                rows[holds[rows]],
                is_lacking,
                total=total,
            )
            for field, values in zip(study.schema.fields, study.covariates.T, strict=True)
        )
        best = max(found, key=lambda each: each.match, default=None)
        if best is None or best.match < match + _LEAST_GAIN:
            break
        match, holds, texts = best.match, holds & best.holds, [*texts, best.text]
    if not texts or match < _LEAST_MATCH:
        return None
    count, name = np.count_nonzero(study.treatment[holds] == arm), study.arm_names[arm]
    name = name if (len(study.arms), arm) == (2, 1) else f"in the arm {name!r}"
    return f"{' and '.join(texts)}: {count:,} of {np.count_nonzero(holds):,} {name}"


def _best_condition(
    field: Field, name: str, values: Floats, rows: Ints, is_lacking: Bools, *, total: int
) -> _Condition:
    """Take the run of values, from one end or from the levels that lack most, that matches best."""
    is_absent = np.isnan(values[rows])
    distinct, codes = np.unique(values[rows[~is_absent]], return_inverse=True)
    sizes, hits = np.bincount(codes), np.bincount(codes, is_lacking[rows[~is_absent]])
    absent_hits = np.count_nonzero(is_lacking[rows[is_absent]])
    match = absent_hits / (total + np.count_nonzero(is_absent) - absent_hits or 1)
    best = _Condition(match, f"{name} is missing", np.isnan(values))
    if len(distinct) < 2:
        return best
    rising = np.arange(len(distinct))
    orders = (
        {"in": np.argsort(-hits / sizes)} if field.levels else {"<=": rising, ">=": rising[::-1]}
    )
    for sign, order in orders.items():
        found = np.cumsum(hits[order])
        matches = found / (total + np.cumsum(sizes[order]) - found)
        if matches.max() > best.match:
            chosen = distinct[order[: matches.argmax() + 1]]
            best = _Condition(matches.max(), *_condition(field, name, values, sign, chosen))
    return best


def _condition(
    field: Field, name: str, values: Floats, sign: str, chosen: Floats
) -> tuple[str, Bools]:
    if field.levels:
        labels = [str(field.levels[int(code)]) for code in chosen[:_LEVELS_NAMED]]
        labels += [f"{len(chosen) - len(labels):,} more"] if len(chosen) > len(labels) else []
        return f"{name} = {' or '.join(labels)}", np.isin(values, chosen)
    cut = chosen[-1]
    holds = values <= cut if sign == "<=" else values >= cut
    shown = str(field.decode(chosen[-1:])[0])
    if field.kind == "number":
        # The fewest digits, from three, that move the count by under 1%. It is then taken afresh.
        for digits in range(3, 18):
            rounded = float(f"{cut:.{digits}g}")
            near = values <= rounded if sign == "<=" else values >= rounded
            if np.count_nonzero(near != holds) <= np.count_nonzero(holds) // 100:
                break
        shown, holds = f"{rounded:.15g}", near
    return f"{name} {'=' if np.ptp(values[holds]) == 0 else sign} {shown}", holds


class Limit(NamedTuple):
    """A floor or a ceiling at which the calibration or `clip_propensity` holds some rows."""

    arm: int
    value: float
    count_of_rows: int
    name: str


def limits_reached(fit: Fit) -> list[Limit]:
    """List the limits that hold any propensity. Of two arms, they are those of P(treated)."""
    study, sampling, clip = fit.study, fit.sampling, fit.learners.clip
    counted, found, maps = sampling.weight > 0, [], {}
    if fit.uncalibrated is not None:
        given = (study.treatment, sampling.weight, sampling.cluster_labels, fit.target)
        maps = fit_recalibrations(fit.uncalibrated, *given)
    for arm in [1] if len(study.arms) == 2 else range(len(study.arms)):
        is_free = counted
        for end, value in zip(("floor", "ceiling"), clip or (), strict=False):
            is_held = counted & (fit.propensity[:, arm] == value)
            found.append(Limit(arm, value, int(is_held.sum()), f"clipping {end}"))
            is_free = is_free & ~is_held
        if fit.uncalibrated is not None:
            calibrated = maps[arm](logit(fit.uncalibrated[is_free, arm]))
            for end, value in zip(("floor", "ceiling"), maps[arm].limits, strict=True):
                found.append(
                    Limit(arm, value, int(np.sum(calibrated == value)), f"calibration {end}")
                )
    return [limit for limit in found if limit.count_of_rows]


def calibration_limits(fit: Fit) -> dict[str, str]:
    """Name each limit at which calibration holds propensities, and count them."""
    found = {}
    for arm, value, count, name in limits_reached(fit):
        if name.startswith("calibration"):
            whose = "" if len(fit.study.arms) == 2 else f", {fit.study.arm_names[arm]}"
            found[f"{name}{whose}"] = f"{count:,} held at {value:.3g}"
    return found
