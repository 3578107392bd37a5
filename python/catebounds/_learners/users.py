"""Cross-fits a user's model on a study's rows."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.preprocessing import FunctionTransformer

from catebounds._data.sampling import Sampling
from catebounds._data.study import Study
from catebounds._learners.cloning import fit_clone, parts, with_threads
from catebounds._learners.design import Design, raw_table
from catebounds._runtime.execution import Execution
from catebounds._runtime.types import Floats, Ints

_TRIAL_ROWS = 500

MODEL_INPUTS = ("auto", "encoded", "raw")

# Parameters that point at columns, which mean nothing in the encoded matrix.
_COLUMN_PARAMETERS = (
    *("categorical_features", "monotonic_cst", "interaction_cst"),
    *("monotone_constraints", "interaction_constraints", "cat_features"),
)


class UserModel:
    """A model, the argument that it came from, and the covariates in the form that it takes.

    `dropped` lists covariates to hide from it. Raw ones are held constant, as it may name them.
    `relative` is as in `fit_clone`.
    """

    def __init__(
        self,
        model: Any,
        argument: str,
        sampling: Sampling,
        execution: Execution,
        *,
        raw: bool,
        dropped: Sequence[int] = (),
        relative: bool = False,
    ) -> None:
        study, self._clusters = sampling.study, sampling.cluster_labels
        self._argument, self._study, self._seed = argument, study, sampling.seed
        self._model = with_threads(model, execution)
        self._raw, self._relative = raw, relative
        if raw:
            self._values = study.covariates.copy() if dropped else study.covariates
            for j in dropped:
                self._values[:, j] = np.nanquantile(self._values[:, j], 0.5, method="lower")
        else:
            self._values = Design.of(study).without(dropped).matrix(study.covariates)

    @property
    def sees_nothing(self) -> bool:
        """Whether no covariate varies, which scikit-learn's models refuse."""
        return bool(self._values.shape[1] == 0)

    def fit(self, rows: Ints, y: Any, weight: Floats) -> Any:
        """Fit a copy to some rows. `y` and `weight` have a value for every row of the study."""
        groups = None if self._clusters is None else self._clusters[rows]
        with self._blame("fit", rows):
            return fit_clone(
                self._model,
                self._table(rows),
                y[rows],
                weight[rows],
                seed=self._seed,
                groups=groups,
                relative=self._relative,
            )

    def predict(self, fitted: Any, rows: Ints) -> Floats:
        """Give a regressor's predictions."""
        with self._blame("predict", rows):
            return finite_predictions(fitted.predict(self._table(rows)))

    def probabilities(self, fitted: Any, rows: Ints, classes: int) -> Floats:
        """Give a classifier's probabilities, with a column per class in sorted order."""
        with self._blame("predict", rows):
            values = np.asarray(fitted.predict_proba(self._table(rows)), np.float64)
        if values.shape != (len(rows), classes):
            raise ValueError(f"{self._argument} must predict {classes} classes, one for each arm.")
        if not ((values >= 0) & (values <= 1)).all():
            raise ValueError(f"{self._argument} predicted values that are not probabilities.")
        return values

    @property
    def _name(self) -> str:
        return type(self._model).__name__

    def _table(self, rows: Ints) -> Any:
        values = self._values[rows]
        return raw_table(self._study.schema, values, self._model) if self._raw else values

    @contextmanager
    def _blame(self, step: str, rows: Ints) -> Iterator[None]:
        given = "the standardised, one-hot covariates as an array"
        other = 'To give it the covariates as they came, set model_input="raw".'
        if self._raw:
            given = "the covariates as they came"
            other = 'To give it standardised, one-hot numbers, set model_input="encoded".'
        try:
            yield
        except (Warning, MemoryError):
            raise
        except Exception as error:
            message = (
                f"{self._argument} ({self._name}) failed to {step}: {error}\n"
                f"It was given {given}, {len(rows):,} rows by {self._values.shape[1]:,} columns. "
                f"{other}"
            )
            error.args = (message,)  # the type stays, for programs that catch it
            if self._argument not in str(error):
                raise ValueError(message) from error
            raise


def finite_predictions(values: Any) -> Floats:
    """Check a regressor's output."""
    flat = np.ravel(values).astype(np.float64)
    if not np.isfinite(flat).all():
        raise ValueError("outcome_model predicted NaN or infinity. Choose another regressor.")
    return flat


def takes_raw(model: Any, setting: str, study: Study, y: Any) -> bool:
    """Apply `model_input`. Where a model's steps leave it open, a small trial fit decides."""
    if model is None or isinstance(model, str):
        return False
    if setting != "auto":
        return setting == "raw"
    if needs_raw(model):
        return True
    if not may_want_raw(model):
        return False
    usable = np.flatnonzero(study.observed & (study.weight_or_ones > 0))
    rows = np.random.default_rng(0).permutation(usable)[:_TRIAL_ROWS]
    try:
        with warnings.catch_warnings(), Execution(1).limit_libraries(0):
            warnings.simplefilter("ignore")
            user = UserModel(model, "", Sampling(study, seed=0), Execution(1), raw=True)
            user.fit(rows, y, np.ones(len(y)))
    except Exception:
        return False
    return True


def needs_raw(model: Any) -> bool:
    """Tell a model that selects or encodes columns itself, or that will not be refitted."""
    for part in parts(model):
        settings = part.get_params(deep=False)
        listed = (settings.get(name) for name in _COLUMN_PARAMETERS)
        if (
            isinstance(part, FrozenEstimator | ColumnTransformer)
            or type(part).__name__.endswith("Encoder")
            or any(isinstance(v, list | tuple | dict | np.ndarray) and len(v) for v in listed)
        ):
            return True
    return False


def may_want_raw(model: Any) -> bool:
    """Tell a model that was fitted on the user's own columns, or whose steps might read them."""
    for part in parts(model):
        is_foreign = not type(part).__module__.startswith("sklearn.")
        if (
            any(name.endswith("_") and not name.startswith("_") for name in vars(part))
            or hasattr(part, "n_features_in_")
            or isinstance(part, FunctionTransformer)
            or (is_foreign and hasattr(part, "transform"))
        ):
            return True
    return False
