"""Learns the mean of some scores as a function of covariates, for rows that are yet to come."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

from catebounds._data import options
from catebounds._data.sampling import Sampling
from catebounds._data.target import EVERYONE
from catebounds._inference.view import View
from catebounds._learners.automatic import Learner, Model, Response, max_rows, take_rows
from catebounds._learners.design import Design, Inputs
from catebounds._learners.settings import classifies
from catebounds._learners.users import MODEL_INPUTS, UserModel, takes_raw
from catebounds._outcomes.scores import ScoredFit
from catebounds._runtime.execution import Execution
from catebounds._runtime.storage import record
from catebounds._runtime.types import Floats, Ints

# With more rows than this, trees that were kept by chance are too small to matter.
_FEW_ROWS = 20_000
_FIFTHS, _LEAST_VOTES = 5, 4


@record("effect learner")
@dataclass(frozen=True)
class EffectLearner:
    """`effect_model` and `model_input`, as they were at `fit`."""

    model: Any = "auto"  # or "kernel", "learnt" for the automatic learner, or a regressor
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
    if isinstance(model, Model):
        return model.predict(table, execution)
    with execution.limit_libraries(len(table)):
        values = np.ravel(model.predict(table)).astype(np.float64)
    if values.shape != (len(table),) or not np.isfinite(values).all():
        raise ValueError(
            "effect_model must predict one finite number for each row, and did not. Choose "
            "another regressor."
        )
    return values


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
        self.inputs = Inputs(schema, None if self._is_raw else Design.of(study))

    def learn(self, scores: Floats, arms: Sequence[int], execution: Execution) -> Any:
        """Fit the mean, in the target, of scores that are made from these arms'."""
        fit, rows, study, design = self._fit, self._rows, self._study, self.inputs.design
        seed, weight = fit.learners.seed, fit.sampling.weight[rows]
        member = self._view.member(fit.target)
        member = np.ones(len(rows)) if member is None else member
        mean = float(weight @ scores / (weight @ member))
        if design is not None and len(design.sources) == 0:
            return mean
        if not fit.target.is_everyone:
            # With w the target's weight, E[score | X] is w times the mean wanted. Centring first
            # keeps an error in w from scaling the whole of that mean.
            w = np.maximum(fit.target.weight(fit.propensity, rows), 1 / len(rows))
            scores, weight = mean + (scores - member * mean) / w, weight * w
        elif not self._learner.is_users and study.covariates.shape == fit.study.covariates.shape:
            # Given every covariate, weights that follow from them leave the mean as it is. So each
            # row counts by its score's precision, which for two arms is e (1 - e).
            weight = weight / sum(self._view.arms[arm].squared_weight(EVERYONE) for arm in arms)
        if not self._learner.is_users:
            order, learner = self._automatic
            response = Response.of(scores[order], weight[order], binary=False)
            return _fit_with_proven_trees(learner, response, execution)

        y, weights = np.zeros((2, len(study.outcome)))
        y[rows], weights[rows] = scores, weight
        model, sampling = self._learner.model, Sampling(study, seed)
        user = UserModel(model, "effect_model", sampling, execution, raw=self._is_raw)
        with execution.limit_libraries(len(rows)):
            # Shuffled, or the model's own inner folds would be strata of the outcome.
            return user.fit(np.random.default_rng(seed).permutation(rows), y, weights)

    @cached_property
    def _automatic(self) -> tuple[Ints, Learner]:
        """The rows' places in random order, and a learner that bins them once for all scores."""
        sampling, design = self._fit.sampling, self.inputs.design
        assert design is not None
        order = np.random.default_rng(sampling.seed).permutation(len(self._rows))
        rows = self._rows[order := order[: max_rows(len(design.sources))]]
        x = design.matrix(take_rows(self._study.covariates, rows))
        return order, Learner(x, None if sampling.clusters is None else sampling.units(rows))


def _fit_with_proven_trees(learner: Learner, response: Response, execution: Execution) -> Model:
    """Keep trees only if they help on nearly every fifth of the rows, held out in turn.

    Scores are mostly noise, so trees that pass one such test by luck would invent large effects.
    """
    rows = np.arange(len(response.y))
    (model,) = learner.fit(response, [rows], execution)
    if not model.has_trees or len(rows) > _FEW_ROWS:
        return model
    (smooth,) = learner.fit(response, [rows], execution, trees=False)
    turns = [np.roll(rows, k * len(rows) // _FIFTHS) for k in range(1, _FIFTHS)]
    others = learner.fit(response, turns, execution, bases=[smooth] * len(turns), smooth=False)
    return model if 1 + sum(other.has_trees for other in others) >= _LEAST_VOTES else smooth
