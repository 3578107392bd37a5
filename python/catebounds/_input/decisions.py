"""Reads policies and default policies."""

from typing import Any

import numpy as np

from catebounds._input.options import read_numbers
from catebounds._types import Floats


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
