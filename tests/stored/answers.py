"""Compares a stored object's answers with those that its release gave."""

from typing import NamedTuple

import numpy as np


class Refitted(NamedTuple):
    """Numbers that are learnt afresh after loading. A better learner may move them this far."""

    values: np.ndarray
    rtol: float = 0
    atol: float = 0


class Earlier(NamedTuple):
    """Breakdown Gammas. A release could step over the first crossing, so one may now be smaller.

    `holds` says whether the bounds hold the value at each, which shows such a change to be right.
    """

    values: np.ndarray
    holds: np.ndarray


def calibration(model):
    """A calibrated Gamma may move by as much as noise can give it, and by a quarter."""
    found = model.calibrate_gamma()
    return Refitted(found.quantile(0.9), 0.25, found.to_frame("pandas").noise_q95.to_numpy() - 1)


def flatten(parts):
    values = (part.values if isinstance(part, Refitted | Earlier) else part for part in parts)
    return np.concatenate([np.ravel(each) for each in values]).tolist()


def assert_kept(parts, expected, atol=0.0, name=""):
    assert len(flatten(parts)) == len(expected)
    first = 0
    for part in parts:
        found = np.array(flatten([part]))
        stored, first = np.array(expected[first : first + len(found)]), first + len(found)
        tolerance = part[1:] if isinstance(part, Refitted) else (1e-8, atol)
        is_kept = np.isclose(found, stored, *tolerance, equal_nan=True)
        if isinstance(part, Earlier):
            is_kept |= (found < stored) & part.holds
        assert is_kept.all(), (name, found, stored)
