"""Ranks people: by a covariate, by values of the user's own, or by a learnt least benefit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from catebounds._analyses.rules.policies import gain
from catebounds._data.checks import check_complete
from catebounds._data.columns import count_missing
from catebounds._data.decisions import Choice, as_shares
from catebounds._data.per_row import read_per_row
from catebounds._data.schema import Field, Schema
from catebounds._data.slips.questions import Answers
from catebounds._data.study import Study
from catebounds._data.tables import read_table, read_vector
from catebounds._inference.effects import SharpFit
from catebounds._inference.estimands import Combination
from catebounds._inference.regression import Regression, predict
from catebounds._inference.view import View
from catebounds._learners.design import Inputs
from catebounds._outcomes.sensitivity import LOWER
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

_ROWS_AT_ONCE = 50_000


@record("targeting question")
@dataclass(frozen=True)
class Question:
    """What is weighed against the control, and how."""

    arm: int
    gamma: float
    choice: dict[str, Any]  # the fields of a Choice

    @property
    def level(self) -> float | None:
        """The confidence level."""
        return Choice(**self.choice).level

    def benefit(self, fit: SharpFit, rows: Ints) -> Combination:
        """Give the mean gain from moving these rows from the control to the arm."""
        count = len(fit.study.arms)
        change = as_shares(np.full(len(rows), self.arm), count) - as_shares(0, count)
        return gain(fit, Choice(**self.choice), change, rows)


@record("given ranker")
@dataclass(frozen=True)
class GivenRanker:
    """A priority that was fixed in advance."""

    field: Field
    schema: Schema | None  # with the priority as its one modifier, if that is a covariate

    def __call__(self, X: Any, execution: Execution) -> Floats:
        """Read new people's priorities."""
        if self.schema is not None:
            return _as_numbers(self.field, self.schema.read_queries(X, argument="X")[:, 0])
        table, name = read_table(X, "X"), self.field.name
        if name not in table.columns and len(table.columns) != 1:
            raise ValueError(
                f"X has {len(table.columns)} columns, but the priority was given as values, so it "
                f"cannot be worked out from covariates. Pass the new people's {name!r} instead."
            )
        column = table.read(name) if name in table.columns else table.read_only()
        check_complete([column])
        return _as_numbers(self.field, self.field.encode(column))


@record("learnt ranker")
@dataclass(frozen=True)
class LearntRanker:
    """A regression of the least benefit on some covariates."""

    schema: Schema  # with those covariates as its modifiers
    gaps: tuple[Any, ...]  # the names of those that may be missing
    inputs: Inputs
    model: Any
    costs: Floats  # what a unit of each adds to the cost. That part is known, and is not learnt.

    def __call__(self, X: Any, execution: Execution) -> Floats:
        """Work out new people's priorities."""
        return self.of(self.schema.read_queries(X, self.gaps, "X"), execution)

    def of(self, values: Floats, execution: Execution) -> Floats:
        """Give the priorities of rows that have a column for each of the covariates."""
        priority = -_cost(values, self.costs)
        for first in range(0, len(values), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            priority[rows] += predict(self.model, self.inputs.table(values[rows]), execution)
        return priority


def read_priority(study: Study, priority: Any, answers: Answers) -> tuple[GivenRanker, Floats]:
    """Check a priority, and give each training row's."""
    if callable(priority) or hasattr(type(priority), "predict"):
        raise TypeError(
            f"priority must be a covariate's name or a number for each row, not {priority!r}. "
            "Pass its predictions."
        )
    is_name = isinstance(priority, str | int | np.integer)
    given = [priority] if is_name else read_vector(priority, "priority")
    ((field, values, j),) = read_per_row(study, given, "priority", "priority", answers=answers)
    schema = None if j is None else replace(study.schema, modifiers=(j,))
    if field.levels and not field.form.ordered:
        raise TypeError(
            "priority holds labels that have no order. Pass numbers or an ordered category, with "
            "the highest first in line. To compare subgroups, use best_linear_projection."
        )
    if count := count_missing(field.levels, values):
        raise ValueError(
            f"priority is missing in {count:,} rows, which then have no rank. Give them a value, "
            "such as the lowest, or leave priority unset to learn one."
        )
    return GivenRanker(field, schema), _as_numbers(field, values)


def learn_priority(
    fit: SharpFit, question: Question, features: tuple[int, ...], rows: Ints, execution: Execution
) -> LearntRanker:
    """Regress these rows' least benefit on the features."""
    study, view = fit.study, View.of(fit, rows=rows)
    benefit = question.benefit(fit, view.rows)
    least = benefit.scores(view, view.sensitivity(question.gamma), LOWER)[0]
    costs, member = np.zeros(len(features)), view.member(fit.target)
    change = as_shares(question.arm, len(study.arms)) - as_shares(0, len(study.arms))
    for arm, j in Choice(**question.choice).cost_covariates:
        if j in features:
            costs[features.index(j)] += change[arm]
    values = study.covariates[:, features]
    least += _cost(values, costs)[view.rows] * (1 if member is None else member)
    regression = Regression(fit, fit.effect_learner, features, view)
    arms = np.flatnonzero(change).tolist()
    model = regression.learn(least, arms, execution, benefit.coefficients[0, arms].tolist())
    schema = replace(study.schema, modifiers=features)
    gaps = tuple(schema.modifier_fields[k].name for k in np.flatnonzero(np.isnan(values).any(0)))
    return LearntRanker(schema, gaps, regression.inputs, model, costs)


def _cost(values: Floats, costs: Floats) -> Floats:
    return np.asarray((values[:, costs != 0] * costs[costs != 0]).sum(axis=1))


def _as_numbers(field: Field, values: Floats) -> Floats:
    """Replace an ordered category's codes with their places in its order."""
    if not field.levels:
        return values
    places = [field.ordered_levels.index(level) for level in field.levels]
    return np.array(places, float)[values.astype(np.intp)]
