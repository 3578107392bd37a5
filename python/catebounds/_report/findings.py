"""Computes what a report states."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from catebounds._analyses.benchmarks import benchmark
from catebounds._data.options import SCALES
from catebounds._data.schema import Field
from catebounds._inference.effects import SharpFit
from catebounds._outcomes.survival.scores import RestrictedMeanModel, RiskModel
from catebounds._results import table
from catebounds._results.benchmarks import Benchmarks
from catebounds._results.bounds import Bounds
from catebounds._runtime.execution import Execution
from catebounds._runtime.messages import recorded
from catebounds._runtime.types import Bools, Floats

MAX_MODIFIERS = 4  # each has a figure, a table and a sentence
_MAX_LEVELS = 50  # the rows of a forest plot that can still be read
_GRID = 25  # points along a number, which make its band look smooth
_CENSORED = (RiskModel, RestrictedMeanModel)

Item = TypeVar("Item")


class Log:
    """The warnings about results that the report shows, each with where it applies.

    Other calls, such as those for a figure's larger Gammas, would warn of what nobody sees.
    """

    def __init__(self, known: Sequence[str]) -> None:
        self._places: dict[str, list[str]] = {message: [] for message in known}

    @contextmanager
    def about(self, place: str) -> Iterator[None]:
        """Keep the warnings that are given meanwhile."""
        with recorded() as said:
            yield
        for message in said:
            self.add(message)
            if " points " in message:  # it must say which. The others are about the whole study.
                self._places[message].append(place)

    def add(self, message: str) -> None:
        """Keep a warning about the whole study."""
        self._places.setdefault(message, [])

    def __iter__(self) -> Iterator[str]:
        for message, places in self._places.items():
            yield f"For {'; '.join(places)}: {message}" if places else message


def counted(items: Sequence[Item], execution: Execution) -> Iterator[Item]:
    """Go through the items, and report the share that is done."""
    for k, item in enumerate(items, 1):
        yield item
        execution.report(k / len(items))


@dataclass(frozen=True)
class Comparison:
    """One arm against the control, for one outcome and on one scale."""

    model: Any  # an IntervalCATE or a SharpCATE
    arm: int
    scale: str
    gammas: list[float]  # rising from 1
    level: float

    @property
    def name(self) -> str:
        """What has the effect."""
        arms = self.model._fit().study.arm_names
        return "treatment" if len(arms) == 2 else f"{arms[self.arm]} (against {arms[0]})"

    @property
    def outcome(self) -> str:
        """What the effect is on."""
        return self.model._fit().study.outcome_name or "the outcome"

    @property
    def is_censored(self) -> bool:
        """Whether the outcome comes from a SurvivalCATE."""
        fit = self.model._fit()
        return isinstance(fit, SharpFit) and isinstance(fit.models[0], _CENSORED)

    @property
    def null(self) -> float:
        """The value that means no effect."""
        return SCALES[self.scale] or 0.0

    @property
    def asked(self) -> dict[str, Any]:
        """The arguments that ask the model for it."""
        if not isinstance(fit := self.model._fit(), SharpFit):
            return {}
        return {"arm": fit.study.arms[self.arm], "scale": self.scale}

    def average(self, **changes: Any) -> Bounds:
        """Give confidence bounds on its average."""
        usual = {"gamma": self.gammas, "level": self.level, **self.asked}
        found: Bounds = self.model.average_bounds(**usual | changes)
        return found

    def breakdown(self, level: float | None, by: Any = None) -> Any:
        """Give its average's breakdown Gamma."""
        return self.model.average_breakdown_gamma(level=level, by=by, **self.asked)


def point_bounds(bounds: Bounds) -> tuple[Floats, Floats]:
    """Give the bounds that confidence bounds were widened from."""
    assert bounds._errors is not None
    return bounds._errors.point_lower, bounds._errors.point_upper


class Average(NamedTuple):
    """An average effect."""

    of: Comparison
    bounds: Bounds
    breaks: tuple[float, float]  # without, and then with, the confidence level
    ratio: Bounds | None  # of the means, which an E-value needs. None for a difference.
    # Under an outcome share: the breakdown Gamma without it, and the covariates on both links.
    alone: float | None = None
    benchmarks: Benchmarks | None = None


def find_average(of: Comparison, log: Log) -> Average:
    """Bound an average effect, and find where it breaks down."""
    with log.about(f"the average effect of {of.name} on {of.outcome}"):
        bounds = of.average()
    ratio = None if of.scale == "difference" else bounds
    if of.scale == "odds_ratio":
        ratio = of.average(gamma=[1], scale="ratio")
    found = Average(of, bounds, (of.breakdown(None), of.breakdown(of.level)), ratio)
    if of.model._fit().outcome_share == 1:
        return found
    alone = replace(of, model=of.model.assuming(outcome_share=1)).breakdown(of.level)
    try:
        marks = benchmark(of.model, level=of.level, arm=of.asked["arm"])
    except ValueError:  # as the calibration, which says why
        marks = None
    return found._replace(alone=alone, benchmarks=marks)


def e_values(ratio: Bounds) -> list[float]:
    """Give the E-values of the estimate, and of the confidence limit that is nearest 1.

    Each is VanderWeele and Ding's R + sqrt(R (R - 1)), where R is the ratio or its inverse.
    """
    nearest = np.clip(1, ratio.lower[0, 0], ratio.upper[0, 0])
    sizes = (np.inf if r == 0 else max(r, 1 / r) for r in (ratio.estimate[0], nearest))
    return [float(r + np.sqrt(r * (r - 1))) for r in sizes]


