"""Computes what a report states."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from catebounds._kernel.fit import KernelFit
from catebounds._results.bounds import Bounds
from catebounds._sharp.fit import SharpFit
from catebounds._types import Floats

_MAX_MODIFIERS = 4
_MAX_LEVELS = 25
_GRID = 25


@dataclass(frozen=True)
class Average:
    """One arm against the control. Pairs are without, and then with, the confidence level."""

    name: str
    bounds: tuple[Bounds, Bounds]  # at `Findings.gammas`, and then on a grid for the figure
    breaks: tuple[float, float]


@dataclass(frozen=True)
class Curve:
    """A simultaneous band along one modifier, with any others held at a typical value."""

    arm: str
    modifier: Hashable
    held: dict[Hashable, Any]
    bounds: Bounds


def comparisons(fit: KernelFit | SharpFit) -> list[tuple[str, dict[str, Any]]]:
    """Name each comparison, and give the arguments that ask for it."""
    control, *others = fit.study.arms
    if len(others) == 1:
        return [("treatment", {})]
    return [(f"{arm} (against {control})", {"arm": arm}) for arm in others]


def find_averages(model: Any, gammas: list[float], level: float, strongest: float) -> list[Average]:
    """Bound each average effect, and find where it breaks down."""
    averages = []
    for name, asked in comparisons(model._fit()):
        plain, sure = (model.average_breakdown_gamma(level=v, **asked) for v in (None, level))
        last = max(1.25, gammas[-1], *(g for g in (plain, strongest) if g < 20))
        every = [*gammas, *np.geomspace(1, min(last**1.1, 1e6), 12)]
        point, confident = (
            model.average_bounds(gamma=every, level=v, **asked) for v in (None, level)
        )
        averages.append(Average(name, (point, confident), (plain, sure)))
    return averages


def find_curves(model: Any, gammas: list[float], level: float) -> list[Curve]:
    """Bound the effect along each modifier, unless there are too many to read."""
    fit = model._fit()
    study, fields = fit.study, fit.study.schema.modifier_fields
    if len(fields) > _MAX_MODIFIERS:
        return []
    values = study.modifier_values()[study.weight_or_ones > 0]
    grids, typical = (
        zip(*map(_grid, values.T, (bool(f.levels) for f in fields)), strict=True)
        if fields
        else ((), ())
    )
    has_band = not (isinstance(fit, KernelFit) and fit.predicts_at_queries)
    curves = []
    for j, field in enumerate(fields):
        queries = np.tile(typical, (len(grids[j]), 1))
        queries[:, j] = grids[j]
        at = {f.name: f.decode(column) for f, column in zip(fields, queries.T, strict=True)}
        held = {study.schema.label(f): at[f.name][0] for f in fields if f is not field}
        for name, asked in comparisons(fit):
            if has_band:
                found = model.confidence_bounds(
                    at, gamma=gammas, level=level, simultaneous=True, **asked
                )
            else:
                found = model.bounds(at, gamma=gammas)
            curves.append(Curve(name, study.schema.label(field), held, found))
    return curves


def _grid(column: Floats, is_categorical: bool) -> tuple[Floats, float]:
    """Give points over the middle 95% of a number, or the commonest levels, and a typical one."""
    distinct, counts = np.unique(column, return_counts=True)
    if is_categorical or len(distinct) <= 2:
        return np.sort(distinct[np.argsort(-counts, kind="stable")[:_MAX_LEVELS]]), distinct[
            counts.argmax()
        ]
    low, middle, high = np.quantile(column, [0.025, 0.5, 0.975], method="nearest")
    return distinct if len(distinct) <= _GRID else np.linspace(low, high, _GRID), middle
