"""Overlap, effective sample sizes and balance."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from catebounds._engine.blueprint import confounded_weights, target_rows
from catebounds._fit.fitted import Fitted
from catebounds._results.summary import Summary
from catebounds._types import ARM_NAMES, Flags, Floats

# A propensity this close to 0 or 1 leaves a row almost without counterparts.
EXTREME = 0.01


def _arm_rows(fitted: Fitted) -> list[Flags]:
    study = fitted.study
    return [(study.treatment == arm) & (study.weight_or_ones > 0) for arm in (0, 1)]


def _tilts(fitted: Fitted, arm: int, rows: Flags, target: str) -> Floats:
    """Give the factors that make an arm's rows resemble the target, with the largest 1."""
    base, odds = confounded_weights(fitted.propensity[rows], arm, target)
    tilts = np.full(rows.sum(), base) if odds is None else base + odds
    return np.asarray(tilts / (tilts.max() or 1))


def _effective_size(weight: Floats, tilts: Floats) -> float:
    """Give Kish's effective size, with each row counted `weight` times."""
    return float((weight * tilts).sum() ** 2 / ((weight * tilts**2).sum() or 1))


def overlap_problem(fitted: Fitted, target: str) -> str | None:
    """Describe poor overlap for this target, if there is any."""
    weight, propensity = fitted.study.weight_or_ones, fitted.propensity
    population = weight * target_rows(fitted.study.treatment, target)
    # The treated need controls like them, so only high propensities matter, and the reverse.
    extreme = (propensity < EXTREME) & (target != "treated")
    extreme |= (propensity > 1 - EXTREME) & (target != "control")
    findings = []
    if (share := population[extreme].sum() / population.sum()) > 0.02:
        findings.append(
            f"{share:.0%} of the target population has a propensity within {EXTREME} of 0 or 1"
        )
    for arm, rows in enumerate(_arm_rows(fitted)):
        size = _effective_size(weight[rows], _tilts(fitted, arm, rows, target))
        if size < 0.1 * min(weight[rows].sum(), population.sum()):
            findings.append(
                f"after weighting, the {weight[rows].sum():,.0f} {ARM_NAMES[arm]} rows count as "
                f"{size:,.1f}"
            )
    if not findings:
        return None
    smaller = ARM_NAMES[int(np.average(fitted.study.treatment, weights=weight) < 0.5)]
    narrower = f"ask for the effect in one arm with target={smaller!r}, " * (target == "all")
    return (
        f"Poor overlap: {', and '.join(findings)}. The bounds then rest on few rows. You can "
        f"{narrower}keep only the rows where both treatments occur, or set clip_propensity, which "
        "trades variance for bias."
    )


def _balance(fitted: Fitted) -> dict[Hashable, Any]:
    """Give differences in means over the pooled standard deviation before weighting."""
    study, arms = fitted.study, _arm_rows(fitted)
    before = [study.weight_or_ones[rows] for rows in arms]
    after = [before[a] * _tilts(fitted, a, arms[a], fitted.settings.target) for a in (0, 1)]
    names: list[str] = []
    differences = []
    for field, values in zip(study.schema.fields, study.covariates.T, strict=True):
        moments = [
            [
                _moments(values[rows], w / (w.sum() or 1), len(field.levels))
                for rows, w in zip(arms, ws, strict=True)
            ]
            for ws in (before, after)
        ]
        spread = np.sqrt((moments[0][0][1] + moments[0][1][1]) / 2)
        gaps = np.array([treated[0] - control[0] for control, treated in moments])
        is_constant = not len(field.levels) > 1 and np.ptp(values[arms[0] | arms[1]]) == 0
        with np.errstate(divide="ignore", invalid="ignore"):
            differences.append(np.where(is_constant | (gaps == 0), 0.0, gaps / spread))
        names += [f"{field.name} = {level}" for level in field.levels] or [str(field.name)]
    table = np.hstack(differences)
    return {"covariate": names, "before": table[0], "after": table[1]}


def _moments(values: Floats, shares: Floats, levels: int) -> tuple[Floats, Floats]:
    """Give the mean and variance of a number, or of each level's indicator."""
    if levels:
        means = np.bincount(values.astype(np.intp), shares, levels).astype(float)
        return means, np.maximum(means * (1 - means), 0)
    mean = (shares * values).sum()
    return np.array([mean]), np.array([(shares * (values - mean) ** 2).sum()])


def _smoothed_away(fitted: Fitted) -> str | None:
    """Name the modifiers whose bandwidth is so wide that an arm ignores them."""
    fields, values = fitted.study.schema.modifier_fields, fitted.study.modifier_values()
    found = []
    for k, j in enumerate(fitted.smooth):
        span = np.ptp(values[:, j])
        arms = [name for a, name in enumerate(ARM_NAMES) if fitted.bandwidth[a][k] > 10 * span > 0]
        if arms:
            found.append(f"{fields[j].name} ({' and '.join(arms)})")
    if not found:
        return None
    return (
        f"Smoothed away, so that the arm's bounds do not vary with it: {', '.join(found)}. To "
        "look along such a modifier anyway, pass a fixed bandwidth."
    )


def summarise(fitted: Fitted) -> Summary:
    """Collect the diagnostics of a fit."""
    study, settings, arms = fitted.study, fitted.settings, _arm_rows(fitted)
    fields = study.schema.modifier_fields
    propensity = "given" if study.propensity is not None else "logistic regression"
    if settings.propensity_model is not None:
        propensity = f"{type(settings.propensity_model).__name__}, cross-fitted"
    outcome_model = settings.outcome_model
    if not isinstance(outcome_model, str):
        outcome_model = "none" if outcome_model is None else type(outcome_model).__name__
    described = {
        "effect modifiers": ", ".join(str(field.name) for field in fields),
        "target": settings.target,
        "bounds": "balanced" if settings.balanced else "Kallus, Mao and Zhou",
        "kernel": settings.kernel + ", boundary corrected" * bool(settings.support),
        "propensity": propensity,
        "clipped propensities": f"{fitted.n_clipped:,}",
        "outcome model": outcome_model,
    }
    if study.groups is not None:
        described["clusters"] = f"{study.groups.max() + 1:,}"

    weights = [study.weight_or_ones[rows] for rows in arms]
    tilts = [_tilts(fitted, arm, rows, settings.target) for arm, rows in enumerate(arms)]
    sizes: dict[Hashable, Any] = {"arm": ARM_NAMES, "rows": np.array([rows.sum() for rows in arms])}
    if study.weight is not None:
        sizes["weight"] = np.array([weight.sum() for weight in weights])
    sizes["effective size"] = np.array(list(map(_effective_size, weights, tilts)))
    sizes["min propensity"] = np.array([fitted.propensity[rows].min() for rows in arms])
    sizes["max propensity"] = np.array([fitted.propensity[rows].max() for rows in arms])

    balance = _balance(fitted)
    notes = [overlap_problem(fitted, settings.target), _smoothed_away(fitted)]
    if unbalanced := int((np.abs(balance["after"]) > 0.1).sum()):
        notes.append(
            f"Differences above 0.1 remain after weighting, in {unbalanced} of the rows above. "
            "Consider a more flexible propensity_model, or an outcome_model."
        )
    bandwidths: dict[Hashable, Any] = {"modifier": [fields[j].name for j in fitted.smooth]}
    bandwidths.update(control=fitted.bandwidth[0].copy(), treated=fitted.bandwidth[1].copy())
    return Summary(
        {"setting": list(described), "value": list(described.values())},
        sizes,
        bandwidths,
        balance,
        tuple(note for note in notes if note),
    )
