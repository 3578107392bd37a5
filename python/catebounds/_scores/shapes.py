"""The distribution of an arm's standardised residuals, from which any Gamma's tail follows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from catebounds._sampling.folds import FOLDS, Folds
from catebounds._storage.records import record
from catebounds._types import Floats

_MAX_ATOMS = 1024
_ROWS_PER_BIN = 100
_BINS = (1, 2, 4, 8)
# Bins are judged by how well they place the quantiles that Gammas of 1.5 and 4 need.
_JUDGED = (0.2, 0.4, 0.6, 0.8)


@record("shapes")
@dataclass(frozen=True)
class Shapes:
    """Tables of equally likely values in ascending order: one per fold and bin of the mean.

    A row's table comes from the other folds' residuals.
    """

    atoms: Floats  # a row per table
    table: NDArray[np.uint8]  # for each row of the study

    def quantile(self, share: float) -> Floats:
        """Give each table's quantile, which is continuous in the share."""
        last = self.atoms.shape[1] - 1
        place = min(max(share * (last + 1) - 0.5, 0), last)
        below, part = int(place), place % 1
        lower, upper = self.atoms[:, below], self.atoms[:, min(below + 1, last)]
        return np.asarray(lower + part * (upper - lower))


class Distribution(NamedTuple):
    """An arm's outcome is location + spread * z, with z from `shapes`."""

    floor: float | None  # the location, if that is not the mean
    spread: Floats
    shapes: Shapes


def fit_shapes(z: Floats, mean: Floats, spread: Floats, weight: Floats, folds: Folds) -> Shapes:
    """Let the shape vary with the predicted mean, as finely as held-out rows bear out.

    `weight` is zero outside the arm.
    """
    own = folds.order[weight[folds.order] > 0]
    own = own[np.argsort(z[own], kind="stable")]
    candidates = [
        _tabulate(bins, z, mean, weight, own, folds)
        for bins in _BINS
        if bins == 1 or len(own) >= _ROWS_PER_BIN * bins
    ]

    def loss(shapes: Shapes) -> float:
        errors = [z[own] - shapes.quantile(share)[shapes.table[own]] for share in _JUDGED]
        pinball = sum(e * (share - (e < 0)) for e, share in zip(errors, _JUDGED, strict=True))
        return float((weight * spread)[own] @ pinball)

    return min(candidates, key=loss)


def _tabulate(
    bins: int, z: Floats, mean: Floats, weight: Floats, own: NDArray[np.int64], folds: Folds
) -> Shapes:
    edges = np.quantile(mean[own], np.arange(1, bins) / bins)
    place = np.searchsorted(edges, mean)
    count = min(max(len(own) // bins, 2), _MAX_ATOMS)
    atoms = np.zeros((FOLDS, bins, count))
    for fold in range(FOLDS):
        others = own[folds.fold[own] != fold]
        for k in range(bins):
            rows = others[place[others] == k]
            rows = rows if len(rows) >= _ROWS_PER_BIN / 4 else others
            # Each atom is the mean of an equal slice of the mass, so tail means are kept.
            mass = np.r_[0, np.cumsum(weight[rows])] / weight[rows].sum()
            moment = np.r_[0, np.cumsum(np.diff(mass) * z[rows])]
            atoms[fold, k] = count * np.diff(np.interp(np.linspace(0, 1, count + 1), mass, moment))
    return Shapes(atoms.reshape(-1, count), (folds.fold * bins + place).astype(np.uint8))
