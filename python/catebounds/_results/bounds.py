"""The records that the bounding functions return."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from catebounds._data.options import (
    SCALES,
    read_choice,
    read_flag,
    read_gamma,
    read_level,
    read_numbers,
    read_outcome_share,
)
from catebounds._data.target import EVERYONE
from catebounds._results import digits, table
from catebounds._results.flags import Flag
from catebounds._results.solution import Errors, Solution
from catebounds._runtime.types import Bits, Bools, Floats, Ints

_ROWS_SHOWN = 30
_ERROR_COLUMNS = ("se_lower", "se_estimate", "se_upper", "point_lower", "point_upper")

# For each modifier with a declared order: its levels, and whether its type was an ordered one.
Orders = Mapping[Hashable, tuple[tuple[Hashable, ...], bool]]


class StandardErrors(NamedTuple):
    """Shaped as the bounds' own `lower`, `estimate` and `upper` are."""

    lower: Floats
    estimate: Floats
    upper: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Bounds(table.Drawn):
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
        bounds without a level are too narrow.
    standard_errors : named tuple (lower, estimate, upper), or None without a level
        Of each bound before sampling error, and of the estimate. For a ratio, of their logs.
    flags : mapping from name to ndarray of shape (m,)
        Marks the points that a warning was about. A flag that no point has is left out. "empty":
        an arm has no rows there. "thin": it has few. "stuck": Gamma does not move a bound.
        "unbounded": a ratio has no limit. "one_cluster" and "few_clusters": an arm's rows come
        from so few. "unstable": too many bootstrap samples failed. "poor_overlap": it rests on
        people with no counterparts in an arm. "past_follow_up": almost nobody there was followed
        so long. "edge": the target's rows end there. "unseen": `fit` never saw its level.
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
    outcome_share : float
        The most of the outcome's remaining variance that hidden factors were assumed to explain.
    """

    lower: Floats
    upper: Floats
    estimate: Floats
    gamma: float | Floats
    local_n: Floats
    at: Mapping[Hashable, Any] = field(default_factory=dict)
    level: float | None = None
    label: str = EVERYONE.effect
    scale: str = "difference"
    orders: Orders = field(default_factory=dict)
    outcome_share: float = 1.0
    _errors: Errors | None = field(default=None, init=False)
    _flags: Bits | None = field(default=None, init=False)
    _drawn_by = "plot_bounds"

    def __post_init__(self) -> None:
        gammas, single = read_gamma(self.gamma)
        arrays = {name: read_numbers(getattr(self, name), name) for name in Solution._fields[:4]}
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
        about["outcome_share"] = read_outcome_share(self.outcome_share)
        about["scale"] = read_choice(self.scale, "scale", SCALES)
        self._freeze(Solution(**arrays, errors=None, flags=None), gammas, single, at, about)

    def _freeze(
        self,
        solution: Solution,
        gammas: list[float],
        single: bool,
        at: dict[Hashable, Any],
        about: dict[str, Any],
    ) -> None:
        lower, upper, estimate, local_n, errors, flags = solution
        gamma: Any = gammas[0] if single else np.array(gammas)
        if single:
            lower, upper = lower.ravel(), upper.ravel()
        else:
            gamma.setflags(write=False)
        for array in (lower, upper, estimate, local_n, *at.values(), *(errors or ())):
            array.setflags(write=False)
        arrays = {"lower": lower, "upper": upper, "estimate": estimate, "local_n": local_n}
        self.__dict__.update(arrays, gamma=gamma, at=MappingProxyType(at), **about)
        self.__dict__.update(_errors=errors, _flags=flags)

    def __reduce__(self) -> tuple[Any, ...]:
        arrays = (self.lower, self.upper, self.estimate, self.gamma, self.local_n)
        about = (dict(self.at), self.level, self.label, self.scale, self.orders)
        state = {"errors": tuple(self._errors or ()), "flags": self._flags}
        return Bounds, (*arrays, *about, self.outcome_share), state

    def __setstate__(self, state: dict[str, Any]) -> None:
        for array in state["errors"]:
            array.setflags(write=False)
        errors = Errors(*state["errors"]) if state["errors"] else None
        self.__dict__.update(_errors=errors, _flags=state.get("flags"))

    def __len__(self) -> int:
        return len(self.estimate)

    @property
    def null_value(self) -> float | None:
        """The value that means no effect: 0, 1 for a ratio, or None for one arm's mean."""
        return SCALES[self.scale]

    @property
    def flags(self) -> dict[str, Bools]:
        """For each flag that some point has, the points that have it."""
        if self._flags is None:
            return {}
        every = {str(flag.name).lower(): self._flags & np.uint16(flag) > 0 for flag in Flag}
        return {name: points for name, points in every.items() if points.any()}

    @property
    def standard_errors(self) -> StandardErrors | None:
        """Those of the lower bound, the estimate and the upper bound, if there is a level."""
        if self._errors is None:
            return None
        lower, estimate, upper = self._errors[:3]
        shape = self.lower.shape
        return StandardErrors(lower.reshape(shape), estimate, upper.reshape(shape))

    def to_frame(self, backend: str | None = None, *, errors: bool = False) -> Any:
        """Give a data frame with a row for each point and Gamma.

        Its columns are the modifiers, then gamma, lower, estimate, upper and local_n. Where
        the outcome share was limited, outcome_share follows gamma. A modifier with the name of
        another column gets the prefix ``at_``.

        Parameters
        ----------
        backend : {"pandas", "polars", "pyarrow"}, optional
            By default, the first of these that is installed.
        errors : bool
            Whether to add the standard errors (se_lower, se_estimate and se_upper), and the
            bounds before sampling error (point_lower and point_upper).

        Returns
        -------
        data frame
        """
        if read_flag(errors, "errors") and self._errors is None:
            raise ValueError(
                "errors=True needs standard errors, and these bounds have none. Ask the model for "
                "bounds with a level, such as level=0.95."
            )
        return table.as_frame(self._columns(errors=errors), backend, self._ordered())

    def _columns(self, rows: Any = None, errors: bool = False) -> dict[Hashable, Any]:
        rows = np.arange(self.lower.size) if rows is None else rows
        gammas = np.atleast_1d(self.gamma)
        point, which = np.divmod(rows, len(gammas))
        own = {"gamma": gammas[which]}
        if self.outcome_share < 1:
            own["outcome_share"] = np.full(len(rows), self.outcome_share)
        own |= {
            "lower": self.lower.reshape(-1)[rows],
            "estimate": self.estimate[point],
            "upper": self.upper.reshape(-1)[rows],
            "local_n": self.local_n[point],
        }
        if errors and self._errors is not None:
            for name, values in zip(_ERROR_COLUMNS, self._errors, strict=True):
                own[name] = values.reshape(-1)[rows if values.ndim == 2 else point]
        at = {f"at_{name}" if name in own else name: v[point] for name, v in self.at.items()}
        return {**at, **own}  # type: ignore[dict-item]

    @property
    def _assumed(self) -> str:
        """Names the assumption of a result that has one Gamma."""
        return digits.assumed(f"{self.gamma:g}", self.outcome_share)

    def _ordered(self) -> dict[Hashable, tuple[Hashable, ...]]:
        return {name: levels for name, (levels, ordered) in self.orders.items() if ordered}

    def _sections(self) -> list[table.Section]:
        kind = "Bounds" if self.level is None else f"{100 * self.level:g}% confidence bounds"
        title = f"{kind}: {self.label}"
        if self.at or len(self) != 1:
            title += ", at 1 point" if len(self) == 1 else f", at {len(self):,} points"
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
    *,
    level: float | None = None,
    scale: str = "difference",
    orders: Orders | None = None,
    outcome_share: float = 1.0,
) -> Bounds:
    """Wrap arrays that the package has just made, without copying or checking them."""
    bounds = object.__new__(Bounds)
    about = {"label": label, "level": level, "scale": scale, "orders": dict(orders or {})}
    bounds._freeze(solution, gammas, single, at, about | {"outcome_share": outcome_share})
    return bounds


def as_plain(bounds: Bounds) -> dict[str, Any]:
    """Give bounds as built-in values and arrays, for a result that stores them in our format."""
    return vars(bounds) | {"at": dict(bounds.at), "_errors": tuple(bounds._errors or ())}


def from_plain(plain: dict[str, Any]) -> Bounds:
    """Undo `as_plain`."""
    bounds = Bounds(**{name: value for name, value in plain.items() if not name.startswith("_")})
    bounds.__setstate__({"errors": plain.get("_errors", ()), "flags": plain.get("_flags")})
    return bounds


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
