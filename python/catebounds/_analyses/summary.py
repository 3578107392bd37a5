"""Describes a fit: its settings, its arms, and their balance before and after weighting."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np

from catebounds._analyses.overlap import (
    calibration_limits,
    effective_size,
    overlap_problem,
)
from catebounds._data.study import Study
from catebounds._learners.fit import Fit, arm_rows, balancing_weights
from catebounds._results.summary import IMBALANCE, Summary
from catebounds._runtime.types import Floats, Ints


def summarise(fit: Fit) -> Summary:
    """Describe the models, the arms and the balance, with notes on what needs attention."""
    own, bandwidths = fit.describe()
    settings = _settings(fit, own)
    balance, owners = balance_table(fit)
    notes = [overlap_problem(fit, fit.target), *fit.warnings, *fit.remarks()]
    if count := len(np.unique(owners[np.abs(balance["after"]) > IMBALANCE])):
        note = (
            f"Differences above {IMBALANCE} remain after weighting, in {count} of the covariates."
        )
        if fit.study.propensity is None and not isinstance(fit.learners.propensity_model, str):
            note += ' Consider propensity_model="auto".'
        notes.append(note)
    return Summary(
        {"setting": list(settings), "value": list(settings.values())},
        arms=_arms(fit),
        bandwidths=dict(bandwidths.items()),
        balance=balance,
        notes=tuple(dict.fromkeys(filter(None, notes))),
        _prefix="" if fit.study.schema.named else "x",
    )


def _settings(fit: Fit, own: dict[str, str]) -> dict[str, str]:
    study, learners = fit.study, fit.learners
    propensity = "given" if study.propensity is not None else "logistic regression"
    if study.propensity is None and learners.propensity_model is not None:
        how = "frozen" if learners.has_frozen_propensity else "cross-fitted"
        propensity = f"{_name(learners.propensity_model)}, {how}"
    names = [str(study.schema.label(field)) for field in study.schema.modifier_fields]
    more = f" and {len(names) - 5} more" if len(names) > 5 else ""
    settings = {
        "effect modifiers": ", ".join(names[:5]) + more or "none",
        "target": fit.target.name,
        **own,
        "propensity": propensity,
        "clipped propensities": f"{fit.n_clipped:,}",
    }
    settings |= calibration_limits(fit)
    settings["outcome model"] = _name(learners.outcome_model)
    if (count := fit.sampling.cluster_count) is not None:
        settings["clusters"] = f"{count:,}"
    return settings


def _name(model: Any) -> str:
    if model is None:
        return "none"
    return model if isinstance(model, str) else type(model).__name__


def _arms(fit: Fit) -> dict[Hashable, Any]:
    study, arms = fit.study, arm_rows(fit)
    weights = [study.weight_or_ones[rows] for rows in arms]
    factors = [balancing_weights(fit, arm, rows, fit.target) for arm, rows in enumerate(arms)]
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


def balance_table(fit: Fit) -> tuple[dict[Hashable, Any], Ints]:
    """Give differences in means from the control arm, over the pooled spread before weighting.

    With several arms, each entry is the largest in size. A covariate may have several rows, so
    each row's covariate is given too, by its position.
    """
    study, arms = fit.study, arm_rows(fit)
    before = [study.weight_or_ones[rows] for rows in arms]
    after = [before[a] * balancing_weights(fit, a, rows, fit.target) for a, rows in enumerate(arms)]
    names: list[str] = []
    differences, owners = [], []
    for j, name, levels, values in _filled(study):
        # Indexed by weighting, arm, mean or variance, and level.
        moments = np.array(
            [
                [
                    _moments(values[rows], w / (w.sum() or 1), len(levels))
                    for rows, w in zip(arms, weights, strict=True)
                ]
                for weights in (before, after)
            ]
        )
        spread = np.sqrt(moments[0, :, 1].mean(axis=0))
        gaps = moments[:, 1:, 0] - moments[:, :1, 0]
        gaps = np.take_along_axis(gaps, np.abs(gaps).argmax(axis=1)[:, None], axis=1)[:, 0]
        is_constant = np.ptp(values[study.weight_or_ones > 0]) == 0
        with np.errstate(divide="ignore", invalid="ignore"):
            differences.append(np.where(is_constant | (gaps == 0), 0.0, gaps / spread))
        names += [f"{name} = {level}" for level in levels] or [str(name)]
        owners += [j] * (len(levels) or 1)
    table = np.hstack(differences)
    return {"covariate": names, "before": table[0], "after": table[1]}, np.array(owners)


def _filled(study: Study) -> Iterator[tuple[int, Hashable, tuple[Hashable, ...], Floats]]:
    """Give each covariate, and a number with gaps as its filled values and their indicator."""
    for j, (name, levels, values) in enumerate(study.columns()):
        absent = np.isnan(values)
        filled = np.where(absent, np.nanmean(values), values) if absent.any() else values
        yield j, name, levels, filled
        if absent.any():
            yield j, f"{name} is missing", (), absent.astype(float)


def _moments(values: Floats, shares: Floats, levels: int) -> tuple[Floats, Floats]:
    """Give the mean and variance of a number, or of each level's indicator."""
    if levels:
        means = np.bincount(values.astype(np.intp), shares, levels).astype(float)
        return means, np.maximum(means * (1 - means), 0)
    mean = (shares * values).sum()
    return np.array([mean]), np.array([(shares * (values - mean) ** 2).sum()])
