"""Cross-fits a regression of the outcome in each arm, and keeps it to predict at new points."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import nnls

from catebounds._input.schema import Schema
from catebounds._input.study import Study
from catebounds._learners.design import Design
from catebounds._learners.inputs import raw_table
from catebounds._learners.regressors import fit_candidates
from catebounds._learners.settings import Learners
from catebounds._learners.users import UserModel, finite_predictions
from catebounds._runtime.execution import Execution
from catebounds._storage.records import record
from catebounds._types import Floats

# A constant, plus a weighted sum of fitted regressors.
Ensemble = tuple[float, list[tuple[float, Any]]]

_ROWS_AT_ONCE = 50_000


@record("outcome model")
@dataclass(frozen=True)
class OutcomeModel:
    """The mean of the folds' models, for the control arm and the treated arm."""

    design: Design
    ensembles: tuple[Ensemble, Ensemble]
    schema: Schema | None = None  # set if the models take the covariates as they came

    def predict(self, covariates: Floats, execution: Execution) -> Floats:
        """Give a row per point and a column per arm."""
        predictions = np.empty((len(covariates), 2))
        for first in range(0, len(covariates), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            x = self.design.matrix(covariates[rows])
            if self.schema is not None:
                x = raw_table(self.schema, covariates[rows], self.ensembles[0][1][0][1])
            with execution.limit_libraries(len(x)):
                for arm, (constant, terms) in enumerate(self.ensembles):
                    values = (share * finite_predictions(m.predict(x)) for share, m in terms)
                    predictions[rows, arm] = constant + sum(values)
        return predictions


def _predict(model: Any, x: Floats) -> Floats:
    starts = range(0, len(x), _ROWS_AT_ONCE)
    return np.concatenate([model.predict(x[i : i + _ROWS_AT_ONCE]) for i in starts])


def cross_fit_outcome(
    study: Study, learners: Learners, execution: Execution
) -> tuple[OutcomeModel, Floats]:
    """Give the model, and each row's prediction in both arms from folds that never saw it."""
    design = Design.of(study)
    x, weight = design.matrix(study.covariates), study.weight_or_ones
    regressor, seed, user = learners.outcome_model, learners.seed, None
    folds = learners.sampling(study).folds()
    is_auto = isinstance(regressor, str) or x.shape[1] == 0
    if not is_auto:
        user = UserModel(regressor, "outcome_model", study, learners.raw_outcome, seed, execution)
    predictions, ensembles = np.empty((len(x), 2)), []
    with execution.stage("Outcome model") as stage, execution.limit_libraries(len(x)):
        for arm in (0, 1):
            own = (study.treatment == arm) & (weight > 0)
            centre, scale = 0.0, 1.0
            if is_auto:
                centre, scale = (
                    float(study.outcome[own].mean()),
                    float(study.outcome[own].std()) or 1,
                )
            y = (study.outcome - centre) / scale

            splits, fitted = folds.splits(own), []
            held_out = np.empty((len(x), 3 if is_auto else 1))
            for k, (train, test) in enumerate(splits):
                stage.report((arm + k / len(splits)) / 2)
                if user is not None:
                    fitted.append([[user.fit(train, y, weight)]])
                    held_out[test, 0] = user.predict(fitted[-1][0][0], test)
                    continue
                candidates = fit_candidates(x[train], y[train], weight[train], seed)
                for c, models in enumerate(candidates):
                    held_out[test, c] = sum(_predict(model, x[test]) for model in models)
                fitted.append(candidates)

            shares = _stack(held_out[own], y[own], weight[own]) if is_auto else np.ones(1)
            predictions[:, arm] = centre + scale * held_out @ shares
            terms = [
                (float(scale * share / len(splits)), model)
                for candidates in fitted
                for share, models in zip(shares, candidates, strict=True)
                for model in models
                if share > 0
            ]
            ensembles.append((centre, terms))
    schema = study.schema if learners.raw_outcome and not is_auto else None
    return OutcomeModel(design, (ensembles[0], ensembles[1]), schema), predictions


def _stack(held_out: Floats, y: Floats, weight: Floats) -> Floats:
    """Weigh the candidates by non-negative least squares on their held-out predictions."""
    root = np.sqrt(weight / weight.mean())
    # A slight ridge keeps the weights unique where candidates agree.
    ridge = np.eye(held_out.shape[1])
    system = np.vstack([held_out * root[:, None], ridge])
    return np.asarray(nnls(system, np.r_[y * root, np.zeros(len(ridge))])[0])
