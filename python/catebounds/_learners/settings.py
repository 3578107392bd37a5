"""Checks the parameters that choose the propensity and outcome models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.frozen import FrozenEstimator

from catebounds._data import options
from catebounds._data.sampling import Sampling
from catebounds._data.study import Study
from catebounds._learners.cloning import parts
from catebounds._learners.users import MODEL_INPUTS, takes_raw
from catebounds._runtime.storage import record

# With fewer rows than this in an arm, or fewer events, one cross-fit leaves the seed too much say.
_FEW = 150
_REPEATS = 5
_MAX_REPEATED_ROWS = 10_000


@record("learners")
@dataclass(frozen=True)
class Learners:
    """The models as they were asked for at `fit`."""

    propensity_model: Any  # an unfitted classifier, "auto", or None for a logistic regression
    outcome_model: Any  # an unfitted model, "auto" or None
    clip: tuple[float, float] | None
    seed: int
    raw_propensity: bool = False  # whether that model takes the covariates as they came
    raw_outcome: bool = False
    symmetric: bool = False  # see Sampling
    repeats: int | str = 1  # how many cross-fits are averaged, or "auto"
    n_jobs: int | None = None
    either_way: bool = False  # see Sampling

    def count_repeats(self, study: Study, is_users: bool = False) -> int:
        """Apply `n_repeats`. "auto" repeats the package's own learner, where the folds matter."""
        if not isinstance(self.repeats, str):
            return self.repeats
        usable = study.observed & (study.weight_or_ones > 0)
        if is_users or np.count_nonzero(usable) > _MAX_REPEATED_ROWS:
            return 1
        scarcest = np.bincount(study.treatment[usable]).min()
        if study.binary_values is not None:
            scarcest = min(
                scarcest, *(np.sum(study.outcome[usable] == v) for v in study.binary_values)
            )
        return _REPEATS if scarcest < _FEW else 1

    def sampling(self, study: Study) -> Sampling:
        """Give the design that these models are cross-fitted in."""
        return Sampling(study, self.seed, self.symmetric, self.either_way)

    @property
    def has_frozen_propensity(self) -> bool:
        """Whether the propensity model cannot be refitted, and so counts as given."""
        return isinstance(self.propensity_model, FrozenEstimator)


def read_learners(parameters: dict[str, Any], study: Study, for_scores: bool = False) -> Learners:
    """Validate the result of `get_params`. Doubly robust scores always have an outcome model."""
    setting = options.read_choice(parameters["model_input"], "model_input", MODEL_INPUTS)
    classifier, regressor = parameters["propensity_model"], parameters["outcome_model"]
    _check_propensity_model(classifier, study)
    _check_outcome_model(regressor, study, for_scores)
    outcome = study.outcome == study.outcome_range[1] if classifies(regressor) else study.outcome
    return Learners(
        _unfitted(classifier),
        _unfitted(regressor),
        clip=options.read_clip(parameters["clip_propensity"]),
        seed=options.read_seed(parameters["random_state"]),
        raw_propensity=takes_raw(classifier, setting, study, study.treatment.astype(int)),
        raw_outcome=takes_raw(regressor, setting, study, outcome * 1),
        symmetric=for_scores,
        either_way=for_scores,
        repeats=options.read_repeats(parameters.get("n_repeats", 1)),
        n_jobs=options.read_jobs(parameters.get("n_jobs")),
    )


def classifies(model: Any) -> bool:
    """Tell a classifier from anything else."""
    return hasattr(model, "__sklearn_tags__") and bool(is_classifier(model))


def _unfitted(model: Any) -> Any:
    return model if model is None or isinstance(model, str) else clone(model)


def _offers(model: Any, method: str) -> bool:
    if isinstance(model, type) or not hasattr(model, "get_params"):
        return False
    # A stack with the default last step has its methods only once it is fitted.
    waiting = (part for part in parts(model) if getattr(part, "final_estimator", 0) is None)
    return hasattr(model, method) or any(hasattr(type(part), method) for part in waiting)


def _check_propensity_model(model: Any, study: Study) -> None:
    if (isinstance(model, str) and model == "auto") or model is None:
        return
    if not _offers(model, "predict_proba"):
        raise TypeError(
            "propensity_model must be a scikit-learn classifier with predict_proba, or 'auto', not "
            f"{model!r}. None gives a logistic regression."
        )
    if study.propensity is not None:
        raise ValueError("Both propensity and propensity_model were given. Remove one of them.")


def _check_outcome_model(model: Any, study: Study, for_scores: bool) -> None:
    if isinstance(model, str):
        options.read_choice(model, "outcome_model", ["auto"])
    elif for_scores and not isinstance(model, type) and classifies(model):
        if study.binary_values is None or not _offers(model, "predict_proba"):
            raise TypeError(
                f"outcome_model is the classifier {model!r}, which needs predict_proba and an "
                "outcome with two values. Pass a regressor, or 'auto'."
            )
    elif (model is not None or for_scores) and (not _offers(model, "predict") or classifies(model)):
        raise TypeError(
            f"outcome_model must be a scikit-learn regressor or 'auto', not {model!r}."
            + ("" if for_scores else " A binary outcome takes a regressor too.")
        )
