"""Compares a stored object's answers with those that its release gave."""

from typing import NamedTuple

import numpy as np


class Refitted(NamedTuple):
    """Numbers that are learnt afresh after loading. A better learner may move them this far."""

    values: np.ndarray
    rtol: float = 0
    atol: float = 0


def calibration(model):
    """These studies have few rows, so their calibrated Gammas are rough."""
    return Refitted(model.calibrate_gamma().quantile(0.9), rtol=0.25)


def flatten(parts):
    values = (part.values if isinstance(part, Refitted) else part for part in parts)
    return np.concatenate([np.ravel(each) for each in values]).tolist()


def assert_kept(parts, expected, atol=0.0, name=""):
    assert len(flatten(parts)) == len(expected)
    first = 0
    for part in parts:
        values, *tolerance = part if isinstance(part, Refitted) else (part, 1e-8, atol)
        found = flatten([values])
        np.testing.assert_allclose(
            found, expected[first : first + len(found)], *tolerance, err_msg=name
        )
        first += len(found)