class Subgroups(NamedTuple):
    """An average effect in each subgroup."""

    of: Comparison
    bounds: Bounds
    breaks: Floats  # with the confidence level

    @property
    def by(self) -> str:
        """What divides the rows."""
        return " and ".join(map(str, self.bounds.at))

    @property
    def names(self) -> list[str]:
        """Each subgroup's values."""
        columns = map(table.names, self.bounds.at.values())
        return [" / ".join(values) for values in zip(*columns, strict=True)]


def find_subgroups(of: Comparison, by: Any, log: Log) -> Subgroups:
    """Bound the average effect in each subgroup."""
    with log.about(f"the subgroups' effects of {of.name}"):
        bounds = of.average(by=by)
    return Subgroups(of, bounds, np.array(list(of.breakdown(of.level, by).values())))


class Grid(NamedTuple):
    """Points along one modifier, with any others held at a typical value."""

    modifier: Hashable
    at: dict[Hashable, Any]
    held: str  # such as ", with age = 50"
    levels: int  # how many a category has, shown or not. 0 for a number.
    is_whole: bool  # whether every value is among the points
    lacks_some: bool  # whether it is whole only for the target, and other rows have more values


class Curve(NamedTuple):
    """An effect along a modifier: a simultaneous band, where the model can give one."""

    of: Comparison
    grid: Grid
    bounds: Bounds


def _in_target(model: Any) -> Bools:
    """Mark the rows that count, of those whom the effect is about."""
    fit = model._fit()
    return np.asarray(fit.target.members(fit.study.treatment) & (fit.study.weight_or_ones > 0))


def find_grids(model: Any) -> Iterator[Grid]:
    """Choose points along each modifier, unless there are too many to read."""
    study = model._fit().study
    fields = study.schema.modifier_fields
    if not 0 < len(fields) <= MAX_MODIFIERS:
        return
    values = study.modifier_values()
    seen, among = (
        [c[~np.isnan(c)] for c in values[rows].T]
        for rows in (study.weight_or_ones > 0, _in_target(model))
    )
    columns = [own if len(own) else every for own, every in zip(among, seen, strict=True)]
    points, typical = zip(*map(_points, fields, columns), strict=True)
    for j, field in enumerate(fields):
        queries = np.tile(typical, (len(points[j]), 1))
        queries[:, j] = points[j]
        at = {f.name: f.decode(column) for f, column in zip(fields, queries.T, strict=True)}
        held = " and ".join(
            f"{study.schema.label(other)} = {table.names(at[other.name][:1])[0]}"
            for other in fields
            if other is not field
        )
        count = len(np.unique(columns[j]))
        is_whole = count == len(points[j])
        yield Grid(
            modifier=study.schema.label(field),
            at=at,
            held=f", with {held}" if held else "",
            levels=count if field.levels or count <= 2 else 0,
            is_whole=is_whole,
            lacks_some=is_whole and len(np.unique(seen[j])) > count,
        )


def _points(field: Field, column: Floats) -> tuple[Floats, float]:
    """Give points over the middle 95% of a number, or the commonest levels, and a typical one."""
    distinct, counts = np.unique(column, return_counts=True)
    if field.levels or len(distinct) <= 2:
        commonest = np.sort(distinct[np.argsort(-counts, kind="stable")[:_MAX_LEVELS]])
        if field.levels:
            place = {level: k for k, level in enumerate(field.ordered_levels)}
            commonest = commonest[np.argsort([place[level] for level in field.decode(commonest)])]
        return commonest, distinct[counts.argmax()]
    low, middle, high = np.quantile(column, [0.025, 0.5, 0.975], method="nearest")
    if len(distinct) <= _GRID:
        return distinct, middle
    grid = np.linspace(low, high, _GRID)
    # Ages in years, and dates, read best as whole ones.
    return np.unique(grid.round() if (distinct % 1 == 0).all() else grid), middle


def find_curve(of: Comparison, grid: Grid, log: Log) -> Curve:
    """Bound an effect along a modifier."""
    asked = {"gamma": of.gammas, **of.asked}
    with log.about(f"the effect of {of.name} along {grid.modifier}"):
        if of.model._fit().predicts_at_queries:
            return Curve(of, grid, of.model.bounds(grid.at, **asked))
        band = of.model.confidence_bounds(grid.at, level=of.level, simultaneous=True, **asked)
        return Curve(of, grid, band)


class Finding(NamedTuple):
    """A comparison's bounds: at each training row, or over time."""

    of: Comparison
    bounds: Any


def find_people(of: Comparison, log: Log) -> Finding:
    """Give an effect model's bounds at each training row in the target, at the largest Gamma."""
    with log.about(f"each person's effect of {of.name}"):
        found = of.model.bounds(gamma=of.gammas[-1:], **of.asked)
    rows = _in_target(of.model)
    ends = {name: getattr(found, name)[rows] for name in ("lower", "upper", "estimate", "local_n")}
    return Finding(of, Bounds(**ends, gamma=found.gamma, scale=found.scale))


def find_course(study: Any, of: Comparison, log: Log) -> Finding:
    """Give a SurvivalCATE's band over time."""
    with log.about(f"the effect of {of.name} over time"):
        return Finding(of, study.curves(gamma=of.gammas, level=of.level, **of.asked))
