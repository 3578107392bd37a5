"""One arm's kernel regression, and its leave-one-out loss."""

from dataclasses import dataclass, replace

import numpy as np

from catebounds._input.levels import canonical_order, split_by_level
from catebounds._runtime import native
from catebounds._runtime.execution import Execution
from catebounds._types import Flags, Floats, Ints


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

    def over(self, columns: Flags) -> "Regression":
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
        if finest < 0.75 * len(starts):
            return self
        merged = self.take(starts)
        weight = np.add.reduceat(self.weight, starts)
        return Regression(merged.x, merged.y, weight, merged.codes, None)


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
