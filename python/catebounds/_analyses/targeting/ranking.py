"""Ranks people: by a covariate, by values of the user's own, or by a learnt least benefit."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from catebounds._analyses.rules.policies import gain
from catebounds._analyses.targeting.prices import Prices
from catebounds._analyses.targeting.steps import Steps, find_steps
from catebounds._data.batches import Batch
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
from catebounds._inference.support import Support
from catebounds._inference.view import View
from catebounds._learners.design import Inputs
from catebounds._outcomes.sensitivity import LOWER
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Bools, Floats, Ints

_ROWS_AT_ONCE = 50_000


@record("targeting question")
@dataclass(frozen=True)
class Question:
    """What is weighed against the control, and how."""

    arm: int
    gamma: float
    choice: dict[str, Any]  # the fields of a Choice
    others: tuple[int, ...] = ()  # any further arms on offer
    prices: Prices = Prices()  # noqa: RUF009, as it is frozen

    @property
    def offers(self) -> tuple[int, ...]:
        """The arms on offer."""
        return (self.arm, *self.others)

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

    def read(self, X: Any, is_alone: bool) -> Floats:
        """Read priorities that are no covariate. If they stand alone, they need no name."""
        table, name = read_table(X, "X"), self.field.name
        if name not in table.columns and (len(table.columns) != 1 or not is_alone):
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
    others: tuple[tuple[Any, Floats], ...] = ()  # the model and the costs of each further offer

    def of(self, values: Floats, execution: Execution) -> Floats:
        """Give each offer's least benefit, for rows that have a column for each covariate."""
        offers = ((self.model, self.costs), *self.others)
        found = np.empty((len(values), len(offers)))
        for first in range(0, len(values), _ROWS_AT_ONCE):
            table = self.inputs.table(values[rows := slice(first, first + _ROWS_AT_ONCE)])
            for k, (model, costs) in enumerate(offers):
                found[rows, k] = predict(model, table, execution)
                if np.count_nonzero(costs):
                    found[rows, k] -= _cost(values[rows], costs)
        return found


class People(NamedTuple):
    """New people, as a ranking sees them."""

    batch: Batch
    steps: Steps
    local_n: Floats  # the study's rows behind each
    is_unseen: Bools | None  # None if nobody has a level that `fit` never saw


@record("ranking reader")
@dataclass(frozen=True)
class Reader:
    """Works out new people's steps. It holds no training row."""

    ranker: GivenRanker | LearntRanker
    offers: tuple[int, ...]
    prices: Prices
    schema: Schema  # its modifiers are the ranker's covariates, and then any other prices
    support: Support

    @classmethod
    def of(cls, fit: SharpFit, question: Question, ranker: GivenRanker | LearntRanker) -> "Reader":
        """Gather what a ranker needs of the study."""
        own = () if ranker.schema is None else ranker.schema.modifiers
        columns = tuple(dict.fromkeys([*own, *(j for _, j in question.prices.covariates)]))
        schema = replace(fit.study.schema, modifiers=columns)
        support = Support.of(fit.sampling, columns)
        return cls(ranker, question.offers, question.prices, schema, support)

    @cached_property
    def _gaps(self) -> tuple[Any, ...]:
        return self.ranker.gaps if isinstance(self.ranker, LearntRanker) else ()

    def __call__(self, X: Any, execution: Execution) -> People:
        """Read and rank."""
        ranker, schema = self.ranker, self.schema
        if isinstance(ranker, GivenRanker) and ranker.schema is None:
            values = ranker.read(X, is_alone=not schema.modifiers)[:, None]
            batch = Batch(schema, values[:, :0], {})
            known = (batch := Batch.read(schema, X) if schema.modifiers else batch).usable
        else:
            known = (batch := Batch.read(schema, X, self._gaps)).usable
            if isinstance(ranker, GivenRanker):
                values = _as_numbers(ranker.field, known[:, 0])[:, None]
            else:
                values = ranker.of(known[:, : len(ranker.schema.modifiers)], execution)
        prices = self.prices.each(known, schema.modifiers)
        steps = find_steps(values, prices, self.offers, isinstance(ranker, LearntRanker))
        local_n = self.support(known, (0, *self.offers))
        if (is_unseen := batch.is_unseen if batch.unseen else None) is not None:
            local_n[is_unseen] = np.inf  # they have a warning of their own
        return People(batch, steps, local_n, is_unseen)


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
    """Regress these rows' least benefit from each offer on the features."""
    study, view = fit.study, View.of(fit, rows=rows)
    values, member = study.covariates[:, features], view.member(fit.target)
    regression = Regression(fit, fit.effect_learner, features, view)

    def learn(offer: int) -> tuple[Any, Floats]:
        benefit = replace(question, arm=offer).benefit(fit, view.rows)
        least = benefit.scores(view, view.sensitivity(question.gamma), LOWER)[0]
        costs = np.zeros(len(features))
        change = as_shares(offer, len(study.arms)) - as_shares(0, len(study.arms))
        for arm, j in Choice(**question.choice).cost_covariates:
            if j in features:
                costs[features.index(j)] += change[arm]
        least += _cost(values, costs)[view.rows] * (1 if member is None else member)
        arms = np.flatnonzero(change).tolist()
        signs = benefit.coefficients[0, arms].tolist()
        return regression.learn(least, arms, execution, signs), costs

    first, *others = map(learn, question.offers)
    schema = replace(study.schema, modifiers=features)
    gaps = tuple(schema.modifier_fields[k].name for k in np.flatnonzero(np.isnan(values).any(0)))
    return LearntRanker(schema, gaps, regression.inputs, *first, tuple(others))


def _cost(values: Floats, costs: Floats) -> Floats:
    return np.asarray((values[:, costs != 0] * costs[costs != 0]).sum(axis=1))


def _as_numbers(field: Field, values: Floats) -> Floats:
    """Replace an ordered category's codes with their places in its order."""
    if not field.levels:
        return values
    places = [field.ordered_levels.index(level) for level in field.levels]
    return np.array(places, float)[values.astype(np.intp)]
