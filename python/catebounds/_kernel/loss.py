"""One arm's kernel regression, its leave-one-out loss, and a line search to minimise it.

Along a line the loss is often rough, and SciPy's bounded Brent search can stop in a local dip. On
120 simulated arms with a weak wave or a uniform kernel, it ended over 0.3% above the grid below in
17, and below it in 2. Its answer also moved with the data's units, by up to 0.7%.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from catebounds._data.folds import canonical_order
from catebounds._data.modifiers import split_by_level
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Bools, Floats, Ints

# Differences in loss below this are rounding, and must not steer the search.
_NEGLIGIBLE = 1e-10
# Equal records are copies if some column alone tells this share of the distinct ones apart.
_FINE_SHARE = 0.75


@dataclass(frozen=True)
class Regression:
    """Rows of positive weight, in canonical order."""

    x: Floats
    y: Floats
    weight: Floats
    codes: Floats  # rows predict only those with the same codes
    groups: Floats | None  # rows of one group are left out together

    @classmethod
    def of(
        cls,
        x: Floats,
        y: Floats,
        weight: Floats | None,
        codes: Floats | None = None,
        groups: Ints | None = None,
    ) -> "Regression":
        """Prepare rows for cross-validation. Rows of zero weight are dropped."""
        whole = cls(
            x,
            y,
            np.ones(len(y)) if weight is None else weight / weight.max(),
            x[:, :0] if codes is None else codes,
            None if groups is None else groups.astype(float),
        )
        if weight is not None:
            whole = whole.take(np.flatnonzero(weight > 0))
        whole = whole.take(canonical_order(whole.y, whole.weight[:, None], whole.x, whole.codes))
        return whole if groups is not None else whole._merge_copies()

    def take(self, rows: Ints) -> "Regression":
        """Select rows."""
        groups = None if self.groups is None else self.groups[rows]
        return Regression(self.x[rows], self.y[rows], self.weight[rows], self.codes[rows], groups)

    def over(self, columns: Bools) -> "Regression":
        """Select columns."""
        return replace(self, x=self.x[:, columns])

    def sample(self, size: int, seed: int) -> Ints:
        """Choose up to `size` rows at random, in order."""
        if size >= len(self.y):
            return np.arange(len(self.y))
        return np.sort(np.random.default_rng(seed).choice(len(self.y), size, replace=False))

    def _merge_copies(self) -> "Regression":
        """Merge repeated records, which would predict each other and collapse the bandwidth.

        Where outcomes and covariates are all coarse, equal records are different people, and stay.
        """
        new_outcome = np.r_[True, np.diff(self.y) != 0]
        if new_outcome.all():
            return self
        covariates = np.column_stack([self.x, self.codes])
        starts = np.flatnonzero(new_outcome | np.r_[True, np.diff(covariates, axis=0).any(axis=1)])
        if len(starts) == len(self.y):
            return self
        finest = max([new_outcome.sum(), *(len(np.unique(column)) for column in self.x.T)])
        if finest < _FINE_SHARE * len(starts):
            return self
        return replace(self.take(starts), weight=np.add.reduceat(self.weight, starts))


class LeaveOutLoss:
    """The share of the outcome's variance that leave-one-out predictions leave unexplained."""

    def __init__(self, data: Regression, kernel: str, scored: Ints, execution: Execution) -> None:
        self._kernel, self._execution = kernel, execution
        is_scored = np.zeros(len(data.y), bool)
        is_scored[scored] = True
        # In standard units the loss is near 1 at most, whatever the outcome's own units.
        y = data.y - np.average(data.y, weights=data.weight)
        y /= np.abs(y).max() or 1
        self._total = float((data.weight * y * y)[scored].sum()) or 1.0
        x, unit = np.ascontiguousarray(data.x), [1.0] * data.x.shape[1]
        levels = split_by_level(data.codes).values()
        self._parts = [
            (
                native.Arm(x, y, None, data.weight, rows, 1, kernel, unit, (), execution.threads),
                np.flatnonzero(is_scored[rows]).astype(np.uint32),
                None if data.groups is None else data.groups[rows],
            )
            for rows in levels
        ]
        # A level's only row pays what the core charges any row with no neighbours.
        alone = [rows[0] for rows in levels if len(rows) == 1]
        self._unpredicted = 2 * float((data.weight * y * y * is_scored)[alone].sum())

    def __call__(self, bandwidth: Floats, gradient: bool = False) -> tuple[float, Floats]:
        """Give the loss, and if asked its gradient in the log bandwidths."""
        self._execution.report()
        threads = self._execution.threads
        loss, slopes = self._unpredicted, np.zeros(len(bandwidth) if gradient else 0)
        for arm, scored, labels in self._parts:
            scaled = arm.with_kernel(self._kernel, bandwidth.tolist())
            part, part_slopes = native.leave_out(scaled, scored, labels, gradient, threads)
            loss += part
            slopes += part_slopes
        return loss / self._total, slopes / self._total


def search_line(
    loss: Callable[[float], float],
    low: float,
    high: float,
    *,
    step: float,
    span: int,
    halvings: int,
) -> float:
    """Minimise over [low, high], starting from a grid of `span` steps on each side of zero.

    The grid grows while its best point is at an end, and is then refined around that point. Ties
    go to the larger value.
    """
    cached = cache(loss)

    def best_of(points: list[float]) -> float:
        points = sorted({min(max(point, low), high) for point in points})
        least = min(map(cached, points))
        return max(point for point in points if cached(point) <= least + _NEGLIGIBLE)

    best = best_of([step * k for k in range(-span, span + 1)])
    while (moved := best_of([best - step, best, best + step])) > best or (
        cached(moved) < cached(best) - _NEGLIGIBLE
    ):
        best = moved
    for _ in range(halvings):
        step /= 2
        best = best_of([best - step, best, best + step])
    return best
