"""Finds covariates that follow from the outcome, or from the treatment."""

from collections.abc import Hashable

import numpy as np

from catebounds._data.slips.dependence import (
    RESIDUAL_SHARE,
    Ranked,
    are_tied,
    determining_columns,
)
from catebounds._data.slips.samples import draw, draw_distinct
from catebounds._data.study import Study
from catebounds._runtime.messages import listing
from catebounds._runtime.types import Bools, Floats

# Nothing at baseline foretells an event's time so well, and whole years of age at entry and at
# exit leave nearly this much of it.
_TIME_RESIDUAL_SHARE = 0.1
_LEAST_COPIED = 20  # rows, among which no covariate equals the outcome by chance
_CHANCE = (
    1e-8  # of no control among them. It is small, since a confounder also makes that likelier.
)
_MATERIAL = 0.05  # the share of the treated who have the values that no control has


def disguised_outcome(study: Study) -> str | None:
    """Name the covariates that all but determine the outcome, the time or the event."""
    found = []
    for what, values in study.outcomes().items():
        rows, share = study.counted, RESIDUAL_SHARE
        if study.follow_up is not None and values is study.follow_up[0]:
            # A censored time may well follow from the date of entry.
            rows, share = rows & (study.follow_up[1] > 0), _TIME_RESIDUAL_SHARE
        alone, together = _giving_away(study, values, rows, share)
        if len(alone) == 1:
            found.append(f"The covariate {listing(alone)} all but determines the {what}")
        elif alone:
            found.append(f"Each of {listing(alone)} all but determines the {what}")
        if together:
            found.append(f"Together, {listing(together)} all but determine the {what}")
    if not found:
        return None
    return (
        f"{'. '.join(found)}. A recoded, rescaled or rounded copy of the outcome does that, and so "
        "do the columns that it was worked out from. Adjusting for such a column hides the effect. "
        "Drop it from X, unless it was measured before treatment."
    )


def _giving_away(
    study: Study, values: Floats, marked: Bools, share: float
) -> tuple[list[Hashable], list[Hashable]]:
    """Name the covariates that each determine these values, and others that do so together."""
    rows, fields = draw_distinct(study.covariates, values, marked), study.schema.fields
    x, y = study.covariates[rows], values[rows]
    ranked = Ranked.of(y)
    alone = [
        j
        for j, field in enumerate(fields)
        if are_tied(x[:, j], ranked, bool(field.levels)) or _is_copy(study.covariates[:, j], values)
    ]
    others = [j for j, field in enumerate(fields) if not field.levels and j not in alone]
    together = [others[k] for k in determining_columns(x[:, others], y, share)]
    if len(together) == 1:
        alone, together = sorted(alone + together), []
    return [fields[j].name for j in alone], [fields[j].name for j in together]


def _is_copy(column: Floats, values: Floats) -> bool:
    """Tell an exact copy, which needs fewer rows or events than ranks do."""
    return (
        len(values) >= _LEAST_COPIED
        and np.array_equal(column[:_LEAST_COPIED], values[:_LEAST_COPIED])
        and np.array_equal(column, values)
        and bool(np.ptp(values) > 0)
    )


def follows_treatment(study: Study) -> str | None:
    """Name the covariates that have one value in every control, and others among the treated."""
    counted = study.weight_or_ones > 0
    controls, treated = counted & (study.treatment == 0), counted & (study.treatment > 0)
    some, names = draw(controls), []
    treated_share = np.count_nonzero(treated) / np.count_nonzero(counted)
    for name, _, values in study.columns():
        if _differs(values[some], values[some[0]]).any():
            continue
        unusual = counted & _differs(values, values[some[0]])
        count = np.count_nonzero(unusual)
        units = count if study.groups is None else len(np.unique(study.groups[unusual]))
        is_material = count >= _MATERIAL * np.count_nonzero(treated)
        if is_material and treated_share**units < _CHANCE and not (unusual & controls).any():
            names.append(name)
    if not names:
        return None
    return (
        f"Only treated rows vary in {listing(names)}: every control has the same value. Such a "
        "column mostly follows from the treatment, as a dose or its uptake does, and adjusting for "
        "it hides the effect. Drop it from X. If it was known before treatment, keep it, and only "
        "the rows that have the controls' value: the others have no counterparts."
    )


def _differs(values: Floats, usual: float) -> Bools:
    return np.asarray(~np.isnan(values) if np.isnan(usual) else values != usual)
