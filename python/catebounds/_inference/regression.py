"""Learns the mean of some scores as a function of covariates, for rows that are yet to come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from catebounds._data import options
from catebounds._data.folds import FOLDS, arm_ranks
from catebounds._data.sampling import Sampling
from catebounds._data.target import EVERYONE
from catebounds._inference.mixture import Member, Mixture, Scored, mix
from catebounds._inference.view import View
from catebounds._learners.automatic import Learner, Model, Response, max_rows, take_rows
from catebounds._learners.crossfit import arm_marks, fit_pooled_then_apart, fold_samples
from catebounds._learners.design import Design, Inputs
from catebounds._learners.settings import classifies
from catebounds._learners.users import MODEL_INPUTS, UserModel, takes_raw
from catebounds._outcomes.scores import ScoredFit
from catebounds._runtime.execution import Execution, single_threaded_blas
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

_CELLS_AT_ONCE = 1_000_000
# A bound's gap from the estimate need only be rough, and a query may need a score of them.
_ROUGH_ROWS = 40_000


@record("effect learner")
@dataclass(frozen=True)
class EffectLearner:
    """`effect_model` and `model_input`, as they were at `fit`."""

    # Or "kernel", or a regressor. "auto" may become "learnt" for the automatic learner, or "either"
    # where held-out error is to choose between that and the kernel.
    model: Any = "auto"
    model_input: str = "auto"

    @classmethod
    def of(cls, model: Any, model_input: Any) -> "EffectLearner":
        """Check the user's arguments."""
        model_input = options.read_choice(model_input, "model_input", MODEL_INPUTS)
        if isinstance(model, str):
            return cls(options.read_choice(model, "effect_model", ["auto", "kernel"]), model_input)
        is_model = not isinstance(model, type) and hasattr(model, "get_params")
        if not (is_model and hasattr(model, "fit")) or classifies(model):
            raise TypeError(
                f"effect_model must be 'auto', 'kernel' or a scikit-learn regressor, not {model!r}."
                " It learns scores, which are numbers even for a binary outcome."
            )
        if isinstance(model, FrozenEstimator):
            raise TypeError(
                "effect_model is frozen, but must learn each Gamma's scores. Pass it unfrozen, or "
                "judge its predictions with targeting(priority=...)."
            )
        return cls(clone(model), model_input)

    @property
    def is_users(self) -> bool:
        """Whether the model is a regressor of the user's own."""
        return not isinstance(self.model, str)

    @property
    def name(self) -> str:
        """What `summary` calls the model that learns."""
        return type(self.model).__name__ if self.is_users else "the automatic learner"


def predict(model: Any, table: Any, execution: Execution) -> Floats:
    """Apply what `Regression.learn` gave to what its `inputs` made."""
    if isinstance(model, float):
        return np.full(len(table), model)
    if isinstance(model, Mixture | Model):  # older rankings hold a Model
        return model.predict(table, execution)
    with execution.limit_libraries(len(table)):
        values = np.ravel(model.predict(table)).astype(np.float64)
    if values.shape != (len(table),) or not np.isfinite(values).all():
        raise ValueError(
            "effect_model must predict one finite number for each row, and did not. Choose "
            "another regressor."
        )
    return values


class Learnt(NamedTuple):
    """What the automatic learner made of some scores."""

    model: Mixture
    rows: Ints  # those of the study that trained it, in random order
    scored: Scored
    held_out: Floats  # its predictions for those rows, from folds that never saw them


