"""Reads policies, default policies and costs."""

from typing import TYPE_CHECKING, Any

import numpy as np

from catebounds._input.messages import listing, suggestion
from catebounds._input.options import read_number, read_numbers
from catebounds._runtime.native import MAX_MAGNITUDE
from catebounds._types import Floats

if TYPE_CHECKING:
    from catebounds._input.study import Study


def read_probabilities(value: Any, argument: str, shape: tuple[int, ...]) -> Floats:
    """Spread one probability, one per point, or one per bound over the bounds' shape."""
    values = read_numbers(value, argument)
    if values.shape not in {(), shape[:1], shape}:
        raise ValueError(
            f"{argument} has shape {values.shape}, but the bounds have shape {shape}. Pass one "
            "number, or one for each point."
        )
    if not ((values >= 0) & (values <= 1)).all():
        raise ValueError(
            f"{argument} must hold 0 (do not treat), 1 (treat) or probabilities of treatment, but "
            f"runs from {values.min():g} to {values.max():g}."
        )
    return np.broadcast_to(values.reshape(values.shape + (1,) * (len(shape) - values.ndim)), shape)


def read_cost(amount: Any) -> float:
    """Check a cost that is the same for everyone."""
    if np.ndim(amount):
        raise TypeError(
            "cost must be a number, a covariate's name, or a dict from arm to either, not "
            f"{type(amount).__name__}. For a cost that differs between people, fit with it as a "
            "column of X, and pass its name."
        )
    return read_number(amount, "cost", -MAX_MAGNITUDE, MAX_MAGNITUDE)


def find_cost(study: "Study", name: str) -> int:
    """Give the position of the covariate that holds each person's cost."""
    names = [study.schema.label(field) for field in study.schema.fields]
    if name not in names:
        raise ValueError(
            f"cost names {name!r}, which is not a covariate.{suggestion(name, names)} Pass a "
            f"number, or one of {listing(names, 12)}."
        )
    j = names.index(name)
    if (kind := study.schema.fields[j].kind) != "number":
        held = "labels" if study.schema.fields[j].levels else f"{kind}s"
        raise TypeError(
            f"cost names {name!r}, which holds {held}. Convert it to numbers in the outcome's "
            "units, and fit again."
        )
    if count := np.isnan(study.covariates[:, j]).sum():
        raise ValueError(
            f"cost names {name!r}, which is missing in {count:,} rows. Fill in their costs, and "
            "fit again."
        )
    return j
