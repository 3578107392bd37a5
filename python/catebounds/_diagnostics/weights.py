"""The weights that make each arm resemble the target, and whether the arms overlap."""

import numpy as np

from catebounds._input.study import target_rows
from catebounds._learners.fit import Fit
from catebounds._learners.propensity import clip
from catebounds._types import ARM_NAMES, Floats, Ints

# A propensity this close to 0 leaves a row almost without counterparts in that arm.
EXTREME = 0.01


def arm_rows(fit: Fit) -> list[Ints]:
    """Give each arm's rows of positive weight."""
    counted = fit.study.weight_or_ones > 0
    return [
        np.flatnonzero((fit.study.treatment == k) & counted) for k in range(len(fit.study.arms))
    ]


def tilts(fit: Fit, arm: int, rows: Ints, target: str) -> Floats:
    """Give the factors that make an arm's rows resemble the target, with the largest 1."""
    wanted = 1.0 if target == "all" else fit.propensity[:, ARM_NAMES.index(target)][rows]
    factors = wanted / fit.propensity[:, arm][rows]
    return np.asarray(factors / (factors.max(initial=0) or 1))


def effective_size(weight: Floats, factors: Floats) -> float:
    """Give Kish's effective size, with each row counted `weight` times."""
    return float((weight * factors).sum() ** 2 / ((weight * factors**2).sum() or 1))


def overlap_problem(fit: Fit, target: str) -> str | None:
    """Describe poor overlap for this target, if there is any."""
    study, weight = fit.study, fit.study.weight_or_ones
    population = weight * target_rows(study.treatment, target)
    # A target needs counterparts in the arms other than its own.
    needed = [arm for arm, name in enumerate(study.arm_names) if target == "all" or name != target]
    limit = 2 * EXTREME / len(study.arms)
    # Calibration holds propensities away from 0, which would hide rows with no counterparts.
    predicted = fit.propensity
    if fit.uncalibrated is not None:
        predicted = clip(fit.uncalibrated, fit.learners.clip)
    extreme = np.any([predicted[:, arm] < limit for arm in needed], axis=0)
    findings = []
    if (share := population[extreme].sum() / population.sum()) > 0.02:
        findings.append(
            f"{share:.0%} of the target population has a propensity within {limit:.2g} of 0 or 1"
        )
    for arm, rows in enumerate(arm_rows(fit)):
        own = weight[rows]
        size = effective_size(own, tilts(fit, arm, rows, target))
        if size < 0.1 * min(own.sum(), population.sum()):
            findings.append(
                f"after weighting, the {own.sum():,.0f} {study.arm_names[arm]} rows count "
                f"as {size:,.1f}"
            )
    if not findings:
        return None
    remedies = ["keep only the rows where every treatment occurs"]
    if target == "all" and len(study.arms) == 2:
        smaller = ARM_NAMES[int(np.average(study.treatment, weights=weight) < 0.5)]
        remedies.insert(0, f"ask for the effect in one arm with target={smaller!r}")
    verb = "set" if fit.learners.clip is None else "tighten"
    return (
        f"Poor overlap: {', and '.join(findings)}. The bounds then rest on few rows. You can "
        f"{', '.join(remedies)}, or {verb} clip_propensity, which trades variance for bias."
    )