class Regression:
    """Fits any number of scores on the same covariates, at the rows of one view."""

    def __init__(
        self, fit: ScoredFit, learner: EffectLearner, columns: tuple[int, ...], view: View
    ) -> None:
        study, self._fit, self._learner = fit.study, fit, learner
        self._view, self._rows = view, view.rows
        fields = tuple(study.schema.fields[j] for j in columns)
        schema = replace(study.schema, fields=fields, modifiers=tuple(range(len(fields))))
        study = self._study = replace(study, schema=schema, covariates=study.covariates[:, columns])
        self._is_raw = takes_raw(learner.model, learner.model_input, study, study.outcome)
        encode = Design.of if learner.is_users else Design.compact
        self.inputs = Inputs(schema, None if self._is_raw else encode(study))
        self._has_all = study.covariates.shape == fit.study.covariates.shape
        self._weight = fit.sampling.weight[view.rows]
        member = view.member(fit.target)
        self._member = np.ones(len(view.rows)) if member is None else member

    def average(self, scores: Floats) -> float:
        """Give the mean, in the target, that these scores estimate."""
        return float(self._weight @ scores / (self._weight @ self._member))

    def average_prediction(self, model: Any, execution: Execution, least: float = -np.inf) -> float:
        """Give the mean in the target of a model's predictions, each held at `least` or more."""
        if isinstance(model, Mixture) and not model.parts:
            return max(model.constant, least)
        covariates, values = self._study.covariates, np.empty(len(self._rows))
        step = max(_CELLS_AT_ONCE // self.inputs.width, 1)
        for first in range(0, len(values), step):
            table = self.inputs.table(take_rows(covariates, self._rows[first : first + step]))
            values[first : first + step] = predict(model, table, execution)
        return self.average(self._member * np.maximum(values, least))

    def learn(
        self,
        scores: Floats,
        arms: Sequence[int],
        execution: Execution,
        signs: Sequence[float] | None = None,
    ) -> Any:
        """Fit the mean, in the target, of scores that are made from these arms'.

        `signs` says that it is about the sum of the arms' mean outcomes, each times its sign.
        """
        if self.inputs.width == 0:
            return self.average(scores)
        if not self._learner.is_users:
            return self.learn_automatically(scores, arms, execution, signs).model
        rows, study, seed = self._rows, self._study, self._fit.learners.seed
        y, weights = np.zeros((2, len(study.outcome)))
        y[rows], weights[rows] = self._in_target(scores)
        model, sampling = self._learner.model, Sampling(study, seed)
        user = UserModel(model, "effect_model", sampling, execution, raw=self._is_raw)
        with execution.limit_libraries(len(rows)):
            # Shuffled, or the model's own inner folds would be strata of the outcome.
            return user.fit(np.random.default_rng(seed).permutation(rows), y, weights)

    def learn_automatically(
        self,
        scores: Floats,
        arms: Sequence[int],
        execution: Execution,
        signs: Sequence[float] | None,
    ) -> Learnt:
        """Mix a regression of the scores with any outcome models, about the scores' average."""
        y, weight = self._in_target(scores)
        if self._fit.target.is_everyone and self._has_all:
            # Given every covariate, weights that follow from them leave the mean as it is. So each
            # row counts by its score's precision, which for two arms is e (1 - e).
            weight = weight / sum(self._view.arms[arm].squared_weight(EVERYONE) for arm in arms)
        sampling, order = self._fit.sampling, self._order
        rows, x = self._rows[order], self._x[:, : self.inputs.width]
        scored = Scored(y[order], weight[order], sampling.folds().fold[rows], sampling.units(rows))
        samples = fold_samples(np.arange(len(rows)), [scored.fold])
        samples = [sample[: _ROUGH_ROWS if signs is None else None] for sample in samples]
        response = Response.of(scored.y, scored.weight, binary=False)
        members = [] if signs is None else self._outcome_models(arms, signs, scored.fold, execution)
        # Outcomes are less noisy than scores, so beside their models this must earn all its share.
        models = self._automatic.fit(response, samples, execution)
        members.append(Member([1.0], [models], usual_share=0.0 if members else 1.0))
        with single_threaded_blas():
            model, held_out = mix(members, x, scored, execution)
            average = self.average(scores)
            constant = average - self.average_prediction(model, execution)
        return Learnt(replace(model, constant=constant), rows, scored, average + held_out)

    def _in_target(self, scores: Floats) -> tuple[Floats, Floats]:
        """Give values whose mean given X is the one wanted, and their weights."""
        if self._fit.target.is_everyone:
            return scores, self._weight
        # With w the target's weight, E[score | X] is w times the mean wanted. Centring first keeps
        # an error in w from scaling the whole of that mean.
        mean, w = self.average(scores), self._target_weight
        return mean + (scores - self._member * mean) / w, self._weight * w

    @cached_property
    def _target_weight(self) -> Floats:
        fit = self._fit
        weight = fit.target.weight(fit.propensity, self._rows)
        return np.asarray(np.maximum(weight, np.full(len(self._rows), 1 / len(self._rows))))

    def _outcome_models(
        self, arms: Sequence[int], signs: Sequence[float], fold: Ints, execution: Execution
    ) -> list[Member]:
        """Cross-fit the arms' outcomes: from a pooled start, and apart.

        The fit's own models would not do. They saw the rows that are to test a ranking.
        """
        fit, view, order = self._fit, self._view, self._order
        treatment = fit.study.treatment[rows := self._rows[order]]
        own = [np.flatnonzero(treatment == arm) for arm in arms]
        if any(len(each) == 0 or np.ptp(fold[each]) == 0 for each in own):
            return []
        y, weight = np.sum([arm.direct[order] for arm in view.arms], axis=0), self._weight[order]
        if not self._has_all:  # the other covariates would confound
            weight = weight * self._target_weight[order] / fit.propensity[rows, treatment]
        values = fit.study.binary_values if fit.study.observed.all() else None
        if values is not None:
            y, signs = 1.0 * (y > np.mean(values)), [np.ptp(values) * sign for sign in signs]
        response = Response.of(y, weight, binary := values is not None)

        marks, learner = self._marks, self._with_arms
        apart = [fold_samples(each, [fold[each]]) for each in own]
        together = fold_samples(np.arange(len(rows)), [fold])
        pooled = fit_pooled_then_apart(learner, response, together, apart, execution)
        alone = [learner.fit(response, samples, execution, curves=True) for samples in apart]

        def in_arm(arm: int, models: list[Model]) -> list[Model]:
            return [replace(model, marks=tuple(marks[arm].tolist())) for model in models]

        return [
            Member(signs, list(map(in_arm, arms, each)), 0.5, binary) for each in (pooled, alone)
        ]

    @cached_property
    def _order(self) -> Ints:
        """The places of enough of the rows, in random order."""
        order = np.random.default_rng(self._fit.sampling.seed).permutation(len(self._rows))
        return order[: max_rows(self.inputs.width) * FOLDS // (FOLDS - 1)]

    @property
    def _design(self) -> Design:
        assert self.inputs.design is not None
        return self.inputs.design

    @cached_property
    def _marks(self) -> Floats:
        return arm_marks(arm_ranks(self._fit.study))

    @cached_property
    def _x(self) -> Floats:
        """Those rows' encoded covariates, and then the marks of their arms."""
        rows, design = self._rows[self._order], self._design
        x = design.matrix(take_rows(self._study.covariates, rows), spare=self._marks.shape[1])
        x[:, self.inputs.width :] = self._marks[self._study.treatment[rows]]
        return x

    @cached_property
    def _automatic(self) -> Learner:
        return self._learner_of(marks=0)

    @cached_property
    def _with_arms(self) -> Learner:
        return self._learner_of(self._marks.shape[1])

    def _learner_of(self, marks: int) -> Learner:
        clusters = self._fit.sampling.clusters
        clusters = None if clusters is None else clusters[self._rows[self._order]]
        return Learner(
            self._x[:, : self.inputs.width + marks], clusters, marks, roles=self._design.roles
        )
