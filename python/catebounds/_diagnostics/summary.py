"""Collects the diagnostics of a fit."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from catebounds._diagnostics.balance import balance_table
from catebounds._diagnostics.weights import arm_rows, effective_size, overlap_problem, tilts
from catebounds._learners.fit import Fit
from catebounds._results.summary import Summary


def summarise(fit: Fit) -> Summary:
    """Describe the models, the arms and the balance, with notes on what needs attention."""
    own, bandwidths = fit.describe()
    settings = _settings(fit, own)
    balance, owners = balance_table(fit)
    notes = [overlap_problem(fit, fit.target), *fit.warnings, *fit.remarks()]
    if unbalanced := len(np.unique(owners[np.abs(balance["after"]) > 0.1])):
        is_plain = not isinstance(fit.learners.propensity_model, str)
        notes.append(
            f"Differences above 0.1 remain after weighting, in {unbalanced} of the covariates."
            + ' Consider propensity_model="auto".' * (is_plain and fit.study.propensity is None)
        )
    return Summary(
        {"setting": list(settings), "value": list(settings.values())},
        _arms(fit),
        dict(bandwidths.items()),
        balance,
        tuple(dict.fromkeys(filter(None, notes))),
        "" if fit.study.schema.named else "x",
    )


def _settings(fit: Fit, own: dict[str, str]) -> dict[str, str]:
    study, learners = fit.study, fit.learners
    propensity = "given" if study.propensity is not None else "logistic regression"
    if study.propensity is None and learners.propensity_model is not None:
        how = "frozen" if learners.has_frozen_propensity else "cross-fitted"
        propensity = f"{_name(learners.propensity_model)}, {how}"
    names = [str(study.schema.label(field)) for field in study.schema.modifier_fields]
    modifiers = ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)
    settings = {
        "effect modifiers": modifiers or "none",
        "target": fit.target,
        **own,
        "propensity": propensity,
        "clipped propensities": f"{fit.n_clipped:,}",
        "outcome model": _name(learners.outcome_model),
    }
    if study.groups is not None:
        settings["clusters"] = f"{len(np.unique(study.groups[study.weight_or_ones > 0])):,}"
    return settings


def _name(model: Any) -> str:
    if model is None:
        return "none"
    return model if isinstance(model, str) else type(model).__name__


def _arms(fit: Fit) -> dict[Hashable, Any]:
    study, arms = fit.study, arm_rows(fit)
    weights = [study.weight_or_ones[rows] for rows in arms]
    factors = [tilts(fit, arm, rows, fit.target) for arm, rows in enumerate(arms)]
    # Two arms share P(treated). Of several, each shows its own probability.
    shown = [fit.propensity[rows, arm if len(arms) > 2 else 1] for arm, rows in enumerate(arms)]
    table: dict[Hashable, Any] = {"arm": study.arm_names, "rows": np.array(list(map(len, arms)))}
    if study.weight is not None:
        table["weight"] = np.array([weight.sum() for weight in weights])
    if not fit.counts_weights:
        factors = [weight * each for weight, each in zip(weights, factors, strict=True)]
        weights = [np.ones(len(rows)) for rows in arms]
    table["effective size"] = np.array(list(map(effective_size, weights, factors)))
    table["min propensity"] = np.array([values.min() for values in shown])
    table["max propensity"] = np.array([values.max() for values in shown])
    return table
