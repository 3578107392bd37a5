"""Cross-fits a regression of the outcome in each arm, and keeps it to predict at new points."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from catebounds._input.schema import Schema
from catebounds._input.study import Study
from catebounds._learners.automatic import Model
from catebounds._learners.crossfit import CrossFitter
from catebounds._learners.design import Design
from catebounds._learners.inputs import raw_table
from catebounds._learners.settings import Learners
from catebounds._learners.users import UserModel, finite_predictions, run_splits
from catebounds._runtime.execution import Execution
from catebounds._storage.records import record
from catebounds._types import Floats, Ints

# A constant, plus a weighted sum of the automatic learner's models or of fitted regressors.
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
                    values = (share * _predict(m, x, execution) for share, m in terms)
                    predictions[rows, arm] = constant + sum(values)
        return predictions


def _predict(model: Any, x: Floats, execution: Execution) -> Floats:
    if isinstance(model, Model):
        return model.predict(x, execution)
    return finite_predictions(model.predict(x))


def cross_fit_outcome(
    study: Study, learners: Learners, execution: Execution
) -> tuple[OutcomeModel, Floats]:
    """Give the model, and each row's prediction in both arms from folds that never saw it."""
    design, sampling = Design.of(study), learners.sampling(study)
    regressor, weight = learners.outcome_model, sampling.weight
    predictions, schema = np.empty((len(weight), 2)), None
    fitted: list[list[Any]] = []
    with execution.stage("Outcome model") as stage:
        if isinstance(regressor, str) or len(design.sources) == 0:
            fitter = CrossFitter(sampling, learners, design, with_arms=True)
            for arm, models in enumerate(fitter.fit_arms(study.outcome, weight > 0, False, stage)):
                predictions[:, arm] = fitter.predict(models, False, stage)
                fitted.append([model for folds in models for model in folds])
        else:
            setting = (learners.raw_outcome, learners.seed, execution)
            job = partial(_fit_fold, UserModel(regressor, "outcome_model", study, *setting), study)
            for arm in (0, 1):
                splits = sampling.folds().splits((study.treatment == arm) & (weight > 0))
                found = run_splits(job, splits, learners.n_jobs, stage.part(arm / 2, 0.5))
                for (_, test), (_, values) in zip(splits, found, strict=True):
                    predictions[test, arm] = values
                fitted.append([model for model, _ in found])
            schema = study.schema if learners.raw_outcome else None
    control, treated = ((0.0, [(1 / len(each), model) for model in each]) for each in fitted)
    return OutcomeModel(design, (control, treated), schema), predictions


def _fit_fold(user: UserModel, study: Study, train: Ints, test: Ints) -> tuple[Any, Floats]:
    model = user.fit(train, study.outcome, study.weight_or_ones)
    return model, user.predict(model, test)
