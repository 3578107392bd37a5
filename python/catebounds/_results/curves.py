"""Bounds over time, with the numbers at risk."""

from collections.abc import Hashable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from catebounds._results.bounds import Bounds
from catebounds._types import Floats, Ints


class Layout(NamedTuple):
    """What a plot of curves needs, beside the bounds."""

    times: Floats  # of each curve's rows, in days if they were durations
    axis: str  # what to call them
    is_stepped: bool  # whether they are close enough to draw as steps
    names: tuple[str, ...]  # of the curves, which follow each other
    ticks: Floats  # round times
    risk_table: dict[str, Ints]  # the numbers at risk at those


class Curves(Bounds):
    """`Bounds` with a row for each time, within each arm and subgroup. `at` has the key "time".

    Attributes
    ----------
    at_risk : mapping from an arm's label to ndarray of shape (m,)
        How many rows of that arm, and of the row's subgroup, were followed up to that time.
    """

    at_risk: Mapping[Hashable, Ints]
    _layout: Layout

    @classmethod
    def of(cls, bounds: Bounds, at_risk: dict[Hashable, Ints], layout: Any) -> "Curves":
        """Add to plain bounds."""
        curves = object.__new__(cls)
        for counts in at_risk.values():
            counts.setflags(write=False)
        own = {"at_risk": MappingProxyType(at_risk), "_layout": Layout(*layout)}
        curves.__dict__.update(vars(bounds), **own)
        return curves

    def __reduce__(self) -> tuple[Any, ...]:
        plain = object.__new__(Bounds)
        plain.__dict__.update(vars(self))
        return Curves.of, (plain, dict(self.at_risk), tuple(self._layout))

    def _columns(self, rows: Any = None, errors: bool = False) -> dict[Hashable, Any]:
        point = (np.arange(self.lower.size) if rows is None else rows) // np.size(self.gamma)
        counts = {f"at_risk_{arm}": values[point] for arm, values in self.at_risk.items()}
        return {**super()._columns(rows, errors), **counts}  # type: ignore[dict-item]


def round_times(end: float) -> Floats:
    """Give four to seven evenly spaced round times, from 0 up to `end`."""
    if end == 0:
        return np.zeros(1)
    steps = 10 ** np.floor(np.log10(end / 6)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax(end / steps < 7)]
    return np.asarray(np.round(step * np.arange(int(end / step + 1e-9) + 1), 12))
