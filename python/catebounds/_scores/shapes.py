"""The distribution of an arm's standardised residuals, from which any Gamma's tail follows."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from catebounds._storage.records import record
from catebounds._types import Floats, Ints


@record("shapes")
@dataclass(frozen=True)
class Shapes:
    """Tables of equally likely values in ascending order: one per fold and bin of similar rows.

    A row's table comes from the other folds' residuals.
    """

    atoms: Floats  # a row per table
    table: NDArray[np.uint8]  # for each row of the study
    anchors: Floats | None = None  # each table's location, or NaN where that is the row's centre
    centre: Floats | None = None  # for each row of the study, if it is not the mean

    def quantile(self, share: float) -> Floats:
        """Give each table's quantile, which is continuous in the share."""
        last = self.atoms.shape[1] - 1
        place = min(max(share * (last + 1) - 0.5, 0), last)
        below, part = int(place), place % 1
        lower, upper = self.atoms[:, below], self.atoms[:, min(below + 1, last)]
        return np.asarray(lower + part * (upper - lower))


class Distribution(NamedTuple):
    """An arm's outcome is location + spread * z, with z from `shapes`."""

    floor: float | None  # one location for all tables, in a stored model that has no anchors
    spread: Floats
    shapes: Shapes

    def location(self, mean: Floats, rows: Any) -> Floats:
        """Give these rows' locations, from the mean of every row."""
        shapes = self.shapes
        centre = (mean if shapes.centre is None else shapes.centre)[rows]
        if shapes.anchors is None:
            return np.asarray(centre if self.floor is None else np.full(len(centre), self.floor))
        anchors = shapes.anchors.take(shapes.table[rows])
        return np.asarray(np.where(np.isnan(anchors), centre, anchors))


def equal_slices(z: Floats, weight: Floats, table: Ints, count: int) -> Floats:
    """Give the means of equal slices of each table's mass, which keep its tail means.

    Rows are sorted by table and then by z, and no table is empty.
    """
    share = weight / np.bincount(table, weight).take(table)
    mass, moment = np.zeros((2, len(z) + 1))
    share.cumsum(out=mass[1:])
    (share * z).cumsum(out=moment[1:])
    reached = np.interp(np.arange((table[-1] + 1) * count + 1) / count, mass, moment)
    return np.asarray(count * np.diff(reached).reshape(-1, count))
