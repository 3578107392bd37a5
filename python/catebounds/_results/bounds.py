"""The record that every bounding function returns."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from catebounds._input.options import SCALES, read_choice, read_gamma, read_level, read_numbers
from catebounds._results import table
from catebounds._types import Floats

EFFECT_LABELS = {
    "all": "Treatment effect",
    "treated": "Effect on the treated",
    "control": "Effect on the controls",
}
_ROWS_SHOWN = 30

# For each modifier with a declared order: its levels, and whether its type was an ordered one.
Orders = Mapping[Hashable, tuple[tuple[Hashable, ...], bool]]


class Solution(NamedTuple):
    """Bounds before they are labelled: `lower` and `upper` are always (m, g)."""

    lower: Floats
    upper: Floats
    estimate: Floats
    local_n: Floats


def across_gammas(parts: Sequence[Solution]) -> Solution:
    """Join solutions at the same points."""
    if len(parts) == 1:
        return parts[0]
    lower, upper = (
        np.hstack(side) for side in zip(*((p.lower, p.upper) for p in parts), strict=True)
    )
    return parts[0]._replace(lower=lower, upper=upper)


def across_points(parts: Sequence[Solution]) -> Solution:
    """Join solutions for the same Gammas."""
    if len(parts) == 1:
        return parts[0]
    return Solution(*map(np.concatenate, zip(*parts, strict=True)))


def nested(solution: Solution, gammas: list[float]) -> Solution:
    """Undo, in place, any dip that noise gives a bound as Gamma grows. The true one has none."""
    order = np.argsort(gammas)
    solution.lower[:, order] = np.minimum.accumulate(solution.lower[:, order], axis=1)
    solution.upper[:, order] = np.maximum.accumulate(solution.upper[:, order], axis=1)
    return solution


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(table.Tabular):
    """Intervals at m points, for one Gamma or for g of them. Immutable.

    Attributes
    ----------
    lower, upper : ndarray of shape (m,) for one Gamma, or (m, g) for a sequence
        The ends of each interval.
    estimate : ndarray of shape (m,)
        The value at Gamma = 1, with no hidden confounding.
    gamma : float or ndarray of shape (g,)
        As it was asked for.
    local_n : ndarray of shape (m,)
        The kernel's mass at each point, counted in rows, in the thinner arm. Where it is small,
        the interval is too narrow.
    at : mapping from name to ndarray of shape (m,)
        The points, under their own names and labels. Empty for an average effect.
    level : float or None
        The confidence level, if the bounds also allow for sampling error.
    label : str
        What is bounded, for titles and axes.
    scale : {"difference", "ratio", "odds_ratio", "mean"}
        How the arms are compared.
    orders : mapping
        For each modifier of a categorical type: its declared levels, and whether it is ordered.

    Notes
    -----
    `to_frame` has a row for each point and Gamma: the modifiers, then gamma, lower, estimate,
    upper and local_n. A modifier with one of those names gets the prefix ``at_``.
    """

    lower: Floats
    upper: Floats
    estimate: Floats
    gamma: float | Floats
    local_n: Floats
    at: Mapping[Hashable, Any] = field(default_factory=dict)
    level: float | None = None
    label: str = EFFECT_LABELS["all"]
    scale: str = "difference"
    orders: Orders = field(default_factory=dict)

    def __post_init__(self) -> None:
        gammas, single = read_gamma(self.gamma)
        arrays = {name: read_numbers(getattr(self, name), name) for name in Solution._fields}
        at = {name: np.array(values) for name, values in self.at.items()}
        points = (arrays["estimate"].size,)
        for name, values in [*arrays.items(), *((f"at[{n!r}]", v) for n, v in at.items())]:
            shape = (*points, len(gammas)) if name in {"lower", "upper"} and not single else points
            if values.shape != shape:
                raise ValueError(f"{name} has shape {values.shape}, but needs shape {shape}.")
        if (arrays["lower"] > arrays["upper"]).any():
            raise ValueError("lower exceeds upper at some points. Were they swapped?")
        level = None if self.level is None else read_level(self.level)
        about = {"label": self.label, "level": level, "orders": dict(self.orders)}
        about["scale"] = read_choice(self.scale, "scale", SCALES)
        self._freeze(Solution(**arrays), gammas, single, at, about)

    def _freeze(
        self,
        solution: Solution,
        gammas: list[float],
        single: bool,
        at: dict[Hashable, Any],
        about: dict[str, Any],
    ) -> None:
        lower, upper, estimate, local_n = solution
        gamma: Any = gammas[0] if single else np.array(gammas)
        if single:
            lower, upper = lower.ravel(), upper.ravel()
        else:
            gamma.setflags(write=False)
        for array in (lower, upper, estimate, local_n, *at.values()):
            array.setflags(write=False)
        arrays = {"lower": lower, "upper": upper, "estimate": estimate, "local_n": local_n}
        self.__dict__.update(arrays, gamma=gamma, at=MappingProxyType(at), **about)

    def __reduce__(self) -> tuple[Any, ...]:
        arrays = (self.lower, self.upper, self.estimate, self.gamma, self.local_n)
        return Bounds, (*arrays, dict(self.at), self.level, self.label, self.scale, self.orders)

    def __len__(self) -> int:
        return len(self.estimate)

    @property
    def null_value(self) -> float | None:
        """The value that means no effect: 0, 1 for a ratio, or None for one arm's mean."""
        return SCALES[self.scale]

    def plot(self, ax: Any = None) -> Any:
        """Draw the bounds: see `catebounds.plots.plot_bounds`.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            By default, the axes of a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from catebounds.plots import plot_bounds

        return plot_bounds(self, ax=ax)

    def _columns(self, rows: Any = None) -> dict[Hashable, Any]:
        rows = np.arange(self.lower.size) if rows is None else rows
        gammas = np.atleast_1d(self.gamma)
        point, which = np.divmod(rows, len(gammas))
        own = {
            "gamma": gammas[which],
            "lower": self.lower.reshape(-1)[rows],
            "estimate": self.estimate[point],
            "upper": self.upper.reshape(-1)[rows],
            "local_n": self.local_n[point],
        }
        at = {f"at_{name}" if name in own else name: v[point] for name, v in self.at.items()}
        return {**at, **own}  # type: ignore[dict-item]

    def _ordered(self) -> dict[Hashable, tuple[Hashable, ...]]:
        return {name: levels for name, (levels, ordered) in self.orders.items() if ordered}

    def _sections(self) -> list[table.Section]:
        kind = "Bounds" if self.level is None else f"{100 * self.level:g}% confidence bounds"
        title = f"{kind}: {self.label}"
        if self.at or len(self) != 1:
            title += f", at {len(self):,} point{'s' * (len(self) != 1)}"
        size = self.lower.size
        if size <= _ROWS_SHOWN:
            return [table.Section(title, self._columns())]
        return [table.Section(title, self._columns(np.r_[:6, size - 6 : size]), gap=6)]


def labelled(
    solution: Solution,
    gammas: list[float],
    single: bool,
    at: dict[Hashable, Any],
    label: str,
    level: float | None = None,
    scale: str = "difference",
    orders: Orders | None = None,
) -> Bounds:
    """Wrap arrays that the package has just made, without copying or checking them."""
    bounds = object.__new__(Bounds)
    about = {"label": label, "level": level, "scale": scale, "orders": dict(orders or {})}
    bounds._freeze(solution, gammas, single, at, about)
    return bounds
